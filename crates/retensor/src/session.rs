//! The clock, the limits and the observer that all the runs of one job share.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use solver_core::{Cancel, Driver, Record, StopReason};
use tensor_core::{Average, Model, Result};

use crate::data::{Fit, Fittable, Watcher};
use crate::plan::Plan;
use crate::recipe::{Recipe, Structure};
use crate::{Candidate, Options, Outcome, Tuning, Update, Warning};

const DEFAULT_MAX_ITERATIONS: usize = 1000;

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

pub(crate) struct Session<'a> {
    options: &'a Options,
    began: Instant,
    in_observer: Duration,
    /// The caller's handle and the caller's observer both end the job through this one.
    cancel: Cancel,
    pub(crate) tolerance: f64,
    /// Set once the job must end. It comes from the driver alone, so that all processes agree on it.
    pub(crate) interrupted: Option<StopReason>,
    /// Whether a search is under way, and its leader if it has one.
    pub(crate) searching: bool,
    pub(crate) leader: Option<(f64, Model, Tuning)>,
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
            leader: None,
            candidates: Vec::new(),
            warnings: Vec::new(),
        }
    }

    fn elapsed(&self) -> Duration {
        self.began.elapsed().saturating_sub(self.in_observer)
    }

    pub(crate) fn iteration_limit(&self) -> usize {
        self.options.max_iterations.unwrap_or(DEFAULT_MAX_ITERATIONS)
    }

    /// Runs one recipe. Using up the `effort` counts as having stalled; only the caller's limit is reported as a limit.
    pub(crate) fn run(
        &mut self,
        data: &dyn Fittable,
        recipe: &Recipe,
        start: Option<Model>,
        effort: Effort,
        watcher: Option<&mut Watcher<'_>>,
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
        let (stage, mut watcher) = (recipe.to_string(), watcher);
        let mut fit = data.fit(recipe, start, &driver, &mut |record, model| {
            self.notify(&stage, recipe, record, model);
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

    fn notify(&mut self, stage: &str, recipe: &Recipe, record: Record, model: &dyn Fn() -> Result<Model>) {
        if let Some(observer) = &self.options.observer {
            let (clock, leader) = (Instant::now(), self.leader.as_ref());
            let snapshot = || {
                let (model, tuning) = leader.map_or_else(
                    || model().map(|model| (model, &recipe.tuning)),
                    |(_, model, tuning)| Ok((model.clone(), tuning)),
                )?;
                Ok((model, Tuning { provisional: self.searching, ..tuning.clone() }))
            };
            let (best_error, seconds) = (leader.map(|leader| leader.0), self.elapsed().as_secs_f64());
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
    ) -> Result<(Recipe, Fit)> {
        if let Some(structure) = structure {
            let recipe = plan.recipe(structure.clone());
            let fit = self.run(data, &recipe, plan.plain_start().cloned(), Effort::FULL, None)?;
            return Ok((recipe, fit));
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
    }

    /// Fits each member from its start and averages them. The recipe and history are the first member's.
    pub(crate) fn run_members(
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

    pub(crate) fn finish(
        self,
        recipe: Recipe,
        fit: Fit,
        residual: f64,
        estimated_error: Option<f64>,
    ) -> Outcome {
        Outcome {
            seconds: self.elapsed().as_secs_f64(),
            model: fit.model,
            solver: recipe.solver,
            stop_reason: self.interrupted.unwrap_or(fit.stop_reason),
            history: fit.history,
            residual,
            estimated_error,
            tuning: Tuning { provisional: self.searching, ..recipe.tuning },
            candidates: self.candidates,
            warnings: self.warnings,
        }
    }
}
