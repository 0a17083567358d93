//! Choosing a model on held-out data.
//!
//! Every decision rests on errors summed over all processes and on counts of iterations, never on
//! the clock, so one seed gives one result.

mod blend;
mod ladder;
mod regularize;
mod strategy;
mod tucker;

use std::ops::ControlFlow;

use ndarray::Array1;
pub(crate) use strategy::{Found, Limits, solve};
use tensor_core::{Error, Model, Result};

use crate::Candidate;
use crate::data::{Fit, Measurements, relative};
use crate::plan::Plan;
use crate::recipe::Recipe;
use crate::session::{Effort, Session};

/// Iterations without a better held-out error after which a watched run ends.
const WATCH_PATIENCE: usize = 8;

/// An error this many times the typical one is an outlier.
const OUTLIER: f64 = 5.0;

/// One split of the data.
pub(crate) struct Fold<'a> {
    pub(crate) training: Box<dyn Measurements + 'a>,
    pub(crate) held_out: Box<dyn Measurements + 'a>,
}

/// A recipe fitted on every fold.
#[derive(Clone)]
struct Trial {
    recipe: Recipe,
    fits: Vec<Fit>,
    /// This process's held-out errors, fold after fold.
    errors: Array1<f64>,
    /// The relative held-out error over all folds and processes.
    error: f64,
    /// The same with the largest errors damped, so that one outlier cannot steer small decisions.
    damped_error: f64,
    /// Whether going on would have made the held-out error worse.
    stopped_early: bool,
}

/// Why a search cannot go on.
enum Halt {
    Interrupted,
    Failed(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

type Step<T> = Result<T, Halt>;

/// How a trial runs.
#[derive(Clone, Copy)]
enum Pace {
    Plain(Effort),
    /// Check the held-out error at every iteration, and keep the best model seen.
    Watched(Effort),
}

struct Search<'a, 's> {
    session: &'a mut Session<'s>,
    plan: &'a Plan<'a>,
    whole: &'a dyn Measurements,
    folds: &'a [Fold<'a>],
    limits: &'a Limits,
    /// The best trial so far that has the rank asked for.
    best: Option<Trial>,
    /// The first model tried, which is of very low rank unless the caller gave the rank.
    first: Option<Model>,
}

impl Search<'_, '_> {
    fn held_out_norm(&self) -> f64 {
        self.folds.iter().map(|fold| fold.held_out.norm().powi(2)).sum::<f64>().sqrt()
    }

    fn error_of(&self, errors: &Array1<f64>) -> Result<f64> {
        Ok(relative(self.whole.sum_of_squares(errors)?, self.held_out_norm()))
    }

    /// Huber's loss: beyond a few times their root mean square, errors count in proportion to their size.
    fn damped_error_of(&self, errors: &Array1<f64>) -> Result<f64> {
        let count: usize = self.folds.iter().map(|fold| fold.held_out.count()).sum();
        let knee = OUTLIER * (self.whole.sum_of_squares(errors)? / count as f64).sqrt();
        self.error_of(&errors.mapv(|error| {
            if error.abs() > knee { (knee * (2.0 * error.abs() - knee)).sqrt() } else { error }
        }))
    }

    /// Whether a trial predicts the held-out data to about the tolerance, so that there is nothing left to choose.
    fn is_exact(&self, trial: &Trial) -> bool {
        let slack = if self.plan.options.tolerance.is_some() { 3.0 } else { 300.0 };
        trial.error <= slack * self.session.tolerance
    }

    fn is_solved(&self) -> bool {
        self.exact_size().is_some()
    }

    /// The degrees of freedom of the best trial, if it is exact.
    fn exact_size(&self) -> Option<usize> {
        self.best
            .as_ref()
            .filter(|best| self.is_exact(best))
            .map(|best| best.recipe.structure.degrees_of_freedom(self.whole.shape()))
    }

    /// Whether trials are cheap enough to try more of them.
    fn is_small(&self) -> bool {
        self.whole.count() < 20_000
    }

    fn fits_the_data(&self, structure: &crate::recipe::Structure) -> bool {
        self.folds
            .iter()
            .all(|fold| structure.degrees_of_freedom(self.whole.shape()) <= fold.training.count())
    }

    /// Fits a recipe on every fold, from `warm`'s models if given.
    fn attempt(&mut self, recipe: Recipe, warm: Option<&Trial>, pace: Pace) -> Step<Trial> {
        self.attempt_from(recipe, warm.map(|trial| trial.fits.as_slice()).unwrap_or_default(), pace)
    }

    fn attempt_from(&mut self, recipe: Recipe, warm: &[Fit], pace: Pace) -> Step<Trial> {
        let (mut fits, mut errors, mut stopped_early) = (Vec::new(), Vec::new(), false);
        for (index, fold) in self.folds.iter().enumerate() {
            let earlier = warm.get(index);
            let (fit, early) = self.fit_fold(fold, &recipe, earlier.map(|fit| fit.model.clone()), pace)?;
            let fit = fit.following(earlier.map_or(&[], |fit| &fit.history));
            if self.session.interrupted.is_some() {
                return Err(self.salvage(index, recipe, fit)?);
            }
            errors.extend(fold.held_out.errors(&fit.model)?);
            fits.push(fit);
            stopped_early |= early;
        }
        let errors = Array1::from(errors);
        let trial = Trial {
            error: self.error_of(&errors)?,
            damped_error: self.damped_error_of(&errors)?,
            recipe,
            fits,
            errors,
            stopped_early,
        };
        self.session.candidates.push(Candidate { description: trial.recipe.to_string(), error: trial.error });
        self.first.get_or_insert_with(|| trial.fits[0].model.clone());
        let is_allowed = self.plan.structure.as_ref().is_none_or(|asked| *asked == trial.recipe.structure);
        if is_allowed && self.best.as_ref().is_none_or(|best| trial.error < best.error) {
            self.crown(trial.clone());
        }
        Ok(trial)
    }

    fn crown(&mut self, trial: Trial) {
        self.session.leader = Some((trial.error, trial.fits[0].model.clone(), trial.recipe.tuning.clone()));
        self.best = Some(trial);
    }

    /// Keeps an interrupted fit if it beats the best trial on its own fold.
    fn salvage(&mut self, index: usize, recipe: Recipe, fit: Fit) -> Result<Halt> {
        let held_out = &self.folds[index].held_out;
        let error = held_out.residual(&fit.model)?;
        let rival = self.best.as_ref().map(|best| held_out.residual(&best.fits[index].model)).transpose()?;
        let is_allowed = self.plan.structure.as_ref().is_none_or(|asked| *asked == recipe.structure);
        if rival.is_none_or(|rival| is_allowed && error < rival) {
            self.crown(Trial {
                recipe,
                fits: vec![fit],
                errors: Array1::zeros(0),
                error,
                damped_error: error,
                stopped_early: false,
            });
        }
        Ok(Halt::Interrupted)
    }

    fn fit_fold(
        &mut self,
        fold: &Fold<'_>,
        recipe: &Recipe,
        start: Option<Model>,
        pace: Pace,
    ) -> Result<(Fit, bool)> {
        let effort = match pace {
            Pace::Plain(effort) => {
                return Ok((self.session.run(&*fold.training, recipe, start, effort, None)?, false));
            }
            Pace::Watched(effort) => effort,
        };
        let (mut best, mut last_error): (Option<(f64, usize, Model)>, f64) = (None, 0.0);
        let mut watcher = |record: solver_core::Record, model: &dyn Fn() -> Result<Model>| {
            let model = model()?;
            last_error = fold.held_out.residual(&model)?;
            match &best {
                Some((error, iteration, _)) if *error <= last_error => {
                    return Ok(if record.iteration >= iteration + WATCH_PATIENCE.max(iteration / 4) {
                        ControlFlow::Break(())
                    } else {
                        ControlFlow::Continue(())
                    });
                }
                _ => best = Some((last_error, record.iteration, model)),
            }
            Ok(ControlFlow::Continue(()))
        };
        let mut fit = self.session.run(&*fold.training, recipe, start, effort, Some(&mut watcher))?;
        // A difference within the held-out error's own scatter is no sign of overfitting.
        let margin = 1.0 + 1.0 / (fold.held_out.count() as f64).sqrt();
        let Some((_, iteration, model)) = best.filter(|(error, ..)| last_error > margin * error) else {
            return Ok((fit, false));
        };
        fit.history.truncate(iteration + 1);
        Ok((Fit { model, ..fit }, true))
    }
}
