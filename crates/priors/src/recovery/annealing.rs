//! One run of the loop, from the smooth start to the last data step.

use ndarray::{Array1, Array2, ArrayD};
use tensor_core::Result;
use tensor_core::random::Stream;

use super::PlugAndPlay;
use super::iterate::Iterate;
use super::measured::Measured;
use super::noise::Noise;
use super::schedule::Schedule;
use super::smooth::smooth_fit;
use super::space::{Space, Targets, rms};
use crate::prior::check_output;
use crate::spectral::second_moments;
use crate::{Groups, Prior, Scene};

/// The share of a run after which the held-out rows are put back.
const HELD_OUT_UNTIL: f32 = 0.6;
/// Iterations between two looks at them, while they bound the noise.
const VALIDATION_PERIOD: usize = 3;
/// The last share of a run, whose iterates are averaged.
const AVERAGED: f32 = 0.1;
/// The shares of a run at which a cube's spectra are learned again.
const NEW_SPECTRA: [f32; 5] = [0.0, 0.15, 0.3, 0.45, 0.6];
/// Before that, bands at the two ends of the spectrum are taken to correlate by this much.
const END_TO_END: f64 = 0.25;
/// A Gaussian prior would damp the data step by the noise's variance over its own. A shrinkage is sharper, and needs this share.
const DAMPING: f32 = 0.45;
/// The prior's level stays above this multiple of the noise that reaches the tensor. Below it, noise would pass for detail.
const NOISE_FLOOR: f32 = 1.4;

/// The tensor is `low + range · x` in the units of the values that it was given, for an x between about 0 and 1.
pub(super) struct Annealing<'a> {
    problem: &'a Measured<'a>,
    held: Vec<usize>,
    schedule: Schedule,
    prior: Box<dyn Prior>,
    is_spectral: bool,
    space: Space<'a>,
    pub(super) low: f32,
    pub(super) range: f32,
    /// The measurements of x: all of them, and those that the data step sees now.
    values: Array1<f32>,
    training: Array1<f32>,
    pub(super) noise: Noise,
    /// From the noise's deviation to the prior's scale, times the share of the tensor that the noise reaches.
    noise_gain: f32,
    /// The smooth fit, and its error on the held-out rows.
    smooth: (ArrayD<f32>, f32),
    iterate: Iterate,
    /// That of the last iterates, and their number.
    sum: Option<(ArrayD<f32>, usize)>,
    pub(super) iteration: usize,
    /// Root mean squares: of the last residual, and of the error on the held-out rows when they were put back.
    pub(super) residual: f32,
    pub(super) validation_error: Option<f32>,
}

impl<'a> Annealing<'a> {
    /// `noise` is in the units of `values`.
    pub(super) fn new(
        solver: &PlugAndPlay,
        problem: &'a Measured<'a>,
        values: &Array1<f32>,
        held: Vec<usize>,
        schedule: Schedule,
        noise: Option<f32>,
    ) -> Result<Self> {
        let (scene, is_spectral) = (solver.scene, solver.scene == Scene::Cube && solver.prior.is_none());
        let space = if is_spectral {
            Space::of_spectra(problem, &smooth_spectra(problem.shape()[2]))?
        } else {
            Space::of_entries(problem)
        };
        let without_held = |mut values: Array1<f32>| {
            held.iter().for_each(|&row| values[row] = f32::NAN);
            values
        };
        let balanced = Space::balanced(problem, 1.0).filter(|_| !is_spectral);
        let fit = |values: &Array1<f32>| {
            smooth_fit(
                balanced.as_ref().unwrap_or(&space),
                Targets { values, saturated: &problem.saturated },
                scene,
                schedule.narrowest,
            )
        };
        let mut start = space.lift(&fit(&without_held(values.clone()))?)?;
        let (low, high) = start.fold((f32::INFINITY, f32::NEG_INFINITY), |(low, high), &value| {
            (low.min(value), high.max(value))
        });
        let range = if high > low { high - low } else { 1.0 };
        start.mapv_inplace(|value| (value - low) / range);
        let values = (values - low * &problem.ones) / range;
        let (start, training) = (space.lower(start)?, without_held(values.clone()));

        let residual = space.residual(&start, Targets { values: &values, saturated: &problem.saturated })?;
        let smooth = (space.lift(&start)?, rms(held.iter().map(|&row| &residual[row])));
        let noise = match noise {
            Some(deviation) => Noise::Known(deviation / range),
            None if held.is_empty() => Noise::Known(0.0),
            None => {
                let draws =
                    Stream::new(solver.seed, "unit noise").gaussian(values.len()).mapv(|draw| draw as f32)
                        + 0.0 * &training;
                let of_noise = space.residual(&fit(&draws)?, Targets { values: &draws, saturated: &[] })?;
                let [left, left_of_noise] = [&without_held(residual.clone()), &of_noise]
                    .map(|residual| space.back_projection(residual));
                let last_level = schedule.last_level() * space.mean_energy().sqrt();
                Noise::bounded(&left?, &left_of_noise?, smooth.1, last_level)
            }
        };
        let prior = solver.prior.as_ref().map_or_else(
            || Box::new(Groups::with(scene, schedule.groups, solver.seed)) as Box<dyn Prior>,
            |fresh| fresh() as Box<dyn Prior>,
        );
        let noise_gain = problem.share() / space.mean_energy().sqrt();
        let (iterate, residual) = (Iterate::new(start), rms(&residual));
        Ok(Self {
            problem,
            held,
            schedule,
            prior,
            is_spectral,
            space,
            low,
            range,
            values,
            training,
            noise,
            noise_gain,
            smooth,
            iterate,
            sum: None,
            iteration: 0,
            residual,
            validation_error: None,
        })
    }

    /// Goes on from this tensor, in the units of the values, in place of the smooth one.
    pub(super) fn start_from(&mut self, tensor: ArrayD<f32>) -> Result<()> {
        self.iterate = Iterate::new(self.space.lower((tensor - self.low) / self.range)?);
        Ok(())
    }

    /// Frees the run's memory for another, which gets the same held-out rows.
    pub(super) fn release(&mut self) -> Vec<usize> {
        (self.iterate, self.sum) = (Iterate::new(ArrayD::zeros(&[0][..])), None);
        self.smooth.0 = ArrayD::zeros(&[0][..]);
        self.prior = Box::new(|_: ndarray::ArrayViewMutD<'_, f32>, _| Ok(()));
        std::mem::take(&mut self.held)
    }

    pub(super) fn is_finished(&self) -> bool {
        self.iteration >= self.schedule.iterations
    }

    pub(super) fn step(&mut self) -> Result<()> {
        if self.is_spectral && NEW_SPECTRA.iter().any(|&share| self.schedule.at(share) == self.iteration) {
            self.learn_spectra()?;
        }
        let level =
            self.schedule.level(self.iteration).hypot(NOISE_FLOOR * self.noise.deviation() * self.noise_gain);
        let damping = DAMPING * (self.noise.deviation() / level).powi(2);
        let targets = Targets { values: &self.training, saturated: &self.problem.saturated };
        let remaining = 1.0 - self.iteration as f32 / self.schedule.iterations as f32;
        let balanced = Space::balanced(self.problem, remaining).filter(|_| !self.is_spectral);
        self.residual = self.iterate.step(
            balanced.as_ref().unwrap_or(&self.space),
            targets,
            self.schedule.momentum,
            damping,
            |tensor| self.prior.shrink(tensor.view_mut(), level).and_then(|()| check_output(tensor)),
        )?;
        self.iteration += 1;
        if self.validation_error.is_none() && !self.held.is_empty() {
            self.validate(damping)?;
        }
        if self.iteration > self.schedule.at(1.0 - AVERAGED) {
            let (sum, count) = self.sum.get_or_insert_with(|| (self.space.zeros(), 0));
            *sum += &self.iterate.current;
            *count += 1;
        }
        Ok(())
    }

    fn validate(&mut self, damping: f32) -> Result<()> {
        let is_last = self.iteration >= self.schedule.at(HELD_OUT_UNTIL);
        if is_last
            || matches!(self.noise, Noise::Bounded { .. }) && self.iteration.is_multiple_of(VALIDATION_PERIOD)
        {
            let mut residual = self.space.residual(&self.iterate.current, self.targets())?;
            if is_last && !self.problem.is_orthogonal {
                // What the kept rows show of the error, such as a wrong mean under patterns of 0 and 1, will not stay in it.
                let kept = &residual + 0.0 * &self.training;
                let corrected = self.space.correction(&kept, damping)? + &self.iterate.current;
                residual = self.space.residual(&corrected, self.targets())?;
            }
            let error = rms(self.held.iter().map(|&row| &residual[row]));
            self.noise.observe(error);
            if is_last {
                (self.validation_error, self.training) = (Some(error), self.values.clone());
            }
        }
        Ok(())
    }

    fn targets(&self) -> Targets<'_> {
        Targets { values: &self.values, saturated: &self.problem.saturated }
    }

    /// The data step over all bands shows what the present spectra leave out.
    fn learn_spectra(&mut self) -> Result<()> {
        let targets = Targets { values: &self.training, ..self.targets() };
        let space = Space::of_spectra(
            self.problem,
            &second_moments(&self.settled(self.space.lift(&self.iterate.current)?, targets)?)?,
        )?;
        self.space.carry(&mut self.iterate.current, &space)?;
        self.space.carry(&mut self.iterate.previous, &space)?;
        self.space = space;
        Ok(())
    }

    /// The tensor, with as much of its residual put back as is not noise.
    fn settled(&self, mut tensor: ArrayD<f32>, targets: Targets<'_>) -> Result<ArrayD<f32>> {
        let space = Space::of_entries(self.problem);
        let residual = space.residual(&tensor, targets)?;
        let (total, noise) = (rms(&residual).powi(2), self.noise.deviation().powi(2));
        if total > noise {
            tensor += &space.correction(&residual, space.mean_energy() * noise / (total - noise))?;
        }
        Ok(tensor)
    }

    /// The error on the held-out rows, as a share of what the best constant leaves of all rows.
    pub(super) fn unexplained(&self) -> f32 {
        self.range * self.validation_error.unwrap_or(0.0) / rms(&self.problem.values)
    }

    /// The root mean square of this x's residual.
    pub(super) fn misfit(&self, tensor: &ArrayD<f32>) -> Result<f32> {
        Ok(rms(&Space::of_entries(self.problem).residual(tensor, self.targets())?))
    }

    /// x as it stands.
    pub(super) fn result(&self) -> Result<ArrayD<f32>> {
        let mut mean = self
            .sum
            .as_ref()
            .map_or_else(|| self.iterate.current.clone(), |(sum, count)| sum / *count as f32);
        if self.is_spectral && self.noise.deviation() == 0.0 {
            mean += &self.space.correction(&self.space.residual(&mean, self.targets())?, 0.0)?;
        }
        let (mut tensor, share) = (self.space.lift(&mean)?, self.smooth_share());
        tensor.zip_mut_with(&self.smooth.0, |value, smooth| *value += share * (smooth - *value));
        self.settled(tensor, self.targets())
    }

    /// Where the prior predicts no better than the smooth fit, their mean beats both. The share vanishes fast as it gains.
    fn smooth_share(&self) -> f32 {
        let own = |error: f32| (error.powi(2) - self.noise.deviation().powi(2)).max(0.0);
        let ratio = own(self.validation_error.unwrap_or(0.0)) / own(self.smooth.1).max(f32::MIN_POSITIVE);
        ratio.min(1.0).powi(3) / 2.0
    }
}

/// Second moments under which neighbouring bands are alike.
fn smooth_spectra(bands: usize) -> Array2<f64> {
    Array2::from_shape_fn((bands, bands), |(first, second)| {
        END_TO_END.powf(first.abs_diff(second) as f64 / bands as f64)
    })
}
