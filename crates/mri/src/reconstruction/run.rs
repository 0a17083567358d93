//! The run that the driver sees: on each slice the reconstruction, and then the rehearsal that gives its estimated error.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::f64::consts::SQRT_2;

use ndarray::Array2;
use operators::Complex32;
use priors::{Recovery, Unestimated};
use rayon::prelude::*;
use solver_core::Run;
use tensor_core::{Error, Result};

use super::annealing::{Annealing, Noise};
use super::holdout::{Split, split};
use super::schedule::Schedule;
use super::{Reconstruction, rehearsal};
use crate::Acquisition;
use crate::slice::Slice;

/// Along some mode the samples must reach this share of the way to the edge, or the result has no fine detail to rehearse on.
const FINE: f32 = 0.6;
/// Some frame must have each sample in a central box of this side. One that is missing there outweighs all that is held out.
const CENTRE: usize = 4;
/// A result that misses this share of the samples, beyond their noise, was found under the wrong maps or trajectory.
const UNEXPLAINED: f64 = 0.2;

pub(super) struct ReconstructionRun<'a> {
    solver: &'a Reconstruction,
    problem: &'a Acquisition,
    slices: Vec<SliceRun<'a>>,
    /// The iterations of the rehearsal, or why there is none.
    rehearsal: Result<usize, Unestimated>,
}

struct SliceRun<'a> {
    slice: &'a Slice,
    schedule: Schedule,
    split: Option<Split>,
    /// The reconstruction and then the rehearsal, until that has ended.
    annealing: Option<Annealing<'a>>,
    /// The reconstruction's last, as [`Annealing::misfit`].
    misfit: [f64; 2],
    reconstructed: Option<Reconstructed>,
    /// The squared error, in the caller's units.
    estimate: Option<f64>,
}

struct Reconstructed {
    images: Array2<Complex32>,
    noise: f32,
    held_out_energy: Option<f64>,
}

impl<'a> ReconstructionRun<'a> {
    pub(super) fn new(solver: &'a Reconstruction, problem: &'a Acquisition) -> Result<Self> {
        let [iterations, wanted] = Schedule::lengths(&problem.slices[0], solver.quality);
        let rehearsal = if solver.iterations < 3 * wanted {
            Err(Unestimated::CutShort)
        } else if !problem.slices.iter().any(reaches_fine_detail) {
            Err(Unestimated::DetailUnseen)
        } else if !problem.slices.iter().all(has_centre) {
            Err(Unestimated::CentreUnseen)
        } else {
            Ok(wanted)
        };
        let iterations = iterations.min(solver.iterations - rehearsal.unwrap_or(0));
        let start = |slice: &'a Slice| {
            let split = if rehearsal.is_ok() { split(&slice.frames, solver.seed)? } else { None };
            let noise = solver.noise.map_or_else(
                || Noise::bounded(&slice.frames),
                |noise| Noise::Known((SQRT_2 * noise / slice.unit) as f32),
            );
            let (schedule, prior) = (Schedule::new(slice, iterations), solver.fresh_prior(slice)?);
            let annealing =
                Annealing::new(slice, slice.frames.clone(), split.clone(), schedule, prior, noise)?;
            let (misfit, annealing) = (annealing.misfit, Some(annealing));
            Ok(SliceRun { slice, schedule, split, annealing, misfit, reconstructed: None, estimate: None })
        };
        Ok(Self {
            solver,
            problem,
            slices: problem.slices.par_iter().map(start).collect::<Result<_>>()?,
            rehearsal,
        })
    }
}

fn reaches_fine_detail(slice: &Slice) -> bool {
    slice.frames.iter().any(|frame| {
        let mut modes = frame.sampling.points.frequencies.columns().into_iter().zip(slice.shape());
        modes.any(|(frequencies, &size)| {
            frequencies.iter().any(|value| 2.0 * value.abs() >= FINE * size as f32)
        })
    })
}

/// An empty slice has no error to estimate.
fn has_centre(slice: &Slice) -> bool {
    let centre: Vec<usize> = slice.shape().iter().map(|&size| size.min(CENTRE)).collect();
    let places = slice.frames.iter().flat_map(|frame| frame.sampling.points.places(&centre).flatten());
    places.collect::<BTreeSet<_>>().len() == centre.iter().product() || slice.sampled_share() == 0.0
}

impl SliceRun<'_> {
    fn step(&mut self, solver: &Reconstruction, rehearsal: Option<usize>) -> Result<()> {
        self.annealing.iter_mut().try_for_each(Annealing::step)?;
        if let (Some(annealing), None) = (&self.annealing, &self.reconstructed) {
            self.misfit = annealing.misfit;
        }
        let Some(annealing) = self.annealing.take_if(|annealing| annealing.is_finished()) else {
            return Ok(());
        };
        let (noise, held_out_energy) = (annealing.noise.deviation(), annealing.held_out_energy);
        let ended = Reconstructed { images: annealing.result()?, noise, held_out_energy };
        let slice = self.slice;
        if let Some(real) = &self.reconstructed {
            let errors = ended.images - rehearsal::known_images(slice, real.images.view());
            let ratio = real
                .held_out_energy
                .zip(ended.held_out_energy)
                .map_or(1.0, |(real, rehearsed)| if real > 0.0 { real / rehearsed } else { 0.0 });
            self.estimate = Some(ratio * slice.energy(&errors));
            return Ok(());
        }
        if let Some(iterations) = rehearsal {
            let known = rehearsal::known_images(slice, ended.images.view());
            let (frames, split) =
                rehearsal::simulate(slice, self.split.take().as_ref(), &known, ended.noise, solver.seed)?;
            drop(known);
            let (schedule, prior) = (self.schedule.rehearsal(slice, iterations), solver.fresh_prior(slice)?);
            self.annealing =
                Some(Annealing::new(slice, frames, split, schedule, prior, Noise::Known(ended.noise))?);
        }
        self.reconstructed = Some(ended);
        Ok(())
    }

    /// The images and the noise as they stand.
    fn so_far(&self) -> Result<(Cow<'_, Array2<Complex32>>, f32)> {
        match (&self.reconstructed, &self.annealing) {
            (Some(ended), _) => Ok((Cow::Borrowed(&ended.images), ended.noise)),
            (None, Some(annealing)) => Ok((Cow::Owned(annealing.so_far()?), annealing.noise.deviation())),
            (None, None) => Err(Error::NoMeasurements),
        }
    }
}

impl Run for ReconstructionRun<'_> {
    type Model = Recovery;

    fn step(&mut self) -> Result<()> {
        self.slices.par_iter_mut().try_for_each(|slice| slice.step(self.solver, self.rehearsal.ok()))
    }

    /// It is taken after the momentum, which may overshoot on data that has no structure.
    fn residual(&self) -> f64 {
        let total = |part: usize| {
            self.slices.iter().map(|run| run.misfit[part] * run.slice.unit.powi(2)).sum::<f64>()
        };
        (total(0) / total(1).max(f64::MIN_POSITIVE)).sqrt().clamp(0.0, 1.0)
    }

    fn model(&self) -> Result<Recovery> {
        let results = self.slices.iter().map(SliceRun::so_far).collect::<Result<Vec<_>>>()?;
        let mut recovery =
            Recovery::new(self.problem.assemble(results.iter().map(|(images, _)| images.view()))?);
        let [mut misfit, mut data, mut noise, mut count, mut energy] = [0.0; 5];
        for (slice, (images, deviation)) in self.problem.slices.iter().zip(&results) {
            let ([own_misfit, own_data, own_count], scale) = (slice.misfit(images)?, slice.unit.powi(2));
            misfit += scale * own_misfit;
            data += scale * own_data;
            noise += scale * own_count * f64::from(*deviation).powi(2);
            count += own_count;
            energy += slice.energy(images);
        }
        (recovery.noise, recovery.residual) = ((noise / count).sqrt() / SQRT_2, (misfit / data).sqrt());
        recovery.estimated_error = self.rehearsal.and_then(|_| {
            let error = self.slices.iter().map(|slice| slice.estimate).sum::<Option<f64>>();
            match (error.ok_or(Unestimated::CutShort)? / energy).sqrt() {
                _ if misfit - noise > UNEXPLAINED.powi(2) * data => Err(Unestimated::Misfit),
                estimate if estimate.is_finite() => Ok(estimate),
                _ => Err(Unestimated::NoResponse),
            }
        });
        Ok(recovery)
    }

    /// The residual follows the schedule, and says nothing of progress.
    fn patience(&self) -> usize {
        usize::MAX
    }

    fn is_finished(&self) -> bool {
        self.slices.iter().all(|slice| slice.annealing.is_none())
    }
}
