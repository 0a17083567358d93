//! Instruments, operators that are Python objects, and denoising.

use ndarray::{ArrayD, ArrayViewD};
use numpy::{IntoPyArray, PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyReadonlyArrayDyn, ToPyArray};
use pyo3::prelude::*;
use retensor::operators::Map;

use crate::errors::in_python;
use crate::jobs::{Report, Settings};
use crate::supervise::detached;

type Array<'py> = PyReadonlyArrayDyn<'py, f64>;

#[pyclass(frozen, module = "retensor._native")]
pub struct Instrument(pub retensor::Instrument<'static>);

fn built(
    py: Python<'_>,
    modes: Option<Vec<String>>,
    build: impl FnOnce() -> retensor::Result<retensor::Instrument<'static>> + Send,
) -> PyResult<Instrument> {
    detached(py, || modes.iter().try_fold(build()?, |instrument, names| instrument.modes(names)))
        .map(Instrument)
}

#[pymethods]
impl Instrument {
    #[staticmethod]
    fn snapshot(py: Python<'_>, mask: Array<'_>, modes: Option<Vec<String>>) -> PyResult<Self> {
        let mask = mask.as_array();
        built(py, modes, || retensor::Instrument::snapshot(&mask))
    }

    #[staticmethod]
    fn cassi(py: Python<'_>, mask: Array<'_>, shift: f64, modes: Option<Vec<String>>) -> PyResult<Self> {
        let mask = mask.as_array();
        built(py, modes, || retensor::Instrument::cassi(&mask, shift))
    }

    #[staticmethod]
    fn blocks(py: Python<'_>, matrix: Array<'_>, shape: Vec<usize>) -> PyResult<Self> {
        let matrix = matrix.as_array();
        built(py, None, || retensor::Instrument::blocks(&matrix, &shape))
    }

    #[staticmethod]
    fn hadamard(
        py: Python<'_>,
        order: &str,
        mask: Option<Array<'_>>,
        shape: Option<Vec<usize>>,
        modes: Option<Vec<String>>,
    ) -> PyResult<Self> {
        let mask = mask.as_ref().map(|mask| mask.as_array());
        built(py, modes, || retensor::Instrument::hadamard(order.parse()?, mask, shape.as_deref()))
    }

    #[staticmethod]
    fn sparse(
        py: Python<'_>,
        shape: Vec<usize>,
        count: usize,
        rows: PyReadonlyArray1<'_, usize>,
        columns: PyReadonlyArray1<'_, usize>,
        values: PyReadonlyArray1<'_, f64>,
    ) -> PyResult<Self> {
        let (rows, columns, values) = (rows.as_array(), columns.as_array(), values.as_array());
        let entries =
            rows.iter().zip(&columns).zip(&values).map(|((&row, &column), &value)| (row, column, value));
        built(py, None, || retensor::Instrument::new(Map::identity(&shape)?.sparse(count, entries)?))
    }

    /// Both functions must return `float64` arrays of the right shape.
    #[staticmethod]
    fn functions(
        py: Python<'_>,
        input: Vec<usize>,
        output: Vec<usize>,
        apply: Py<PyAny>,
        adjoint: Py<PyAny>,
    ) -> PyResult<Self> {
        let call = |function: Py<PyAny>| {
            move |values: ArrayViewD<'_, f64>| -> retensor::Result<ArrayD<f64>> {
                in_python(|py| {
                    Ok(function
                        .bind(py)
                        .call1((values.to_pyarray(py),))?
                        .extract::<Array<'_>>()?
                        .to_owned_array())
                })
            }
        };
        built(py, None, || {
            retensor::Instrument::new(Map::from_fn(&input, &output, call(apply), call(adjoint))?)
        })
    }

    fn tensor_shape(&self, py: Python<'_>, measurements: Vec<usize>) -> PyResult<Vec<usize>> {
        detached(py, || self.0.tensor_shape(&measurements))
    }

    fn simulate<'py>(
        &self,
        py: Python<'py>,
        tensor: Array<'_>,
        noise: f64,
        seed: u64,
    ) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
        let tensor = tensor.as_array();
        Ok(detached(py, || self.0.simulate(&tensor, noise, seed))?.into_pyarray(py))
    }

    fn reconstruct(&self, py: Python<'_>, measurements: Array<'_>, settings: Settings) -> PyResult<Report> {
        let measurements = measurements.as_array();
        settings.run(py, |options| retensor::reconstruct(&self.0, &measurements, options))
    }
}

#[pyfunction]
pub fn denoise(py: Python<'_>, tensor: Array<'_>, settings: Settings) -> PyResult<Report> {
    let tensor = tensor.as_array();
    settings.run(py, |options| retensor::denoise(&tensor, options))
}
