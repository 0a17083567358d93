//! Intervals and the report.

use numpy::{IntoPyArray, PyArray1, PyArrayDyn, PyReadonlyArray2, PyReadonlyArrayDyn};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use retensor::Outcome;
use retensor_report::{Given, Report};

use crate::jobs::Observed;
use crate::model::Model;
use crate::scenes::Instrument;
use crate::supervise::detached;

#[pyclass(frozen, module = "retensor._native")]
pub struct Intervals(pub retensor::Intervals);

#[pymethods]
impl Intervals {
    fn at<'py>(
        &self,
        py: Python<'py>,
        model: &Model,
        coordinates: PyReadonlyArray2<'py, usize>,
    ) -> PyResult<[Bound<'py, PyArray1<f64>>; 2]> {
        let coordinates = coordinates.as_array();
        Ok(detached(py, || self.0.at(&model.0, &coordinates))?.map(|end| end.into_pyarray(py)))
    }

    fn fill<'py>(
        &self,
        py: Python<'py>,
        model: &Model,
        observed: Option<&Observed>,
    ) -> PyResult<[Bound<'py, PyArrayDyn<f64>>; 2]> {
        let ends = || match observed {
            Some(observed) => self.0.fill(&observed.problem, &model.0),
            None => self.0.of_tensor(&retensor::Factored::to_dense(&model.0)?),
        };
        Ok(detached(py, ends)?.map(|end| end.into_pyarray(py)))
    }
}

/// A job's whole outcome, kept for its report.
#[pyclass(frozen, module = "retensor._native")]
pub struct Findings(pub Outcome);

/// The attributes of `_containers.Labels`.
#[derive(FromPyObject)]
struct Labels {
    title: String,
    modes: Vec<(String, Vec<String>)>,
    units: String,
    channel_mode: Option<usize>,
    has_parts: bool,
}

impl Findings {
    fn report<'a>(&'a self, labels: &Labels, given: Given<'a>) -> Report<'a> {
        let report = Report::new(&labels.title, &self.0, given).units(&labels.units);
        let report = labels
            .modes
            .iter()
            .enumerate()
            .fold(report, |report, (mode, (name, own))| report.mode(mode, name, own));
        let report = if labels.has_parts { report.with_parts() } else { report };
        labels.channel_mode.into_iter().fold(report, Report::channels)
    }
}

#[pymethods]
impl Findings {
    fn warnings(&self, labels: Labels) -> Vec<String> {
        self.report(&labels, Given::Nothing).own_warnings()
    }

    /// As JSON.
    fn channels(&self, labels: Labels) -> Option<String> {
        self.report(&labels, Given::Nothing).channels_to_json().map(|channels| channels.to_string())
    }

    #[allow(clippy::too_many_arguments, reason = "each job has its own kind of input to show")]
    fn page(
        &self,
        py: Python<'_>,
        labels: Labels,
        warnings: Vec<String>,
        observed: Option<&Observed>,
        tensor: Option<PyReadonlyArrayDyn<'_, f64>>,
        non_zeros: Option<&Observed>,
        scene: Option<(Option<PyRef<'_, Instrument>>, PyReadonlyArrayDyn<'_, f64>)>,
    ) -> PyResult<String> {
        let tensor = tensor.map(|tensor| tensor.as_array().to_owned());
        let given =
            observed.map(|observed| Given::Entries(&observed.problem)).or(tensor.as_ref().map(Given::Tensor));
        let given = given.or(non_zeros.map(|listed| Given::NonZeros(&listed.problem)));
        let scene = scene
            .as_ref()
            .map(|(instrument, data)| (instrument.as_ref().map(|own| &own.0), data.as_array().to_owned()));
        let page = detached(py, || {
            let plain;
            let shown = match &scene {
                Some((Some(instrument), measurements)) => {
                    plain = instrument.plain_inverse(measurements)?;
                    Given::Measurements {
                        measurements,
                        plain_inverse: &plain,
                        picture_modes: instrument.picture_modes(plain.ndim()),
                    }
                }
                Some((None, noisy)) => Given::Noisy(noisy),
                None => given.unwrap_or(Given::Nothing),
            };
            Ok(self.report(&labels, shown).warnings(&warnings).to_html())
        })?;
        page.map_err(|error| PyRuntimeError::new_err(error.to_string()))
    }
}
