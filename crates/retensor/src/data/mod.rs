//! The kinds of data that a job takes, and which solver each recipe means on each.

mod empty_slices;
mod measured;
mod observed;

use std::ops::ControlFlow;

pub(crate) use measured::predict_entries as predict;
use ndarray::Array1;
pub(crate) use observed::Observed;
use sensing::{Entries, Operator, Problem};
use solver_core::{Driver, Record, Solver, StopReason};
use tensor_core::{AllReduce, Error, Model, Result};

use crate::recipe::Recipe;

/// Sees each iteration's record, and can ask for its model.
pub(crate) type Watcher<'a> = dyn FnMut(Record, &dyn Fn() -> Result<Model>) -> Result<ControlFlow<()>> + 'a;

/// The result of one run.
#[derive(Clone)]
pub(crate) struct Fit {
    pub(crate) model: Model,
    pub(crate) stop_reason: StopReason,
    pub(crate) history: Vec<Record>,
    /// Whether going on would have made the validation error worse.
    pub(crate) stopped_early: bool,
}

impl Fit {
    /// A model that took no iterations.
    pub(crate) fn direct(model: Model) -> Self {
        Self { model, stop_reason: StopReason::Stalled, history: Vec::new(), stopped_early: false }
    }

    pub(crate) fn residual(&self) -> f64 {
        self.history.last().map_or(f64::INFINITY, |record| record.residual)
    }

    /// Puts the run that this one started from at the front of its history.
    pub(crate) fn following(mut self, earlier: &[Record]) -> Self {
        if let Some((last, before)) = earlier.split_last() {
            for record in &mut self.history {
                record.iteration += last.iteration;
                record.seconds += last.seconds;
            }
            self.history.splice(..0, before.iter().copied());
        }
        self
    }
}

pub(crate) trait Fittable {
    fn fit(
        &self,
        recipe: &Recipe,
        start: Option<Model>,
        driver: &Driver,
        watcher: &mut Watcher<'_>,
    ) -> Result<Fit>;

    /// The highest tubal rank that this data's solver takes, where that is below the tensor's.
    fn tubal_rank_limit(&self) -> usize {
        usize::MAX
    }
}

/// Data that is a vector of measurements, perhaps split among processes.
pub(crate) trait Measurements: Fittable {
    fn shape(&self) -> &[usize];
    /// The number of measurements on all processes.
    fn count(&self) -> usize;
    /// Their norm.
    fn norm(&self) -> f64;
    fn peers(&self) -> &dyn AllReduce;
    /// The model's prediction less the measurement, for this process's measurements.
    fn errors(&self, model: &Model) -> Result<Array1<f64>>;
    /// The data as a problem that any solver takes.
    fn as_problem(&self) -> Result<Problem<dyn Operator + '_>>;

    /// The data, if it is observed entries.
    fn entries(&self) -> Option<&Problem<Entries>> {
        None
    }

    /// The relative error of the simplest guess, against which a model's gain is measured.
    fn spread(&self) -> Result<f64> {
        Ok(1.0)
    }

    /// Zero if the tubal model does not apply.
    fn largest_tubal_rank(&self) -> usize {
        if let [rows, columns, _] = *self.shape() {
            rows.min(columns).min(self.tubal_rank_limit())
        } else {
            0
        }
    }

    fn sum_of_squares(&self, errors: &Array1<f64>) -> Result<f64> {
        let mut total = [tensor_core::linalg::dot(errors, errors)?];
        self.peers().sum(&mut total).and(Ok(total[0]))
    }

    /// The model's error relative to the measurements.
    fn residual(&self, model: &Model) -> Result<f64> {
        Ok(relative(self.sum_of_squares(&self.errors(model)?)?, self.norm()))
    }
}

/// Other entries and values, shared among the same processes as `problem`.
pub(crate) fn beside(
    problem: &Problem<Entries>,
    entries: Entries,
    values: Array1<f64>,
) -> Result<Problem<Entries>> {
    match problem.peers() {
        Some(peers) => Problem::share(entries, values, peers.clone()),
        None => Problem::new(entries, values),
    }
}

pub(crate) fn relative(squares: f64, norm: f64) -> f64 {
    squares.sqrt() / if norm > 0.0 { norm } else { 1.0 }
}

/// What every run has besides its solver and its problem.
pub(crate) struct Launch<'a, 'b> {
    pub(crate) start: Option<Model>,
    pub(crate) driver: &'a Driver,
    pub(crate) watcher: &'a mut Watcher<'b>,
}

impl Launch<'_, '_> {
    /// Runs `solver`, after `start_from` has given it the starting model if there is one.
    pub(crate) fn run<P: ?Sized, S>(
        self,
        problem: &P,
        solver: S,
        start_from: impl FnOnce(S, S::Model) -> S,
    ) -> Result<Fit>
    where
        S: Solver<P>,
        S::Model: Into<Model> + TryFrom<Model, Error = Error>,
    {
        let solver = match self.start {
            Some(start) => start_from(solver, start.try_into()?),
            None => solver,
        };
        Self { start: None, ..self }.run_as_it_is(problem, &solver)
    }

    pub(crate) fn run_as_it_is<P: ?Sized, S: Solver<P>>(self, problem: &P, solver: &S) -> Result<Fit>
    where
        S::Model: Into<Model>,
    {
        let solution = self.driver.solve_observed(
            solver,
            problem,
            |progress: &solver_core::Progress<'_, S::Model>| {
                (self.watcher)(progress.record(), &|| progress.model().map(Into::into))
            },
        )?;
        Ok(Fit {
            model: solution.model.into(),
            stop_reason: solution.stop_reason,
            history: solution.history,
            stopped_early: false,
        })
    }
}

/// The plan lets no such recipe through.
pub(crate) fn unfit(recipe: &Recipe) -> Error {
    Error::invalid("the solver", recipe.solver, format!("it cannot fit {} to this data", recipe.structure))
}
