//! Denoising by several gentle passes of a prior, each of which finds better matches than the last.

use ndarray::{Array1, Array2, ArrayD, Axis, s};
use tensor_core::Result;

use super::Denoiser;
use crate::prior::check_output;
use crate::spectral::{mixed, principal_axes, second_moments};
use crate::{Groups, Prior, Scene};

/// The variance of the last pass's noise level, as a share of the first's.
const LAST: f32 = 0.35;
/// The sum of the passes' variances, in units of the noise's.
const TOTAL: f32 = 2.45;
/// The most pixels a side that are averaged before a cube's spectra are found, and the fewest averages for each band.
const BIN: usize = 4;
const BINS_PER_BAND: usize = 20;
/// A spectrum is kept if its power is this many times the largest that noise alone would give.
const ABOVE_NOISE: f64 = 1.05;

/// A cube's mean spectrum, and the spectra that stand out of its noise, as columns.
struct Spectra {
    mean: Array1<f32>,
    axes: Array2<f64>,
}

impl Spectra {
    /// A faint spectrum covers whole areas, so it shows in averages of pixels where it is lost in single ones.
    fn of(cube: &ArrayD<f32>, level: f32) -> Result<Self> {
        let &[rows, columns, bands] = cube.shape() else {
            return Err(tensor_core::Error::invalid("the number of modes", cube.ndim(), "a cube has three"));
        };
        let bin = (1..=BIN).rfind(|bin| (rows / bin) * (columns / bin) >= BINS_PER_BAND * bands).unwrap_or(1);
        let (down, across) = (rows / bin, columns / bin);
        let mut binned = ndarray::Array3::zeros((down, across, bands));
        for (row, column) in ndarray::indices((bin, bin)) {
            binned.scaled_add(
                1.0 / (bin * bin) as f32,
                &cube.slice(s![row..down * bin;bin, column..across * bin;bin, ..]),
            );
        }
        let mean = binned.sum_axis(Axis(0)).sum_axis(Axis(0)) / (down * across) as f32;
        let (powers, axes) = principal_axes(&second_moments(&(binned - &mean).into_dyn())?)?;
        // Marchenko and Pastur's edge.
        let edge =
            (f64::from(level) / bin as f64 * (1.0 + (bands as f64 / (down * across) as f64).sqrt())).powi(2);
        let count = powers.iter().filter(|&&power| power > ABOVE_NOISE * edge).count().max(1);
        Ok(Self { mean, axes: axes.slice(s![.., ..count]).to_owned() })
    }
}

pub(super) struct Passes {
    prior: Box<dyn Prior>,
    /// The prior's noise level in the passes that are left, the next one last.
    levels: Vec<f32>,
    spectra: Option<Spectra>,
    current: ArrayD<f32>,
}

impl Passes {
    pub(super) fn new(solver: &Denoiser, data: ArrayD<f32>, level: f32) -> Result<Self> {
        if let Some(fresh) = &solver.prior {
            return Ok(Self { prior: fresh(), levels: vec![level], spectra: None, current: data });
        }
        let spectra = (solver.scene == Scene::Cube).then(|| Spectra::of(&data, level)).transpose()?;
        let data = match &spectra {
            Some(spectra) => mixed(&(data - &spectra.mean), &spectra.axes.t().to_owned())?,
            None => data,
        };
        let count = solver.quality.pick([3, 6, 12]);
        let variances = Array1::from_shape_fn(count, |pass| (LAST).powf(pass as f32 / (count - 1) as f32));
        let scale = TOTAL / variances.sum();
        let levels = variances.iter().rev().map(|variance| level * (scale * variance).sqrt()).collect();
        Ok(Self { prior: Box::new(Groups::new(solver.scene, solver.seed)), levels, spectra, current: data })
    }

    pub(super) fn is_finished(&self) -> bool {
        self.levels.is_empty()
    }

    pub(super) fn step(&mut self) -> Result<()> {
        let Some(level) = self.levels.pop() else { return Ok(()) };
        self.prior.shrink(self.current.view_mut(), level)?;
        check_output(&self.current)
    }

    pub(super) fn result(&self) -> Result<ArrayD<f32>> {
        self.spectra.as_ref().map_or_else(
            || Ok(self.current.clone()),
            |spectra| Ok(mixed(&self.current, &spectra.axes)? + &spectra.mean),
        )
    }
}
