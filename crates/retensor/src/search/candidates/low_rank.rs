//! Trials of the stock low-rank models, and their refits.

use std::ops::ControlFlow;
use std::rc::Rc;

use ndarray::s;
use tensor_core::{Cp, Model, Result, Tucker};

use crate::Warning;
use crate::data::{Fit, Measurements};
use crate::recipe::{Recipe, Structure, feasible_tucker_ranks};
use crate::search::halving::{Arena, Setting, Step, Trial};
use crate::search::split::Fold;
use crate::session::{Effort, Session};

/// Iterations without a better validation error after which early stopping ends a run.
const PATIENCE: usize = 8;
/// A term below this share of the model's error is one that the ridge has removed.
const REMOVED: f64 = 1e-3;

/// How a trial runs.
#[derive(Clone, Copy)]
pub(super) enum Pace {
    Plain(Effort),
    /// Check the validation error at every iteration, and keep the best model seen.
    EarlyStopping(Effort),
}

/// A run that goes on while it converges, which on real data is only briefly.
pub(super) const TRIAL_PACE: Pace = Pace::Plain(Effort { iterations: 400, min_improvement: 0.02 });

impl Arena<'_, '_> {
    /// Fits a recipe on every fold and enters it. The first folds start from `warm`.
    pub(super) fn try_recipe(&mut self, recipe: Recipe, warm: &[Fit], pace: Pace) -> Step<Trial> {
        let trial = self.fit_recipe(recipe, warm, pace)?;
        self.enter(&trial)?;
        Ok(trial)
    }

    /// The same, without entering it.
    pub(super) fn fit_recipe(&mut self, recipe: Recipe, warm: &[Fit], pace: Pace) -> Step<Trial> {
        let (folds, mut work) = (&self.split.folds, 0.0);
        let trial = self.fit_folds(self.setting(&recipe), |session, index| {
            let (fold, earlier) = (&folds[index], warm.get(index));
            let (start, before) = (earlier.map(|fit| fit.model.clone()), session.iterations);
            let fit = match pace {
                Pace::Plain(effort) => session.run(&*fold.training, &recipe, start, effort, None),
                Pace::EarlyStopping(effort) => stop_early(session, fold, &recipe, start, effort),
            }?;
            work += (session.iterations - before) as f64 * recipe.structure.work(&*fold.training);
            Ok(fit.following(earlier.map_or(&[], |fit| &fit.history)))
        });
        self.record.work += work;
        trial
    }

    pub(super) fn setting(&self, recipe: &Recipe) -> Setting {
        let (own, is_given) = (recipe.clone(), self.plan.structure.is_some());
        Setting {
            description: recipe.to_string(),
            solver: recipe.solver,
            tuning: recipe.tuning.clone(),
            recipe: Some(recipe.clone()),
            refit: Rc::new(move |trial, session, whole| refit(trial, own.clone(), is_given, session, whole)),
        }
    }

    /// The model of an interrupted search, if it is of this kind, as the first fold's start.
    /// It has not seen that fold's validation data, but may have seen the other folds'.
    pub(super) fn resumed(&self, kind: &str) -> Vec<Fit> {
        let is_fit = |model: &&Model| model.name() == kind && self.split.transform == Default::default();
        self.plan.options.start.iter().filter(is_fit).cloned().map(Fit::direct).collect()
    }
}

fn stop_early(
    session: &mut Session<'_>,
    fold: &Fold<'_>,
    recipe: &Recipe,
    start: Option<Model>,
    effort: Effort,
) -> Result<Fit> {
    let (mut best, mut last_error): (Option<(f64, usize, Model)>, f64) = (None, 0.0);
    let mut watcher = |record: solver_core::Record, model: &dyn Fn() -> Result<Model>| {
        let model = model()?;
        last_error = fold.validation.residual(&model)?;
        match &best {
            Some((error, iteration, _)) if *error <= last_error => {
                if record.iteration >= iteration + PATIENCE.max(iteration / 4) {
                    return Ok(ControlFlow::Break(()));
                }
            }
            _ => best = Some((last_error, record.iteration, model)),
        }
        Ok(ControlFlow::Continue(()))
    };
    let mut fit = session.run(&*fold.training, recipe, start, effort, Some(&mut watcher))?;
    // A difference within the validation error's own scatter is no sign of overfitting.
    let margin = 1.0 + 1.0 / (fold.validation.count() as f64).sqrt();
    let Some((_, iteration, model)) = best.filter(|(error, ..)| last_error > margin * error) else {
        return Ok(fit);
    };
    fit.history.truncate(iteration + 1);
    Ok(Fit { model, stopped_early: true, ..fit })
}

/// The CP model without the terms that the ridge has removed. `error` is its relative error on `data`.
pub(super) fn living_terms(model: &Cp, error: f64, data: &dyn Measurements) -> Result<Cp> {
    let entries: f64 = data.shape().iter().map(|&size| size as f64).product();
    let noise = error * data.norm() * (entries / data.count() as f64).sqrt();
    let living = model.weights().iter().filter(|&&weight| weight > REMOVED * noise).count().max(1);
    Cp::new(
        model.weights().slice(s![..living]).to_owned(),
        model.factors().iter().map(|factor| factor.slice(s![.., ..living]).to_owned()).collect(),
    )
}

/// A model that was stopped early, or that rests on a penalty, takes only the few steps that bring the validation data in.
fn refit(
    trial: &Trial,
    mut recipe: Recipe,
    is_given: bool,
    session: &mut Session<'_>,
    whole: &dyn Measurements,
) -> Result<Fit> {
    // Models from different seeds start from different folds, which keeps their errors apart.
    let fit = &trial.fits()[(recipe.seed % trial.fits().len() as u64) as usize];
    let (asked, mut start) = (recipe.structure.clone(), fit.model.clone());
    let stopped_early = trial.fits().iter().any(|fit| fit.stopped_early);
    if let (Model::Cp(model), Some(_), false) = (&fit.model, recipe.tuning.ridge, is_given) {
        let living = living_terms(model, trial.error, whole)?;
        recipe.structure = Structure::Cp(living.rank().max(1 + usize::from(recipe.tuning.centred)));
        start = living.into();
    }
    if let (Model::Tucker(model), true) = (&fit.model, stopped_early) {
        recipe.structure =
            Structure::Tucker(feasible_tucker_ranks(model.trimmed(1e-14)?.ranks().to_vec(), whole.shape()));
    }
    let mut effort = match (stopped_early, recipe.tuning.ridge) {
        (true, _) => Effort { iterations: 3, ..Effort::FULL },
        (_, Some(_)) => Effort { iterations: 5, min_improvement: 1e-3 },
        _ if session.is_exact(trial.error) => Effort::FULL,
        _ => Effort { iterations: 15, min_improvement: 1e-4 },
    };
    if is_given {
        effort.iterations = effort
            .iterations
            .min(session.iteration_limit().saturating_sub(fit.history.len().saturating_sub(1)));
    }
    let mut refitted = session.run(whole, &recipe, Some(start), effort, None)?.following(&fit.history);
    if let (Structure::Tucker(asked), true) = (&asked, is_given && asked != recipe.structure) {
        session.warnings.push(Warning::RankLowered { used: refitted.model.ranks() });
        refitted.model = Tucker::try_from(refitted.model)?.padded(asked)?.into();
    }
    Ok(refitted)
}
