//! The loop.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tensor_core::{AllReduce, Error, Result};

use crate::{Observer, Progress, Record, Solution, Solver, StopReason};

/// A residual this many times the data's norm, or the starting residual if larger, has diverged.
const DIVERGED: f64 = 1e6;

/// A handle that ends runs from another thread or a signal handler. Clones share their state.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// A handle that has not been triggered.
    pub fn new() -> Self {
        Self::default()
    }

    /// Ends every run that holds this handle, after its current iteration.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether [`cancel`](Self::cancel) has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// Runs a solver until a stopping rule holds.
///
/// | Setting | Default | Purpose |
/// |---|---|---|
/// | [`tolerance`](Self::tolerance) | 1e-10 | Stop at this relative residual |
/// | [`min_improvement`](Self::min_improvement) | 1e-6 | Stop when the objective falls by less than this share |
/// | [`max_iterations`](Self::max_iterations) | 1000 | Stop after this many iterations |
/// | [`time_limit`](Self::time_limit) | none | Stop after this much time |
/// | [`cancel`](Self::cancel) | none | Stop on request |
#[derive(Clone, Debug)]
#[must_use]
pub struct Driver {
    tolerance: f64,
    min_improvement: f64,
    max_iterations: usize,
    time_limit: Duration,
    cancel: Cancel,
}

impl Default for Driver {
    fn default() -> Self {
        Self {
            tolerance: 1e-10,
            min_improvement: 1e-6,
            max_iterations: 1000,
            time_limit: Duration::MAX,
            cancel: Cancel::new(),
        }
    }
}

impl Driver {
    /// A driver with the default rules.
    pub fn new() -> Self {
        Self::default()
    }

    /// The residual, relative to the data, at which a run has converged.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// A run has stalled when [`Run::patience`](crate::Run::patience) iterations together lower
    /// its objective by less than this share. Zero turns the rule off.
    pub fn min_improvement(self, min_improvement: f64) -> Self {
        Self { min_improvement, ..self }
    }

    /// The most iterations to take.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }

    /// The most time to take, observers left out. It is checked between iterations.
    pub fn time_limit(self, time_limit: Duration) -> Self {
        Self { time_limit, ..self }
    }

    /// A handle through which the run can be ended.
    pub fn cancel(self, cancel: Cancel) -> Self {
        Self { cancel, ..self }
    }

    /// Runs `solver` on `problem`.
    pub fn solve<P: ?Sized, S: Solver<P> + ?Sized>(
        &self,
        solver: &S,
        problem: &P,
    ) -> Result<Solution<S::Model>> {
        self.solve_observed(solver, problem, |_| Ok(ControlFlow::Continue(())))
    }

    /// Runs `solver` on `problem`, and shows the start and every iteration to `observer`.
    pub fn solve_observed<P: ?Sized, S: Solver<P> + ?Sized>(
        &self,
        solver: &S,
        problem: &P,
        mut observer: impl Observer<S::Model>,
    ) -> Result<Solution<S::Model>> {
        Error::check_non_negative("the tolerance", self.tolerance)?;
        Error::check_non_negative("the least improvement", self.min_improvement)?;
        let mut clock = Instant::now();
        let mut run = solver.start(problem)?;
        let useless = run.residual().max(1.0);
        let (mut elapsed, mut history) = (Duration::ZERO, Vec::new());
        let (mut best, mut best_iteration) = (f64::INFINITY, 0);
        loop {
            elapsed += clock.elapsed();
            let (iteration, residual) = (history.len(), run.residual());
            if !residual.is_finite() || residual > DIVERGED * useless {
                return Err(Error::Diverged { iteration, residual });
            }
            let record = Record { iteration, residual, seconds: elapsed.as_secs_f64() };
            history.push(record);
            let asked_to_stop = observer(&Progress { record, run: &*run })?.is_break();
            clock = Instant::now();

            if run.objective() < best * (1.0 - self.min_improvement) {
                (best, best_iteration) = (run.objective(), iteration);
            }
            let stalled = self.min_improvement > 0.0 && iteration - best_iteration >= run.patience().max(1);
            let rules = [
                (StopReason::Converged, residual <= self.tolerance),
                (StopReason::Cancelled, self.cancel.is_cancelled()),
                (StopReason::Observer, asked_to_stop),
                (StopReason::Stalled, stalled || run.is_finished()),
                (StopReason::IterationLimit, iteration >= self.max_iterations),
                (StopReason::TimeLimit, elapsed >= self.time_limit),
            ];
            if let Some(stop_reason) = first_that_holds(rules, run.peers())? {
                // A run that ends worse than both its start and the zero tensor has no result to give.
                let ran_its_course = matches!(stop_reason, StopReason::Stalled | StopReason::IterationLimit);
                if ran_its_course && residual > 1.001 * useless {
                    return Err(Error::Diverged { iteration, residual });
                }
                return Ok(Solution { model: run.model()?, stop_reason, history });
            }
            run.step()?;
        }
    }
}

/// A rule that holds on any process holds on all, so that none is left waiting for the others.
fn first_that_holds<const N: usize>(
    rules: [(StopReason, bool); N],
    peers: Option<&dyn AllReduce>,
) -> Result<Option<StopReason>> {
    let mut votes = rules.map(|(_, holds)| f64::from(holds));
    if let Some(peers) = peers {
        peers.sum(&mut votes)?;
    }
    Ok(votes.iter().position(|&count| count > 0.0).map(|index| rules[index].0))
}
