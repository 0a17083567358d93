//! The run that the driver sees: the recovery, and then the rehearsal that gives its estimated error.

use ndarray::{ArrayD, Zip};
use solver_core::Run;
use tensor_core::{Error, Factored, Field, Result, Transform};

use super::annealing::Annealing;
use super::holdout::{has_large_gap, held_out_rows};
use super::measured::Measured;
use super::noise::Noise;
use super::schedule::Schedule;
use super::space::rms;
use super::{PlugAndPlay, rehearsal};
use crate::scene::root_mean_square;
use crate::{Recovery, Unestimated};

/// A constant tensor must give at least this share of the measurements of a random one, or the mean is not measured.
const SEES_THE_MEAN: f32 = 1e-4;
/// A run that leaves this share of what a constant does has found no scene, and what it calls noise may be the tensor.
const NOTHING_PREDICTED: f32 = 0.9;

pub(super) struct PlugAndPlayRun<'a> {
    solver: &'a PlugAndPlay,
    problem: &'a Measured<'a>,
    annealing: Annealing<'a>,
    /// The iterations of the rehearsal, or why there is none.
    rehearsal: Result<usize, Unestimated>,
    /// Set when the recovery has ended.
    recovered: Option<Recovery>,
    /// Set while `annealing` is the rehearsal.
    known: Option<Known>,
    residual: f64,
}

struct Known {
    scene: ArrayD<f32>,
    /// The recovery's error on held-out rows, over the root mean square of its tensor.
    relative_validation_error: f64,
}

impl<'a> PlugAndPlayRun<'a> {
    pub(super) fn new(solver: &'a PlugAndPlay, problem: &'a Measured<'a>) -> Result<Self> {
        let (held, [iterations, wanted]) =
            (held_out_rows(problem, solver.seed)?, Schedule::lengths(solver.scene, solver.quality));
        let measured = |values: &ndarray::Array1<f32>| rms(&(values + 0.0 * &problem.values));
        let rehearsal = if held.is_empty() {
            Err(Unestimated::TooFew)
        } else if measured(&problem.ones) < SEES_THE_MEAN * measured(&problem.energies.sqrt()) {
            Err(Unestimated::MeanUnseen)
        } else if has_large_gap(problem)? {
            Err(Unestimated::LargeGap)
        } else if solver.iterations < 3 * wanted {
            Err(Unestimated::CutShort)
        } else {
            Ok(wanted)
        };
        let schedule =
            Schedule::new(solver.scene, iterations.min(solver.iterations - rehearsal.unwrap_or(0)));
        let noise =
            solver.noise.map(|noise| (noise / problem.unit) as f32).or_else(|| Noise::of_blind_rows(problem));
        let mut annealing = Annealing::new(solver, problem, &problem.values, held, schedule, noise)?;
        if let Some(start) = &solver.start {
            Error::check_shape("the starting model", &start.shape(), problem.shape())?;
            annealing.start_from(
                start.to_dense()?.mapv(|value| ((value - problem.level) / problem.unit) as f32),
            )?;
        }
        let mut run =
            Self { solver, problem, annealing, rehearsal, recovered: None, known: None, residual: 0.0 };
        run.residual = run.relative(run.annealing.residual);
        Ok(run)
    }

    /// The data's units in one of the annealing's.
    fn scale(&self) -> f64 {
        self.problem.unit * f64::from(self.annealing.range)
    }

    fn relative(&self, residual: f32) -> f64 {
        let size = self.problem.size;
        f64::from(residual) * self.scale() / if size > 0.0 { size } else { 1.0 }
    }

    fn recovery(&self, tensor: ArrayD<f32>) -> Result<Recovery> {
        let (scale, offset) =
            (self.scale(), self.problem.level + self.problem.unit * f64::from(self.annealing.low));
        Ok(Recovery {
            residual: self.relative(self.annealing.misfit(&tensor)?),
            field: Field::new(
                self.problem.shape(),
                tensor.into_raw_vec_and_offset().0,
                Transform::new(0, vec![offset], vec![scale])?,
            )?,
            noise: scale * f64::from(self.annealing.noise.deviation()),
            validation_error: self.annealing.validation_error.map(|error| scale * f64::from(error)),
            estimated_error: self.rehearsal.and(Err(Unestimated::CutShort)),
        })
    }

    fn end_recovery(&mut self) -> Result<()> {
        let tensor = self.annealing.result()?;
        if self.annealing.unexplained() > NOTHING_PREDICTED {
            self.rehearsal = Err(Unestimated::NothingPredicted);
        }
        let scene = self
            .rehearsal
            .is_ok()
            .then(|| rehearsal::known_scene(self.problem, &tensor, self.solver.seed))
            .transpose()?;
        let recovery = self.recovery(tensor)?;
        if let (Some(scene), Ok(iterations), Some(error)) = (scene, self.rehearsal, recovery.validation_error)
        {
            let (noise, schedule) =
                (self.annealing.noise.deviation(), Schedule::new(self.solver.scene, iterations));
            let values = rehearsal::simulate(self.problem, &scene, noise, self.solver.seed)?;
            let held = self.annealing.release();
            self.annealing = Annealing::new(self.solver, self.problem, &values, held, schedule, Some(noise))?;
            self.known =
                Some(Known { scene, relative_validation_error: error / root_mean_square(&recovery.field) });
        }
        self.recovered = Some(recovery);
        Ok(())
    }

    fn end_rehearsal(&mut self, known: &Known) -> Result<()> {
        let (low, range, mut errors) = (self.annealing.low, self.annealing.range, self.annealing.result()?);
        Zip::from(&mut errors).and(&known.scene).for_each(|value, truth| *value -= (truth - low) / range);
        let conversion = rms(&errors) / self.annealing.validation_error.unwrap_or(f32::NAN);
        let estimate = if known.relative_validation_error > 0.0 {
            f64::from(conversion) * known.relative_validation_error
        } else {
            0.0
        };
        if let Some(recovery) = &mut self.recovered {
            recovery.estimated_error =
                Some(estimate).filter(|estimate| estimate.is_finite()).ok_or(Unestimated::NoResponse);
        }
        Ok(())
    }
}

impl Run for PlugAndPlayRun<'_> {
    type Model = Recovery;

    fn step(&mut self) -> Result<()> {
        self.annealing.step()?;
        if self.recovered.is_none() {
            self.residual = self.relative(self.annealing.residual);
        }
        if !self.annealing.is_finished() {
            return Ok(());
        }
        match self.known.take() {
            Some(known) => self.end_rehearsal(&known),
            None => self.end_recovery(),
        }
    }

    fn residual(&self) -> f64 {
        self.residual
    }

    fn model(&self) -> Result<Recovery> {
        self.recovered.clone().map_or_else(|| self.recovery(self.annealing.result()?), Ok)
    }

    /// The residual follows the schedule, and says nothing of progress.
    fn patience(&self) -> usize {
        usize::MAX
    }

    fn is_finished(&self) -> bool {
        self.annealing.is_finished()
    }
}
