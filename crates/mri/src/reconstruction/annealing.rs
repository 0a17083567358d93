//! One run of the loop on one slice, from the mean over time to the last data step.

use ndarray::{Array2, Zip};
use operators::{Complex32, inner};
use rayon::prelude::*;
use tensor_core::{Contiguous, Result};

use super::holdout::{Held, Split, outer_deviation, validate};
use super::prior::ComplexPrior;
use super::schedule::Schedule;
use crate::frame::{Frame, NormalEquations};
use crate::slice::Slice;

/// The share of a run between two looks at them.
const VALIDATION_PERIOD: f32 = 0.15;
/// A data step in the loop is damped by this much where the noise alone sets the prior's level.
const DAMPING: f32 = 0.14;
/// No shrinking follows the last one. It is damped by this multiple of the noise's variance over the schedule's.
const LAST_DAMPING: f32 = 2.0;
/// The share of the samples, the farthest from the centre, whose size bounds the noise.
const OUTERMOST: f64 = 0.05;

/// The root of the noise's mean squared magnitude in a sample.
#[derive(Clone, Copy)]
pub(super) enum Noise {
    Known(f32),
    /// No more than this deviation.
    Bounded(f32),
}

impl Noise {
    pub(super) fn bounded(frames: &[Frame]) -> Self {
        let parts = frames
            .par_iter()
            .map(|frame| (frame.sampling.points.radii(), frame.values.mapv(|value| value.norm_sqr())));
        Self::Bounded(outer_deviation(parts.collect(), OUTERMOST))
    }

    pub(super) fn deviation(self) -> f32 {
        let (Self::Known(deviation) | Self::Bounded(deviation)) = self;
        deviation
    }
}

pub(super) struct Annealing<'a> {
    slice: &'a Slice,
    frames: Vec<Frame>,
    /// Those of the frames, at first without the held-out samples.
    equations: Vec<NormalEquations<'a>>,
    held: Option<Vec<Held>>,
    schedule: Schedule,
    prior: ComplexPrior,
    pub(super) noise: Noise,
    /// Frames × pixels.
    current: Array2<Complex32>,
    previous: Array2<Complex32>,
    /// That of the last iterates, and their number.
    sum: Option<(Array2<Complex32>, usize)>,
    iteration: usize,
    /// The squared norms of the last residual and of the data, both taken back to the image.
    pub(super) misfit: [f64; 2],
    /// As the [`Validation`](super::holdout::Validation) found it when the held-out samples were put back.
    pub(super) held_out_energy: Option<f64>,
}

impl<'a> Annealing<'a> {
    pub(super) fn new(
        slice: &'a Slice,
        frames: Vec<Frame>,
        split: Option<Split>,
        schedule: Schedule,
        prior: ComplexPrior,
        noise: Noise,
    ) -> Result<Self> {
        let training = split.as_ref().map_or(&frames, |split| &split.training);
        let mut mean = vec![Complex32::ZERO; slice.gains.len()];
        NormalEquations::new(&Frame::mean(training)?, slice.maps.view())?.step(
            &mut mean,
            0.0,
            schedule.steps,
        )?;
        let current = Array2::from_shape_vec((frames.len(), mean.len()), mean.repeat(frames.len()))?;
        let equations = equations(slice, training)?;
        let energy = equations.iter().map(|own| inner(&own.right_side, &own.right_side)).sum();
        Ok(Self {
            slice,
            frames,
            equations,
            held: split.map(|split| split.held),
            schedule,
            prior,
            noise,
            previous: current.clone(),
            current,
            sum: None,
            iteration: 0,
            misfit: [energy; 2],
            held_out_energy: None,
        })
    }

    pub(super) fn is_finished(&self) -> bool {
        self.iteration >= self.schedule.iterations
    }

    pub(super) fn step(&mut self) -> Result<()> {
        let level = self.schedule.level(self.iteration).hypot(self.floor());
        let (damping, momentum) = (DAMPING * (self.floor() / level).powi(2), self.schedule.momentum);
        std::mem::swap(&mut self.current, &mut self.previous);
        let frames = self.current.outer_iter_mut().into_par_iter().zip(self.previous.outer_iter());
        let misfits = frames.zip(&self.equations).map(|((mut image, last), equations)| {
            Zip::from(&mut image)
                .and(last)
                .for_each(|older, &last| *older = last + (last - *older) * momentum);
            equations.step(image.as_slice_mut().contiguous()?, damping, self.schedule.steps)
        });
        self.misfit[0] = misfits.collect::<Result<Vec<f64>>>()?.iter().sum();
        self.prior.shrink(&mut self.current, level)?;
        self.iteration += 1;
        self.validate()?;
        if self.iteration > self.schedule.at(1.0 - self.schedule.averaged) {
            let (sum, count) = self.sum.get_or_insert_with(|| (Array2::zeros(self.current.dim()), 0));
            *sum += &self.current;
            *count += 1;
        }
        Ok(())
    }

    /// The least level of the prior, which the noise sets.
    fn floor(&self) -> f32 {
        self.schedule.noise_floor * self.noise.deviation()
    }

    /// The better the held-out samples are predicted, the less noise there can be.
    fn validate(&mut self) -> Result<()> {
        let last = self.schedule.at(self.schedule.held_out_until).max(1);
        let is_due = |period: usize| {
            (last - self.iteration).is_multiple_of(period.max(1)) && 2 * self.iteration > last
        };
        let Some(held) = self.held.as_ref().filter(|_| is_due(self.schedule.at(VALIDATION_PERIOD))) else {
            return Ok(());
        };
        let validation = validate(held, self.slice.maps.view(), self.current.view())?;
        if let Noise::Bounded(bound) = &mut self.noise {
            *bound = bound.min(validation.noise_bound);
        }
        if self.iteration == last {
            (self.held, self.held_out_energy, self.equations) = (None, Some(validation.energy), Vec::new());
            self.equations = equations(self.slice, &self.frames)?;
        }
        Ok(())
    }

    /// The images as they stand, as frames × pixels.
    pub(super) fn so_far(&self) -> Result<Array2<Complex32>> {
        self.settled(self.current.clone())
    }

    /// The same at the end. Without a sum, the last two iterates are averaged, one from each prior.
    pub(super) fn result(mut self) -> Result<Array2<Complex32>> {
        let (sum, count) =
            self.sum.take().unwrap_or_else(|| (std::mem::take(&mut self.current) + &self.previous, 2));
        self.settled(sum / count as f32)
    }

    fn settled(&self, mut images: Array2<Complex32>) -> Result<Array2<Complex32>> {
        let damping =
            LAST_DAMPING * (self.floor() / self.schedule.level(self.iteration.saturating_sub(1))).powi(2);
        let steps = self.schedule.steps;
        images.outer_iter_mut().into_par_iter().zip(&self.equations).try_for_each(
            |(mut image, equations)| {
                equations.step(image.as_slice_mut().contiguous()?, damping, steps).map(drop)
            },
        )?;
        Ok(images)
    }
}

fn equations<'a>(slice: &'a Slice, frames: &[Frame]) -> Result<Vec<NormalEquations<'a>>> {
    frames.par_iter().map(|frame| NormalEquations::new(frame, slice.maps.view())).collect()
}
