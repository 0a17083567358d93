//! Where a contender makes its trials.

use std::rc::Rc;

use sensing::{Entries, Operator, Problem};
use solver_core::Solver;
use tensor_core::{Error, Factored, Model, Result};

use super::trial::{Setting, Trial, in_callers_units};
use crate::data::{Fit, Measurements, relative};
use crate::plan::Plan;
use crate::recipe::Structure;
use crate::search::split::Split;
use crate::session::{Effort, Session};
use crate::{Candidate, SolverKind, Tuning};

/// On a planted low rank, no other family's lowest ranks lead the right family's by this factor.
const FAR_AHEAD: f64 = 1.6;

/// Why a search cannot go on: an error, or the job's end by a limit or on request. Pass it on with `?`.
#[derive(Debug)]
pub struct Halt(pub(crate) Option<Error>);

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self(Some(error))
    }
}

pub(crate) type Step<T> = Result<T, Halt>;

/// What one contender has done.
#[derive(Default)]
pub(crate) struct Record {
    /// Its entry for the ensemble: its best trial, unless it has named another.
    pub(crate) best: Option<Trial>,
    /// Further entries.
    pub(crate) siblings: Vec<Trial>,
    /// In multiply-adds, about.
    pub(crate) work: f64,
    /// Whether its entry has the data's own rank, so that what it leaves is noise.
    pub(crate) is_conclusive: bool,
}

/// The folds of a job's data, on which a [`Contender`](crate::Contender) tries its settings.
pub struct Arena<'a, 's> {
    pub(crate) session: &'a mut Session<'s>,
    pub(crate) plan: &'a Plan<'a>,
    pub(crate) split: &'a Split<'a>,
    pub(crate) record: &'a mut Record,
    /// The best entry of the other contenders.
    pub(crate) rival: Option<&'a Trial>,
}

impl Arena<'_, '_> {
    /// The shape of the tensor.
    pub fn shape(&self) -> &[usize] {
        self.split.whole.shape()
    }

    /// Calls `fit` on the training data of each fold, and scores its models on the validation data.
    ///
    /// `warm` gives each call the model that an earlier trial has for that fold. If this trial is
    /// chosen, `fit` is called once more, on all the data and from one of its own models.
    pub fn attempt(
        &mut self,
        description: impl Into<String>,
        warm: Option<&Trial>,
        fit: impl Fn(&mut Fitting<'_, '_>) -> Result<Model> + 'static,
    ) -> Result<Trial, Halt> {
        self.attempt_as(SolverKind::External, description.into(), warm, fit)
    }

    pub(crate) fn attempt_as(
        &mut self,
        solver: SolverKind,
        description: String,
        warm: Option<&Trial>,
        fit: impl Fn(&mut Fitting<'_, '_>) -> Result<Model> + 'static,
    ) -> Step<Trial> {
        let stage = description.clone();
        let run =
            Rc::new(move |session: &mut Session<'_>, data: &dyn Measurements, start: Option<&Model>| {
                let mut fitting = Fitting { session, data, start, stage: &stage, last: None };
                let model = fit(&mut fitting)?;
                Error::check_shape("the contender's model", &model.shape(), data.shape())?;
                Ok(match fitting.last {
                    Some(last) => Fit { model, ..last },
                    None => Fit::direct(model),
                })
            });
        let again = run.clone();
        let setting = Setting {
            description,
            solver,
            tuning: Tuning::default(),
            recipe: None,
            refit: Rc::new(move |trial, session, whole| again(session, whole, Some(trial.model()))),
        };
        let folds = &self.split.folds;
        let trial = self.fit_folds(setting, |session, fold| {
            run(session, &*folds[fold].training, warm.map(|trial| &trial.fits()[fold].model))
        })?;
        // Nothing is known of the method, so an iteration counts as a sweep of a small CP model.
        let iterations: usize = trial.fits().iter().map(|fit| fit.history.len().max(1)).sum();
        self.record.work += iterations as f64 * Structure::Cp(8).work(self.split.whole);
        self.enter(&trial)?;
        Ok(trial)
    }

    /// Fits and scores a setting. If the job is ended meanwhile, the unfinished fit may still become its result.
    pub(crate) fn fit_folds(
        &mut self,
        setting: Setting,
        mut fit: impl FnMut(&mut Session<'_>, usize) -> Result<Fit>,
    ) -> Step<Trial> {
        let split = self.split;
        Trial::new(split, setting.clone(), |fold| {
            let fit = fit(self.session, fold)?;
            if self.session.interrupted.is_none() {
                return Ok(fit);
            }
            let validation = &*split.folds[fold].validation;
            let errors = validation.errors(&fit.model)?;
            let error = relative(validation.sum_of_squares(&errors)?, validation.norm());
            let [squares, energy] = in_callers_units(split, validation, &errors)?;
            if self.is_eligible(&setting) || self.session.incumbent.is_none() {
                self.session.offer(error, || setting.found(fit, split, relative(squares, energy.sqrt())))?;
            }
            Err(Halt(None))
        })
    }

    /// Lists a trial among the candidates, and makes it the contender's entry if it is its best.
    pub(crate) fn enter(&mut self, trial: &Trial) -> Result<()> {
        self.session
            .candidates
            .push(Candidate { description: trial.setting.description.clone(), error: trial.reported_error });
        if trial.error.is_finite() && self.is_eligible(&trial.setting) {
            self.session.offer(trial.error, || trial.found(trial.fits()[0].clone(), self.split))?;
            if self.record.best.as_ref().is_none_or(|best| beats(self.session, self.split, trial, best)) {
                self.record.best = Some(trial.clone());
            }
        }
        Ok(())
    }

    /// A trial at another rank than the one asked for is only a means to an end.
    fn is_eligible(&self, setting: &Setting) -> bool {
        let own = setting.recipe.as_ref().map(|recipe| &recipe.structure);
        self.plan.structure.as_ref().is_none_or(|asked| own == Some(asked))
    }

    pub(crate) fn is_exact(&self, trial: &Trial) -> bool {
        self.session.is_exact(trial.error)
    }

    /// Whether this contender's own entry is exact.
    pub(crate) fn is_solved(&self) -> bool {
        self.record.best.as_ref().is_some_and(|best| self.is_exact(best))
    }

    /// Another contender's entry that leaves nothing to gain but simplicity.
    pub(crate) fn exact_rival(&self) -> Option<&Trial> {
        self.rival.filter(|rival| self.is_exact(rival))
    }

    /// The CP and Tucker families each look for the other's form inside an exact model of their own.
    pub(crate) fn has_simplest_rival(&self) -> bool {
        matches!(self.exact_rival().and_then(Trial::structure), Some(Structure::Tucker(_) | Structure::Cp(_)))
    }

    /// Whether kriging will follow and has neighbours to go on. A model is then only its start, and an exact rank is of no use.
    pub(crate) fn is_for_kriging(&self) -> Result<bool> {
        Ok(self.plan.kriges() && self.split.variogram()?.is_smooth())
    }

    /// Whether this is data for kriging, and a rival that is not exact is far ahead on it.
    pub(crate) fn is_outdone(&self, trial: &Trial) -> Result<bool> {
        Ok(self.rival.is_some_and(|rival| !self.is_exact(rival) && FAR_AHEAD * rival.error < trial.error)
            && self.is_for_kriging()?)
    }

    /// The training data must determine it, and it must be simpler than a rival that is exact.
    pub(crate) fn is_worth_trying(&self, structure: &Structure) -> bool {
        let size = structure.degrees_of_freedom(self.shape());
        self.split.folds.iter().all(|fold| size <= fold.training.count())
            && self.exact_rival().is_none_or(|rival| size < degrees_of_freedom(rival, self.shape()))
    }
}

fn degrees_of_freedom(trial: &Trial, shape: &[usize]) -> usize {
    trial.structure().map_or(usize::MAX, |structure| structure.degrees_of_freedom(shape))
}

/// Of two exact trials the simpler is better, and otherwise the more accurate.
pub(super) fn beats(session: &Session<'_>, split: &Split<'_>, trial: &Trial, other: &Trial) -> bool {
    if session.is_exact(trial.error) && session.is_exact(other.error) {
        return degrees_of_freedom(trial, split.whole.shape())
            < degrees_of_freedom(other, split.whole.shape());
    }
    trial.error < other.error
}

/// One fit that [`Arena::attempt`] asks for.
///
/// The values may have been rescaled, and the search maps the model back. In a distributed run they are this process's share.
pub struct Fitting<'a, 's> {
    session: &'a mut Session<'s>,
    data: &'a dyn Measurements,
    start: Option<&'a Model>,
    stage: &'a str,
    last: Option<Fit>,
}

impl<'a> Fitting<'a, '_> {
    /// The data, in any job.
    pub fn problem(&self) -> Result<Problem<dyn Operator + 'a>> {
        self.data.as_problem()
    }

    /// The data, if the job is completion.
    pub fn entries(&self) -> Option<&'a Problem<Entries>> {
        self.data.entries()
    }

    /// A model to start from, if there is one.
    pub fn start(&self) -> Option<&'a Model> {
        self.start
    }

    /// Runs a solver under the job's limits and its observer.
    pub fn solve<P: ?Sized, S: Solver<P>>(&mut self, solver: &S, problem: &P) -> Result<Model>
    where
        S::Model: Into<Model>,
    {
        let fit = self.session.solve(
            self.stage,
            solver,
            problem,
            Effort { min_improvement: 1e-3, ..Effort::FULL },
        )?;
        let model = fit.model.clone();
        self.last = Some(fit);
        Ok(model)
    }
}
