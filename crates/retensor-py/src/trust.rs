//! Intervals and the report.

use numpy::{IntoPyArray, PyArray1, PyArrayDyn, PyReadonlyArray2, PyReadonlyArrayDyn};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use retensor::{Factored, Outcome};
use retensor_report::{Given, Report};

use crate::jobs::Observed;
use crate::model::Model;
use crate::scans::Acquisition;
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

/// What a scene was made from. Without an instrument, the array is the noisy tensor.
#[derive(FromPyObject)]
enum Scene<'py> {
    Recorded(Option<PyRef<'py, Instrument>>, PyReadonlyArrayDyn<'py, f64>),
    Scanned(PyRef<'py, Acquisition>),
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
        scene: Option<Scene<'_>>,
    ) -> PyResult<String> {
        let tensor = tensor.map(|tensor| tensor.as_array().to_owned());
        let given =
            observed.map(|observed| Given::Entries(&observed.problem)).or(tensor.as_ref().map(Given::Tensor));
        let given = given.or(non_zeros.map(|listed| Given::NonZeros(&listed.problem)));
        let (scene, scan) = match &scene {
            Some(Scene::Recorded(instrument, data)) => {
                (Some((instrument.as_ref().map(|own| &own.0), data.as_array().to_owned())), None)
            }
            Some(Scene::Scanned(acquisition)) => (None, Some(&acquisition.0)),
            None => (None, None),
        };
        let page = detached(py, || {
            let (kspace, plain);
            let shown = match (&scene, scan) {
                (Some((Some(instrument), measurements)), _) => {
                    plain = instrument.plain_inverse(measurements)?;
                    let picture_modes = instrument.picture_modes(plain.ndim());
                    Given::Measurements { measurements, plain_inverse: &plain, picture_modes }
                }
                (Some((None, noisy)), _) => Given::Noisy(noisy),
                (None, Some(scan)) => {
                    (kspace, plain) = (scan.kspace_picture()?, scan.zero_filled()?.to_dense()?);
                    let picture_modes = scan.picture_modes();
                    Given::Measurements { measurements: &kspace, plain_inverse: &plain, picture_modes }
                }
                (None, None) => given.unwrap_or(Given::Nothing),
            };
            Ok(self.report(&labels, shown).warnings(&warnings).to_html())
        })?;
        page.map_err(|error| PyRuntimeError::new_err(error.to_string()))
    }
}
