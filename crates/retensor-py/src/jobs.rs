//! The three jobs.

use std::time::Duration;

use ndarray::{Array2, ArrayViewD, Axis, Zip, concatenate, s};
use numpy::{
    IntoPyArray, PyArray1, PyArray2, PyArrayDyn, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray4,
    PyReadonlyArrayDyn,
};
use pyo3::prelude::*;
use retensor::sensing::{Dense, Entries, Problem, Slicewise};
use retensor::{Options, Outcome};

use crate::errors::from_library;
use crate::model::Model;
use crate::supervise::{detached, supervised};
use crate::trust::{Findings, Intervals};

/// The attributes of the namespace that `_options.run` builds.
#[derive(FromPyObject)]
pub struct Settings {
    model: String,
    rank: Option<String>,
    solver: Option<String>,
    tol: Option<f64>,
    max_iters: Option<usize>,
    time_limit: Option<f64>,
    seed: u64,
    threads: usize,
    nonneg: bool,
    loss: String,
    starts: Option<usize>,
    sum_to_one: bool,
    has_parts: bool,
    init: Option<(Py<Model>, String)>,
    callback: Option<Py<PyAny>>,
    quality: Option<String>,
    noise: Option<f64>,
    prior: Option<Py<PyAny>>,
}

/// The fields of Python's `Result`.
#[derive(IntoPyObject)]
pub struct Report {
    handle: Model,
    solver: &'static str,
    stop_reason: String,
    history: Vec<(usize, f64, f64)>,
    residual: f64,
    estimated_error: Option<f64>,
    solve_seconds: f64,
    tuning: String,
    candidates: Vec<(String, f64)>,
    estimated_error_range: Option<(f64, f64)>,
    estimated_rmse: Option<f64>,
    interpolation_rmse: Option<f64>,
    core_consistency: Option<f64>,
    agreement: Option<f64>,
    noise: Vec<f64>,
    outliers: Vec<(Vec<usize>, f64, f64)>,
    #[pyo3(item("_intervals"))]
    intervals: Option<Intervals>,
    #[pyo3(item("_findings"))]
    findings: Findings,
}

impl Settings {
    fn options(&self, py: Python<'_>) -> retensor::Result<Options> {
        let mut options = Options::new()
            .model(self.model.parse()?)
            .seed(self.seed)
            .loss(self.loss.parse()?)
            .non_negative(self.nonneg)
            .sum_to_one(self.sum_to_one);
        options = self
            .rank
            .as_deref()
            .map(str::parse::<retensor::Rank>)
            .transpose()?
            .into_iter()
            .fold(options, Options::rank);
        options =
            self.solver.as_deref().map(str::parse).transpose()?.into_iter().fold(options, Options::solver);
        options =
            self.quality.as_deref().map(str::parse).transpose()?.into_iter().fold(options, Options::quality);
        options = self.noise.into_iter().fold(options, Options::noise);
        options = self
            .prior
            .iter()
            .fold(options, |options, function| options.prior(crate::prior::of(function.clone_ref(py))));
        options = self.starts.into_iter().fold(options, Options::starts);
        options = self.tol.into_iter().fold(options, Options::tolerance);
        options = self.max_iters.into_iter().fold(options, Options::max_iterations);
        if let Some(seconds) = self.time_limit {
            retensor::Error::check_non_negative("the time limit", seconds)?;
            options = options.time_limit(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX));
        }
        self.init.iter().try_fold(options, |options, (model, tuning)| {
            Ok(options.resume(model.get().0.clone(), tuning.parse()?))
        })
    }

    fn for_shape(&self, options: &Options, shape: &[usize]) -> retensor::Result<Options> {
        if self.has_parts { options.clone().with_parts(shape) } else { Ok(options.clone()) }
    }

    pub fn run(
        &self,
        py: Python<'_>,
        job: impl FnOnce(&Options) -> retensor::Result<Outcome> + Send,
    ) -> PyResult<Report> {
        let outcome = supervised(
            py,
            self.threads,
            self.options(py).map_err(from_library)?,
            self.callback.as_ref(),
            job,
        )?;
        let (accuracy, order) = (outcome.accuracy.as_ref(), retensor::Factored::shape(&outcome.model).len());
        Ok(Report {
            estimated_error_range: accuracy.map(|accuracy| accuracy.range.into()),
            estimated_rmse: accuracy.map(|accuracy| accuracy.rmse),
            interpolation_rmse: accuracy.and_then(|accuracy| accuracy.interpolation_rmse),
            core_consistency: outcome.diagnostics.as_ref().and_then(|checks| checks.core_consistency),
            agreement: outcome.diagnostics.as_ref().and_then(|checks| checks.agreement),
            noise: outcome.noise.clone(),
            outliers: outcome
                .outliers
                .iter()
                .map(|own| (own.index[..order].to_vec(), own.value, own.expected))
                .collect(),
            intervals: outcome.intervals.clone().map(Intervals),
            solver: outcome.solver.name(),
            stop_reason: outcome.stop_reason.to_string(),
            history: outcome
                .history
                .iter()
                .map(|record| (record.iteration, record.residual, record.seconds))
                .collect(),
            residual: outcome.residual,
            estimated_error: outcome.estimated_error,
            solve_seconds: outcome.seconds,
            tuning: outcome.tuning.to_string(),
            candidates: outcome
                .candidates
                .iter()
                .map(|candidate| (candidate.description.clone(), candidate.error))
                .collect(),
            handle: Model(outcome.model.clone()),
            findings: Findings(outcome),
        })
    }
}

/// Observed entries.
#[pyclass(frozen, module = "retensor._native")]
pub struct Observed {
    pub problem: Problem<Entries>,
    /// The caller's. The problem holds a single series as one column.
    shape: Vec<usize>,
}

type Listing<'py> = (Vec<usize>, Bound<'py, PyArray2<usize>>, Bound<'py, PyArray1<f64>>);

/// A single series as one column, and any other array as it is.
fn as_column<T>(array: ArrayViewD<'_, T>) -> ArrayViewD<'_, T> {
    if array.ndim() == 1 { array.insert_axis(Axis(1)) } else { array }
}

#[pymethods]
impl Observed {
    #[staticmethod]
    fn from_dense(
        py: Python<'_>,
        tensor: PyReadonlyArrayDyn<'_, f64>,
        mask: Option<PyReadonlyArrayDyn<'_, bool>>,
    ) -> PyResult<Self> {
        let shape = tensor.as_array().shape().to_vec();
        let (tensor, mask) =
            (as_column(tensor.as_array()), mask.as_ref().map(|mask| as_column(mask.as_array())));
        let problem = detached(py, || {
            let Some(mask) = mask else { return Problem::from_dense(&tensor) };
            retensor::Error::check_shape("the mask", mask.shape(), tensor.shape())?;
            let keep = Zip::from(&tensor).and(&mask).map_collect(|value, &keep| keep && !value.is_nan());
            let (entries, mut values) = (Entries::from_mask(&keep)?, Vec::new());
            entries.for_each(|_, index| values.push(tensor[index]));
            if let Some(entry) = values.iter().position(|value| value.is_infinite()) {
                return Err(retensor::Error::NotFinite {
                    what: "the tensor",
                    index: entries.coordinates().row(entry).to_vec(),
                    value: values[entry],
                });
            }
            Problem::new(entries, values.into())
        });
        problem.map(|problem| Self { problem, shape })
    }

    #[staticmethod]
    fn from_coordinates(
        py: Python<'_>,
        shape: Vec<usize>,
        coordinates: PyReadonlyArray2<'_, usize>,
        values: PyReadonlyArray1<'_, f64>,
    ) -> PyResult<Self> {
        let (coordinates, values) = (coordinates.as_array(), values.as_array());
        let problem = detached(py, || match shape[..] {
            [length] => {
                let padded =
                    concatenate(Axis(1), &[coordinates, Array2::zeros((coordinates.nrows(), 1)).view()])?;
                Problem::from_coordinates(&[length, 1], &padded, &values)
            }
            _ => Problem::from_coordinates(&shape, &coordinates, &values),
        });
        problem.map(|problem| Self { problem, shape })
    }

    fn hide(&self, py: Python<'_>, share: f64, seed: u64, has_parts: bool) -> PyResult<(Self, Self)> {
        let part = |problem| Self { problem, shape: self.shape.clone() };
        let modes = self.problem.shape().len() - usize::from(has_parts);
        detached(py, || self.problem.hide(share, seed, modes))
            .map(|(kept, hidden)| (part(kept), part(hidden)))
    }

    /// What is worth saying before the solve.
    fn doubts(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        Ok(detached(py, || retensor::doubts(&self.problem))?.iter().map(ToString::to_string).collect())
    }

    /// The arguments of `from_coordinates`.
    fn entries<'py>(&self, py: Python<'py>) -> Listing<'py> {
        let coordinates = self.problem.operator().coordinates().slice(s![.., ..self.shape.len()]).to_owned();
        (
            self.shape.clone(),
            coordinates.into_pyarray(py),
            self.problem.measurements().clone().into_pyarray(py),
        )
    }

    fn score(&self, py: Python<'_>, model: &Model) -> PyResult<f64> {
        detached(py, || retensor::score(&self.problem, &model.0))
    }

    fn fill<'py>(&self, py: Python<'py>, model: &Model) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
        Ok(detached(py, || {
            Ok(retensor::fill(&self.problem, &model.0)?.into_shape_with_order(&self.shape[..])?)
        })?
        .into_pyarray(py))
    }
}

#[pyfunction]
pub fn complete(
    py: Python<'_>,
    observed: &Observed,
    level: Option<f64>,
    robust: bool,
    settings: Settings,
) -> PyResult<Report> {
    settings.run(py, |options| {
        let options = level.into_iter().fold(options.clone().robust(robust), Options::intervals);
        let options = settings.for_shape(&options, observed.problem.shape())?;
        let mut outcome = retensor::complete(&observed.problem, &options)?;
        if observed.shape.len() == 1 {
            outcome.model = tensor_core::Field::reshaped(&outcome.model, &observed.shape)?.into();
        }
        Ok(outcome)
    })
}

#[pyfunction]
pub fn decompose(
    py: Python<'_>,
    tensor: PyReadonlyArrayDyn<'_, f64>,
    settings: Settings,
) -> PyResult<Report> {
    let tensor = tensor.as_array();
    settings.run(py, |options| retensor::decompose(&tensor, &settings.for_shape(options, tensor.shape())?))
}

#[pyfunction]
pub fn decompose_sparse(py: Python<'_>, non_zeros: &Observed, settings: Settings) -> PyResult<Report> {
    settings.run(py, |options| {
        retensor::decompose_sparse(
            &non_zeros.problem,
            &settings.for_shape(options, non_zeros.problem.shape())?,
        )
    })
}

#[pyfunction]
pub fn recover(
    py: Python<'_>,
    measurements: PyReadonlyArray1<'_, f64>,
    matrix: PyReadonlyArray2<'_, f64>,
    shape: Vec<usize>,
    settings: Settings,
) -> PyResult<Report> {
    let (measurements, matrix) = (measurements.as_array().to_owned(), matrix.as_array());
    settings.run(py, |options| {
        let known: Vec<usize> = (0..measurements.len()).filter(|&row| !measurements[row].is_nan()).collect();
        let values = measurements.mapv(|value| if value.is_nan() { 0.0 } else { value });
        let problem = Problem::new(Dense::new(matrix, &shape)?, values)?;
        if known.len() == measurements.len() {
            retensor::recover(&problem, options)
        } else {
            retensor::recover(&problem.select(&known)?, options)
        }
    })
}

#[pyfunction]
pub fn recover_local(
    py: Python<'_>,
    measurements: PyReadonlyArray2<'_, f64>,
    matrices: PyReadonlyArray4<'_, f64>,
    settings: Settings,
) -> PyResult<Report> {
    let (measurements, matrices) = (measurements.as_array(), matrices.as_array());
    settings.run(py, |options| {
        retensor::Error::check_shape(
            "the array of measurements",
            measurements.shape(),
            &matrices.shape()[..2],
        )?;
        retensor::recover_local(
            &Problem::new(Slicewise::new(&matrices)?, measurements.iter().copied().collect())?,
            options,
        )
    })
}
