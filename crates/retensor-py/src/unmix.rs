//! Unmixing.

use numpy::{PyArray2, PyArray3, PyReadonlyArray3, ToPyArray};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use retensor::UnmixOptions;
use retensor_report::UnmixingReport;

use crate::model::Model;
use crate::supervise::detached;

/// What Python's `Unmixing` is made from.
#[derive(IntoPyObject)]
pub struct Found<'py> {
    spectra: Bound<'py, PyArray2<f64>>,
    abundances: Bound<'py, PyArray3<f64>>,
    brightness: Bound<'py, PyArray2<f64>>,
    residual: f64,
    has_pure_pixels: Vec<bool>,
    empty_bands: Vec<usize>,
    common_level: bool,
    materials_estimated: bool,
    warnings: Vec<String>,
    handle: Model,
    page: String,
}

#[pyfunction]
pub fn unmix<'py>(
    py: Python<'py>,
    scene: PyReadonlyArray3<'py, f64>,
    materials: Option<usize>,
    seed: u64,
    bands: (String, Vec<String>),
) -> PyResult<Found<'py>> {
    let (scene, options) = (
        scene.as_array(),
        materials.into_iter().fold(UnmixOptions::new().seed(seed), UnmixOptions::materials),
    );
    let found = detached(py, || retensor::unmix(&scene, &options))?;
    let report = UnmixingReport::new("retensor", &found).bands(&bands.0, &bands.1);
    Ok(Found {
        spectra: found.spectra.to_pyarray(py),
        abundances: found.abundances.to_pyarray(py),
        brightness: found.brightness.to_pyarray(py),
        residual: found.residual,
        has_pure_pixels: found.has_pure_pixels.clone(),
        empty_bands: found.empty_bands.clone(),
        common_level: found.has_common_level,
        materials_estimated: found.is_count_estimated,
        warnings: report.warnings(),
        handle: Model(detached(py, || found.to_ll1())?.into()),
        page: report.to_html().map_err(|error| PyRuntimeError::new_err(error.to_string()))?,
    })
}
