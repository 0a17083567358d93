//! Magnetic resonance scans.

use numpy::{PyArrayMethods, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use retensor::mri::{self, Complex32, Named, Scan};

use crate::jobs::{Report, Settings};
use crate::supervise::detached;

/// The attributes of `_scans.Scan`.
#[derive(FromPyObject)]
struct Given<'py> {
    values: PyReadonlyArrayDyn<'py, Complex32>,
    modes: Vec<String>,
    /// The noise and the seed, if the values are images to measure.
    simulation: Option<(f64, u64)>,
    mask: Option<PyReadonlyArrayDyn<'py, bool>>,
    maps: Option<PyReadonlyArrayDyn<'py, Complex32>>,
    estimates_maps: bool,
    trajectory: Option<PyReadonlyArrayDyn<'py, f32>>,
    shape: Option<Vec<usize>>,
}

#[pyclass(frozen, module = "retensor._native")]
pub struct Acquisition(pub mri::Acquisition);

#[pymethods]
impl Acquisition {
    #[new]
    fn new(py: Python<'_>, given: Given<'_>) -> PyResult<Self> {
        let values = Named::new(given.values.to_owned_array(), &given.modes);
        let mut scan = match given.simulation {
            Some((noise, seed)) => Scan::simulated(values, noise, seed),
            None => Scan::new(values),
        };
        scan = given.mask.iter().fold(scan, |scan, mask| scan.mask(mask.to_owned_array()));
        scan = given.maps.iter().fold(scan, |scan, maps| scan.maps(maps.to_owned_array()));
        scan = given.trajectory.iter().fold(scan, |scan, points| scan.trajectory(points.to_owned_array()));
        scan = given.shape.iter().fold(scan, |scan, shape| scan.shape(shape));
        let scan = if given.estimates_maps { scan.estimate_maps() } else { scan };
        detached(py, || scan.prepare()).map(Self)
    }

    fn notes(&self) -> Vec<String> {
        self.0.notes().to_vec()
    }

    fn mode_names(&self) -> Vec<String> {
        self.0.mode_names()
    }

    fn reconstruct(&self, py: Python<'_>, settings: Settings) -> PyResult<Report> {
        settings.run(py, |options| retensor::reconstruct_mri(&self.0, options))
    }
}
