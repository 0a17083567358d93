//! The order of a search, and the final fit on all the data.

use ndarray::Array1;
use solver_core::StopReason;
use tensor_core::{Model, Result, Tucker};

use super::ladder::RUNG;
use super::regularize::living_terms;
use super::{Fold, Halt, Pace, Search, Step, Trial};
use crate::data::{Fit, Measurements};
use crate::plan::Plan;
use crate::recipe::{Recipe, Structure, feasible_tucker_ranks};
use crate::session::{Effort, Session};
use crate::{Candidate, ModelKind, Warning};

/// What the kind and amount of data allow.
pub(crate) struct Limits {
    pub(crate) cp_rank: usize,
    /// Zero leaves the tubal model out.
    pub(crate) tubal_rank: usize,
    /// The number of CP terms at which the regularized search fits its budget.
    pub(crate) affordable_rank: usize,
    /// Whether the CP and LL1 solver takes penalties.
    pub(crate) regularizes: bool,
    /// The norm of the data about its mean, relative to its own.
    pub(crate) spread: f64,
}

/// The model that a job ends with.
pub(crate) struct Found {
    pub(crate) recipe: Recipe,
    pub(crate) fit: Fit,
    pub(crate) held_out_error: Option<f64>,
    pub(crate) evidence: Option<Evidence>,
}

/// What lies behind the held-out error of a finished search over ranks.
pub(crate) struct Evidence {
    /// This process's held-out errors, fold after fold.
    pub(crate) errors: Array1<f64>,
    /// A model too simple to follow anomalies.
    pub(crate) rigid: Model,
}

impl From<(Recipe, Fit)> for Found {
    fn from((recipe, fit): (Recipe, Fit)) -> Self {
        Self { recipe, fit, held_out_error: None, evidence: None }
    }
}

/// Chooses what the plan leaves open, and fits it to all the data.
pub(crate) fn solve(
    session: &mut Session<'_>,
    plan: &Plan<'_>,
    whole: &dyn Measurements,
    folds: &[Fold<'_>],
    limits: &Limits,
) -> Result<Found> {
    if let Some(structure) = &plan.structure {
        let (measurements, degrees_of_freedom) = (whole.count(), structure.degrees_of_freedom(whole.shape()));
        if measurements < degrees_of_freedom
            && plan.options.solver != Some(crate::SolverKind::Tnn)
            && plan.options.tuning.ridge.is_none()
        {
            session.warnings.push(Warning::Underdetermined { measurements, degrees_of_freedom });
        }
    }
    if folds.is_empty() {
        let smallest = || match plan.kinds[0] {
            ModelKind::Cp => Structure::Cp(1),
            ModelKind::Tubal => Structure::Tubal(1),
            ModelKind::Ll1 => Structure::Ll1(vec![1; plan.term_count().unwrap_or(1)]),
            _ => Structure::Tucker(vec![1; whole.shape().len()]),
        };
        let structure = plan.structure.clone().or_else(|| plan.plain_start().is_none().then(smallest));
        return session.run_as_asked(plan, whole, structure.as_ref()).map(Found::from);
    }
    session.searching = true;
    let mut search = Search { session, plan, whole, folds, limits, best: None, first: None };
    let outcome = match &plan.structure {
        Some(structure) => search.at_given_rank(structure),
        None => search.among_models(),
    };
    let pool = match outcome {
        Ok(pool) => pool,
        Err(Halt::Interrupted) => Vec::new(),
        Err(Halt::Failed(error)) => return Err(error),
    };
    search.conclude(&pool)
}

impl Plan<'_> {
    /// Whether anything is left to choose or to check on held-out data.
    pub(crate) fn holds_out(&self) -> bool {
        self.plain_start().is_none() && (self.structure.is_none() || self.options.solver.is_none())
    }
}

impl Search<'_, '_> {
    /// The model of an interrupted search, if it is of this kind, as the first fold's start.
    /// It has not seen that fold's held-out data, but may have seen the other folds'.
    pub(super) fn resumed(&self, kind: &str) -> Vec<Fit> {
        let start = self.plan.options.start.iter().filter(|model| model.name() == kind);
        start
            .map(|model| Fit {
                model: model.clone(),
                stop_reason: StopReason::Cancelled,
                history: Vec::new(),
            })
            .collect()
    }

    fn at_given_rank(&mut self, structure: &Structure) -> Step<Vec<Trial>> {
        let (recipe, warm) =
            (self.plan.default_recipe(structure.clone()), self.resumed(structure.kind().name()));
        if !self.limits.regularizes || !matches!(structure, Structure::Cp(_) | Structure::Ll1(_)) {
            let pace = if matches!(structure, Structure::Tucker(_)) { Pace::Watched } else { Pace::Plain };
            return self
                .attempt_from(recipe, &warm, pace(Effort { min_improvement: 1e-4, ..Effort::FULL }))
                .map(|_| Vec::new());
        }
        let plain = self.attempt_from(
            recipe.clone(),
            &warm,
            Pace::Plain(Effort { min_improvement: 0.005, ..Effort::FULL }),
        )?;
        if self.is_solved() || plain.fits[0].stop_reason == StopReason::IterationLimit {
            return Ok(Vec::new());
        }
        // A local minimum often has one term too few where it matters. Spare terms lead out of it.
        let detour = match structure {
            Structure::Cp(rank) => {
                Some(self.attempt(self.plan.default_recipe(Structure::Cp(rank + 2)), Some(&plain), RUNG)?)
            }
            _ => None,
        };
        self.attempt(Recipe { seed: recipe.seed.wrapping_add(1), ..recipe }, detour.as_ref(), RUNG)?;
        if let Some(best) = self.best.clone().filter(|best| !self.is_exact(best)) {
            self.tune(&best)?;
        }
        Ok(Vec::new())
    }

    /// Returns the finalists, which may be averaged.
    fn among_models(&mut self) -> Step<Vec<Trial>> {
        let allows = |kind| self.plan.kinds.contains(&kind);
        let (mut pool, mut plain_cp) = (Vec::new(), None);
        if self.plan.kinds == [ModelKind::Ll1] {
            let best = self.climb_ll1()?;
            if !self.is_solved() {
                self.tune(&best)?;
            }
        }
        if allows(ModelKind::Tucker) {
            pool.push(self.grow_tucker()?);
            if self.is_solved() && allows(ModelKind::Cp) {
                self.simplify_to_cp(&pool[0])?;
            }
        }
        if allows(ModelKind::Cp) && !self.is_solved() {
            let (trial, has_peaked) = self.climb(ModelKind::Cp)?;
            plain_cp = Some((
                trial.error,
                if has_peaked { trial.fits[0].model.ranks()[0] } else { self.limits.affordable_rank },
            ));
            pool.push(trial);
        }
        let exact_rival = self.exact_size();
        if allows(ModelKind::Tubal)
            && self.limits.tubal_rank > 0
            && (pool.is_empty() || self.is_worth_trying(&Structure::Tubal(1), exact_rival))
        {
            pool.push(self.climb(ModelKind::Tubal)?.0);
        }
        if let Some((error, rank)) = plain_cp.filter(|_| self.limits.regularizes && !self.is_solved()) {
            let tuned = self.tune_with_many_terms(error, rank)?;
            let is_contender =
                self.best.as_ref().is_some_and(|best| tuned.damped_error < 1.05 * best.damped_error);
            if self.may_average() && is_contender {
                pool.extend(self.siblings(&tuned)?);
            }
            pool.push(tuned);
        }
        Ok(pool)
    }

    fn may_average(&self) -> bool {
        let options = self.plan.options;
        options.model == ModelKind::Auto && options.solver.is_none() && !self.is_solved()
    }

    fn conclude(mut self, pool: &[Trial]) -> Result<Found> {
        let best = self.best.take().ok_or(tensor_core::Error::NoMeasurements)?;
        let first = best.fits[0].clone();
        if self.session.interrupted.is_some()
            || (self.plan.structure.is_some() && first.stop_reason == StopReason::IterationLimit)
        {
            return Ok(Found { held_out_error: Some(best.error), ..(best.recipe, first).into() });
        }
        self.session.searching = false;
        if self.plan.options.solver.is_some_and(|solver| solver != best.recipe.solver) {
            self.session.leader = None;
            return self
                .session
                .run_as_asked(self.plan, self.whole, Some(&best.recipe.structure))
                .map(Found::from);
        }
        let blend =
            if self.may_average() && !self.is_exact(&best) { self.blend(pool, best.error)? } else { None };
        let (members, error) = blend.unwrap_or_else(|| (vec![(1.0, &best)], best.error));
        if members.len() > 1 {
            self.session
                .candidates
                .push(Candidate { description: format!("average of {} models", members.len()), error });
        }
        let history = members[0].1.fits[0].history.clone();
        // Members start from different folds, which keeps their errors apart.
        let refits = members.iter().enumerate().map(|(index, &(weight, trial))| {
            self.refit(weight, trial, &trial.fits[index % trial.fits.len()])
        });
        let refits = refits.collect::<Result<Vec<_>>>()?;
        let (mut recipe, mut fit) = self.session.run_members(self.whole, refits)?;
        recipe.tuning = members
            .iter()
            .map(|(_, trial)| &trial.recipe.tuning)
            .find(|tuning| tuning.ridge.is_some())
            .cloned()
            .unwrap_or_default();
        if let Some(Structure::Tucker(asked)) =
            self.plan.structure.as_ref().filter(|asked| **asked != recipe.structure)
        {
            self.session.warnings.push(Warning::RankLowered { used: fit.model.ranks() });
            fit.model = Tucker::try_from(fit.model)?.padded(asked)?.into();
        }
        let errors = members
            .iter()
            .fold(Array1::zeros(best.errors.len()), |sum, (weight, trial)| sum + *weight * &trial.errors);
        let evidence =
            self.first.filter(|_| self.plan.structure.is_none()).map(|rigid| Evidence { errors, rigid });
        Ok(Found { recipe, fit: fit.following(&history), held_out_error: Some(error), evidence })
    }

    /// How to carry a trial over to all the data. A model that was stopped early, or that rests on
    /// a penalty, takes only the few steps that bring the held-out data in.
    fn refit(&self, weight: f64, trial: &Trial, fit: &Fit) -> Result<(f64, Recipe, Model, Effort)> {
        let (mut recipe, mut start) = (trial.recipe.clone(), fit.model.clone());
        match &fit.model {
            Model::Cp(model) if self.plan.structure.is_none() && recipe.tuning.ridge.is_some() => {
                start = living_terms(model, self.error_norm(trial.error))?.into();
                recipe.structure =
                    Structure::Cp(start.ranks()[0].max(1 + usize::from(recipe.tuning.centred)));
            }
            Model::Tucker(model) if trial.stopped_early => {
                recipe.structure = Structure::Tucker(feasible_tucker_ranks(
                    model.trimmed(1e-14)?.ranks().to_vec(),
                    self.whole.shape(),
                ));
            }
            _ => {}
        }
        let mut effort = match (trial.stopped_early, recipe.tuning.ridge) {
            (true, _) => Effort { iterations: 3, ..Effort::FULL },
            (_, Some(_)) => Effort { iterations: 5, min_improvement: 1e-3 },
            _ if self.is_exact(trial) => Effort::FULL,
            _ if weight < 1.0 => Effort { iterations: 4, ..Effort::FULL },
            _ => Effort { iterations: 15, min_improvement: 1e-4 },
        };
        if self.plan.structure.is_some() {
            effort.iterations = effort
                .iterations
                .min(self.session.iteration_limit().saturating_sub(fit.history.len().saturating_sub(1)));
        }
        Ok((weight, recipe, start, effort))
    }
}
