//! The clock, the limits and the observer that all the runs of one job share.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use priors::Recovery;
use solver_core::{Cancel, Driver, Progress, Record, Solution, Solver, StopReason};
use tensor_core::{Average, Model, Result, Transform};

use crate::data::{Fit, Fittable, Launch, Watcher};
use crate::plan::Plan;
use crate::recipe::{Recipe, Structure};
use crate::{Candidate, Options, Outcome, SolverKind, Tuning, Update, Warning};

const DEFAULT_MAX_ITERATIONS: usize = 1000;
/// A small validation set can put the estimate below the residual by chance, but not below this share of it.
const LUCKY: f64 = 0.5;
/// A residual below this is that of single precision.
const ROUNDING: f64 = 1e-6;

/// How long a run may go on, within the caller's limits.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    pub(crate) iterations: usize,
    pub(crate) min_improvement: f64,
}

impl Effort {
    /// To the end, or to the caller's limit.
    pub(crate) const FULL: Self = Self { iterations: usize::MAX, min_improvement: 1e-5 };
}

/// A job's result, in the caller's units.
#[derive(Clone)]
pub(crate) struct Found {
    pub(crate) fit: Fit,
    pub(crate) solver: SolverKind,
    pub(crate) tuning: Tuning,
    pub(crate) estimated_error: Option<f64>,
    /// The same setting's models of the first folds, which have not seen those folds' held-out entries.
    pub(crate) fold_models: Vec<Model>,
}

impl From<(Recipe, Fit)> for Found {
    fn from((recipe, fit): (Recipe, Fit)) -> Self {
        Self {
            fit,
            solver: recipe.solver,
            tuning: recipe.tuning,
            estimated_error: None,
            fold_models: Vec::new(),
        }
    }
}

/// The result if a search were ended now, and its validation error on the scale that the search is using.
pub(crate) struct Incumbent {
    error: f64,
    pub(crate) found: Found,
}

/// The incumbent, the candidates and the warnings of an earlier search.
pub(crate) struct Earlier(Option<Incumbent>, Vec<Candidate>, Vec<Warning>);

pub(crate) struct Session<'a> {
    options: &'a Options,
    began: Instant,
    in_observer: Duration,
    /// The caller's handle and the caller's observer both end the job through this one.
    cancel: Cancel,
    pub(crate) tolerance: f64,
    /// Set once the job must end. It comes from the driver alone, so that all processes agree on it.
    pub(crate) interrupted: Option<StopReason>,
    /// Whether a search is under way, and its incumbent if it has one.
    pub(crate) searching: bool,
    pub(crate) incumbent: Option<Incumbent>,
    /// From the scale of a run outside a search to the caller's.
    pub(crate) transform: Transform,
    /// Those of all runs so far, each start counted as one.
    pub(crate) iterations: usize,
    pub(crate) candidates: Vec<Candidate>,
    pub(crate) warnings: Vec<Warning>,
}

impl<'a> Session<'a> {
    pub(crate) fn new(options: &'a Options) -> Self {
        Self {
            options,
            began: Instant::now(),
            in_observer: Duration::ZERO,
            cancel: Cancel::new(),
            tolerance: options.tolerance.unwrap_or(1e-10),
            interrupted: None,
            searching: false,
            incumbent: None,
            transform: Transform::default(),
            iterations: 0,
            candidates: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Clears what a search has left, for another one. [`go_back`](Self::go_back) restores it.
    pub(crate) fn begin_again(&mut self) -> Earlier {
        Earlier(
            self.incumbent.take(),
            std::mem::take(&mut self.candidates),
            std::mem::take(&mut self.warnings),
        )
    }

    pub(crate) fn go_back(&mut self, earlier: Earlier) {
        Earlier(self.incumbent, self.candidates, self.warnings) = earlier;
        self.searching = false;
    }

    /// Does work that leaves no mark on the job's result.
    pub(crate) fn aside<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let (earlier, transform) = (self.begin_again(), std::mem::take(&mut self.transform));
        let result = work(self);
        self.go_back(earlier);
        self.transform = transform;
        result
    }

    fn elapsed(&self) -> Duration {
        self.began.elapsed().saturating_sub(self.in_observer)
    }

    pub(crate) fn iteration_limit(&self) -> usize {
        self.options.max_iterations.unwrap_or(DEFAULT_MAX_ITERATIONS)
    }

    /// Whether a validation error is about the tolerance, so that there is nothing left to gain.
    pub(crate) fn is_exact(&self, error: f64) -> bool {
        // The default tolerance is near rounding error, where the error between the entries lags further behind the residual.
        error <= self.tolerance * if self.options.tolerance.is_some() { 3.0 } else { 300.0 }
    }

    /// Makes a result the incumbent if its validation error is the least so far.
    pub(crate) fn offer(&mut self, error: f64, found: impl FnOnce() -> Result<Found>) -> Result<()> {
        if self.incumbent.as_ref().is_none_or(|incumbent| error < incumbent.error) {
            self.incumbent = Some(Incumbent { error, found: found()? });
        }
        Ok(())
    }

    /// Runs one recipe.
    pub(crate) fn run(
        &mut self,
        data: &dyn Fittable,
        recipe: &Recipe,
        start: Option<Model>,
        effort: Effort,
        watcher: Option<&mut Watcher<'_>>,
    ) -> Result<Fit> {
        self.drive(&recipe.to_string(), &recipe.tuning, effort, watcher, |driver, watcher| {
            data.fit(recipe, start, driver, watcher)
        })
    }

    /// Runs any solver.
    pub(crate) fn solve<P: ?Sized, S: Solver<P>>(
        &mut self,
        stage: &str,
        solver: &S,
        problem: &P,
        effort: Effort,
    ) -> Result<Fit>
    where
        S::Model: Into<Model>,
    {
        let tuning = Tuning { provisional: false, ..self.options.tuning.clone() };
        self.drive(stage, &tuning, effort, None, |driver, watcher| {
            Launch { start: None, driver, watcher }.run_as_it_is(problem, solver)
        })
    }

    /// Runs a solver of the priors for real scenes, which gives more than a model.
    pub(crate) fn solve_scene<P>(
        &mut self,
        stage: &str,
        solver: &impl Solver<P, Model = Recovery>,
        problem: &P,
        to_model: &dyn Fn(&Recovery) -> Result<Model>,
    ) -> Result<(Found, Recovery)> {
        let mut result = None;
        let fit = self.drive(stage, &Tuning::default(), Effort::FULL, None, |driver, watcher| {
            let Solution { model, stop_reason, history, .. } =
                driver.solve_observed(solver, problem, |progress: &Progress<'_, Recovery>| {
                    watcher(progress.record(), &|| to_model(&progress.model()?))
                })?;
            Ok(Fit { model: to_model(result.insert(model))?, stop_reason, history, stopped_early: false })
        })?;
        let recovery = result.ok_or(tensor_core::Error::NoMeasurements)?;
        let (solver, estimated_error) = (SolverKind::PlugAndPlay, recovery.estimated_error.ok());
        Ok((
            Found { fit, solver, tuning: Tuning::default(), estimated_error, fold_models: Vec::new() },
            recovery,
        ))
    }

    /// Using up the `effort` counts as having stalled; only the caller's limit is reported as a limit.
    fn drive(
        &mut self,
        stage: &str,
        tuning: &Tuning,
        effort: Effort,
        mut watcher: Option<&mut Watcher<'_>>,
        run: impl FnOnce(&Driver, &mut Watcher<'_>) -> Result<Fit>,
    ) -> Result<Fit> {
        let driver = Driver::new()
            .tolerance(self.tolerance)
            .min_improvement(effort.min_improvement)
            .max_iterations(effort.iterations.min(self.iteration_limit()))
            .time_limit(if self.interrupted.is_some() {
                Duration::ZERO
            } else {
                self.options.time_limit.saturating_sub(self.elapsed())
            })
            .cancel(self.cancel.clone());
        let mut fit = run(&driver, &mut |record, model| {
            self.iterations += 1;
            self.notify(stage, tuning, record, model);
            watcher.as_mut().map_or(Ok(ControlFlow::Continue(())), |watcher| watcher(record, model))
        })?;
        match fit.stop_reason {
            StopReason::Cancelled | StopReason::TimeLimit => {
                self.interrupted = self.interrupted.or(Some(fit.stop_reason))
            }
            StopReason::IterationLimit if effort.iterations >= self.iteration_limit() => {}
            StopReason::IterationLimit | StopReason::Observer => fit.stop_reason = StopReason::Stalled,
            _ => {}
        }
        Ok(fit)
    }

    fn notify(&mut self, stage: &str, tuning: &Tuning, record: Record, model: &dyn Fn() -> Result<Model>) {
        if let Some(observer) = &self.options.observer {
            let (clock, incumbent) =
                (Instant::now(), self.incumbent.as_ref().map(|incumbent| &incumbent.found));
            let snapshot = || {
                let (model, tuning) = incumbent.map_or_else(
                    || self.transform.wrap(model()?).map(|model| (model, tuning)),
                    |incumbent| Ok((incumbent.fit.model.clone(), &incumbent.tuning)),
                )?;
                Ok((model, Tuning { provisional: self.searching, ..tuning.clone() }))
            };
            let (best_error, seconds) =
                (incumbent.and_then(|incumbent| incumbent.estimated_error), self.elapsed().as_secs_f64());
            if observer(&Update {
                stage,
                iteration: record.iteration,
                residual: record.residual,
                best_error,
                seconds,
                snapshot: &snapshot,
            })
            .is_break()
            {
                self.cancel.cancel();
            }
            self.in_observer += clock.elapsed();
        }
        if self.options.cancel.is_cancelled() {
            self.cancel.cancel();
        }
    }

    /// Runs the caller's solver on all the data, from the caller's start if there is one.
    /// The members of an average each go on by themselves.
    pub(crate) fn run_as_asked(
        &mut self,
        plan: &Plan<'_>,
        data: &dyn Fittable,
        structure: Option<&Structure>,
    ) -> Result<Found> {
        if let Some(structure) = structure {
            let recipe = plan.recipe(structure.clone());
            let fit = self.run(data, &recipe, plan.plain_start().cloned(), Effort::FULL, None)?;
            return Ok((recipe, fit).into());
        }
        let member = |(weight, model): (f64, &Model)| {
            let structure = Structure::of(model)?;
            if !plan.kinds.contains(&structure.kind()) {
                return Err(tensor_core::Error::invalid(
                    "a member of the starting model",
                    structure,
                    "this job cannot fit that kind",
                ));
            }
            Ok((
                weight,
                plan.recipe(structure),
                model.clone(),
                Effort { iterations: 10, min_improvement: 1e-3 },
            ))
        };
        self.run_members(
            data,
            plan.plain_start().iter().flat_map(|start| start.members()).map(member).collect::<Result<_>>()?,
        )
        .map(Found::from)
    }

    /// Fits each member from its start and averages them. The recipe and history are the first member's.
    fn run_members(
        &mut self,
        data: &dyn Fittable,
        members: Vec<(f64, Recipe, Model, Effort)>,
    ) -> Result<(Recipe, Fit)> {
        let (mut first, mut fitted) = (None, Vec::new());
        for (weight, recipe, start, effort) in members {
            if first.is_some() && self.interrupted.is_some() {
                fitted.push((weight, start));
                continue;
            }
            let fit = self.run(data, &recipe, Some(start), effort, None)?;
            fitted.push((weight, fit.model.clone()));
            first.get_or_insert((recipe, fit));
        }
        let average = Average::new(fitted)?;
        let (recipe, fit) = first.ok_or(tensor_core::Error::NoMeasurements)?;
        Ok((recipe, if average.members().len() > 1 { Fit { model: average.into(), ..fit } } else { fit }))
    }

    pub(crate) fn finish(mut self, mut found: Found, residual: f64) -> Outcome {
        self.raise_estimate(&mut found, residual);
        self.outcome(found, residual)
    }

    /// A model does no better on new data than on the data that it has seen.
    pub(crate) fn raise_estimate(&mut self, found: &mut Found, residual: f64) {
        if let Some(estimate) =
            found.estimated_error.filter(|&estimate| estimate < LUCKY * residual && residual > ROUNDING)
        {
            self.warnings.push(Warning::EstimateRaised { estimate, residual });
            found.estimated_error = Some(residual);
        }
    }

    pub(crate) fn outcome(self, found: Found, residual: f64) -> Outcome {
        let Found { fit, solver, tuning, estimated_error, .. } = found;
        Outcome {
            seconds: self.elapsed().as_secs_f64(),
            model: fit.model,
            solver,
            stop_reason: self.interrupted.unwrap_or(fit.stop_reason),
            history: fit.history,
            residual,
            estimated_error,
            tuning: Tuning { provisional: self.searching, ..tuning },
            candidates: self.candidates,
            warnings: self.warnings,
            accuracy: None,
            intervals: None,
            outliers: Vec::new(),
            diagnostics: None,
            noise: Vec::new(),
        }
    }
}
