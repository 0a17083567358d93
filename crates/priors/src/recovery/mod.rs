//! Recovery from linear measurements under a prior.

mod annealing;
mod holdout;
mod iterate;
mod measured;
mod noise;
mod rehearsal;
mod run;
mod schedule;
mod smooth;
mod space;

pub use measured::Measured;
use solver_core::{Run, Solver};
use tensor_core::{Error, Model, Result};

use crate::prior::{Factory, factory};
use crate::{Prior, Quality, Recovery, Scene};

/// Alternates a step onto the measurements with a prior's shrinking, at a noise level σ that falls geometrically:
///
/// 1. `w = z + momentum · (z − the previous z)`
/// 2. `w ← w + A* (A A* + μ)⁻¹ (y − A w)`, where μ is in proportion to the noise's variance over σ²
/// 3. `z = shrink(w, σ)`
///
/// The data step is exact for orthogonal rows, and otherwise takes a few steps of conjugate gradients. A few measurements
/// are held out for most of the run. They help to find the noise, and give the estimated error.
///
/// | Setting | Default |
/// |---|---|
/// | [`prior`](Self::prior) | [`Groups`](crate::Groups); for a cube, on its weighted spectral coefficients |
/// | [`quality`](Self::quality) | Normal |
/// | [`noise`](Self::noise) | Estimated |
/// | [`iterations`](Self::iterations) | As the scene and the quality ask |
/// | [`start_from`](Self::start_from) | A smooth tensor that fits the measurements |
/// | [`seed`](Self::seed) | 0 |
#[derive(Clone)]
#[must_use]
pub struct PlugAndPlay {
    scene: Scene,
    prior: Option<Factory>,
    quality: Quality,
    noise: Option<f64>,
    iterations: usize,
    start: Option<Model>,
    seed: u64,
}

impl PlugAndPlay {
    /// The defaults for this kind of scene.
    pub fn new(scene: Scene) -> Self {
        Self {
            scene,
            prior: None,
            quality: Quality::Normal,
            noise: None,
            iterations: usize::MAX,
            start: None,
            seed: 0,
        }
    }

    /// Another prior. Each run gets a clone.
    pub fn prior(self, prior: impl Prior + Clone + Send + Sync + 'static) -> Self {
        Self { prior: Some(factory(prior)), ..self }
    }

    /// How much time to spend.
    pub fn quality(self, quality: Quality) -> Self {
        Self { quality, ..self }
    }

    /// The deviation of the noise in the measurements.
    pub fn noise(self, deviation: f64) -> Self {
        Self { noise: Some(deviation), ..self }
    }

    /// Fits the whole schedule into at most this many iterations.
    pub fn iterations(self, iterations: usize) -> Self {
        Self { iterations, ..self }
    }

    /// The tensor to start from.
    pub fn start_from(self, start: Model) -> Self {
        Self { start: Some(start), ..self }
    }

    /// The seed of everything random.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }
}

impl Solver<Measured<'_>> for PlugAndPlay {
    type Model = Recovery;

    fn start<'a>(&'a self, problem: &'a Measured<'_>) -> Result<Box<dyn Run<Model = Recovery> + 'a>> {
        self.scene.check(problem.shape())?;
        Error::check_non_negative("the noise", self.noise.unwrap_or(0.0))?;
        tensor_core::memory::check_fits(
            "the tensor and its working copies",
            &[problem.shape(), &[6]].concat(),
        )?;
        Ok(Box::new(run::PlugAndPlayRun::new(self, problem)?))
    }
}
