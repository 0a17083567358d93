//! Reconstruction under the priors for real scenes.

mod annealing;
mod holdout;
mod prior;
mod rehearsal;
mod run;
mod schedule;

use priors::{Factory, Prior, Quality, Recovery, factory};
use solver_core::{Run, Solver};
use tensor_core::{Error, Result};

use self::prior::ComplexPrior;
use crate::Acquisition;
use crate::slice::Slice;

/// The loop of [`priors::PlugAndPlay`] on complex images, with its data step on the normal equations of each frame.
///
/// The result's field has the [acquisition's shape](Acquisition::shape), and a last mode of the real and imaginary parts.
///
/// | Setting | Default |
/// |---|---|
/// | [`prior`](Self::prior) | [`Groups`](priors::Groups); for a series or a volume, in turn with [`Tiles`](priors::Tiles) |
/// | [`quality`](Self::quality) | Normal |
/// | [`noise`](Self::noise) | Estimated |
/// | [`iterations`](Self::iterations) | As the scan and the quality ask |
/// | [`seed`](Self::seed) | 0 |
#[derive(Clone)]
#[must_use]
pub struct Reconstruction {
    prior: Option<Factory>,
    quality: Quality,
    noise: Option<f64>,
    iterations: usize,
    seed: u64,
}

impl Default for Reconstruction {
    fn default() -> Self {
        Self { prior: None, quality: Quality::Normal, noise: None, iterations: usize::MAX, seed: 0 }
    }
}

impl Reconstruction {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Another prior. Each slice gets a clone, and shows it the image's modes × frames × the two parts, with the smooth
    /// phase taken out.
    pub fn prior(self, prior: impl Prior + Clone + Send + Sync + 'static) -> Self {
        Self { prior: Some(factory(prior)), ..self }
    }

    /// How much time to spend.
    pub fn quality(self, quality: Quality) -> Self {
        Self { quality, ..self }
    }

    /// The deviation of the noise in a sample's real part, and in its imaginary part.
    pub fn noise(self, deviation: f64) -> Self {
        Self { noise: Some(deviation), ..self }
    }

    /// Fits the whole schedule into at most this many iterations.
    pub fn iterations(self, iterations: usize) -> Self {
        Self { iterations, ..self }
    }

    /// The seed of everything random.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    fn fresh_prior(&self, slice: &Slice) -> Result<ComplexPrior> {
        ComplexPrior::new(slice, self.prior.as_ref(), self.seed)
    }
}

impl Solver<Acquisition> for Reconstruction {
    type Model = Recovery;

    fn start<'a>(&'a self, problem: &'a Acquisition) -> Result<Box<dyn Run<Model = Recovery> + 'a>> {
        Error::check_non_negative("the noise", self.noise.unwrap_or(0.0))?;
        Ok(Box::new(run::ReconstructionRun::new(self, problem)?))
    }
}
