//! Denoising under a prior.

mod deviations;
mod noisy;
mod passes;

use ndarray::ArrayD;
pub use noisy::Noisy;
use solver_core::{Run, Solver};
use tensor_core::random::hashed;
use tensor_core::{Field, Result};

use self::passes::Passes;
use crate::prior::{Factory, factory};
use crate::scene::root_mean_square;
use crate::{Prior, Quality, Recovery, Scene, Unestimated};

/// The probe's size as a share of the noise: enough to change some matches, as the noise has, and little enough to add no noise.
const PROBE: f32 = 0.2;

/// Removes Gaussian noise with a few passes of [`Groups`](crate::Groups), or one of the caller's [`Prior`].
/// A cube is first reduced to the spectra that stand out of its noise.
///
/// The passes are then repeated on the data plus a small random probe. The share of the probe that comes through is the
/// denoiser's divergence. Times the noise's variance, that is the squared error of a denoiser whose prior is right
/// (Tweedie's formula), and it gives the estimated error.
#[derive(Clone)]
#[must_use]
pub struct Denoiser {
    scene: Scene,
    prior: Option<Factory>,
    quality: Quality,
    seed: u64,
}

impl Denoiser {
    /// The defaults for this kind of scene.
    pub fn new(scene: Scene) -> Self {
        Self { scene, prior: None, quality: Quality::Normal, seed: 0 }
    }

    /// Another prior. Each run gets a clone.
    pub fn prior(self, prior: impl Prior + Clone + Send + Sync + 'static) -> Self {
        Self { prior: Some(factory(prior)), ..self }
    }

    /// How much time to spend.
    pub fn quality(self, quality: Quality) -> Self {
        Self { quality, ..self }
    }

    /// The seed of everything random.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }
}

impl Solver<Noisy> for Denoiser {
    type Model = Recovery;

    fn start<'a>(&'a self, problem: &'a Noisy) -> Result<Box<dyn Run<Model = Recovery> + 'a>> {
        self.scene.check(problem.shape())?;
        let passes = Passes::new(self, problem.values.clone(), problem.level)?;
        Ok(Box::new(DenoiserRun { solver: self, problem, passes, denoised: None, residual: 1.0 }))
    }
}

struct DenoiserRun<'a> {
    solver: &'a Denoiser,
    problem: &'a Noisy,
    /// On the data until `denoised` is set, and then on the data with the probe.
    passes: Passes,
    denoised: Option<Recovery>,
    /// The data is its own first estimate, which must not count as having converged.
    residual: f64,
}

impl DenoiserRun<'_> {
    fn probe(&self, entry: usize) -> f32 {
        let size = PROBE * self.problem.level;
        if hashed(self.solver.seed as usize, [entry]) < 0.5 { -size } else { size }
    }

    fn recovery(&self, tensor: ArrayD<f32>) -> Result<Recovery> {
        let field = Field::new(
            self.problem.shape(),
            tensor.into_raw_vec_and_offset().0,
            self.problem.transform.clone(),
        )?;
        Ok(Recovery {
            field,
            residual: self.residual,
            noise: self.weighted_mean(|_| self.problem.level.powi(2)).sqrt() * self.unit(),
            validation_error: None,
            estimated_error: Err(Unestimated::CutShort),
        })
    }

    fn unit(&self) -> f64 {
        self.problem.transform.scales()[0]
    }

    /// The mean of a square for each entry, in the square of [`unit`](Self::unit).
    fn weighted_mean(&self, square: impl Fn(usize) -> f32) -> f64 {
        let weights: Vec<f64> =
            self.problem.transform.scales().iter().map(|scale| (scale / self.unit()).powi(2)).collect();
        let count = self.problem.values.len();
        (0..count)
            .zip(weights.iter().cycle())
            .map(|(entry, weight)| weight * f64::from(square(entry)))
            .sum::<f64>()
            / count as f64
    }

    fn begin_probe(&mut self) -> Result<()> {
        let (denoised, data) = (self.recovery(self.passes.result()?)?, self.problem.values.flatten());
        let removed =
            self.weighted_mean(|entry| (data[entry] - denoised.field.values()[entry]).powi(2)).sqrt()
                * self.unit();
        self.residual = removed / removed.hypot(root_mean_square(&denoised.field)).max(f64::MIN_POSITIVE);
        let mut probed = self.problem.values.clone();
        probed.iter_mut().enumerate().for_each(|(entry, value)| *value += self.probe(entry));
        self.passes = Passes::new(self.solver, probed, self.problem.level)?;
        self.denoised =
            Some(Recovery { validation_error: Some(removed), residual: self.residual, ..denoised });
        Ok(())
    }

    fn end_probe(&self, denoised: &Recovery) -> Result<Recovery> {
        let (probed, values) = (self.passes.result()?.into_flat(), denoised.field.values());
        let passed = self.weighted_mean(|entry| self.probe(entry) * (probed[entry] - values[entry]))
            / f64::from(PROBE).powi(2);
        let (error, size) = (passed.max(0.0).sqrt() * self.unit(), root_mean_square(&denoised.field));
        Ok(Recovery {
            // Mallows' C_p.
            validation_error: denoised
                .validation_error
                .map(|removed| removed.hypot(std::f64::consts::SQRT_2 * error)),
            estimated_error: if error > 0.0 || self.problem.level == 0.0 {
                Ok(error / size.hypot(error).max(f64::MIN_POSITIVE))
            } else {
                Err(Unestimated::NoResponse)
            },
            ..denoised.clone()
        })
    }
}

impl Run for DenoiserRun<'_> {
    type Model = Recovery;

    fn step(&mut self) -> Result<()> {
        self.passes.step()?;
        match &self.denoised {
            _ if !self.passes.is_finished() => {}
            None => self.begin_probe()?,
            Some(denoised) => self.denoised = Some(self.end_probe(denoised)?),
        }
        Ok(())
    }

    fn residual(&self) -> f64 {
        self.residual
    }

    fn model(&self) -> Result<Recovery> {
        self.denoised.clone().map_or_else(|| self.recovery(self.passes.result()?), Ok)
    }

    fn patience(&self) -> usize {
        usize::MAX
    }

    fn is_finished(&self) -> bool {
        self.passes.is_finished()
    }
}
