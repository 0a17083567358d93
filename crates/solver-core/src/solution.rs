//! What the driver returns.

use std::fmt;

/// Why a run ended. Divergence is not a reason: it is an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StopReason {
    /// The residual reached the tolerance.
    Converged,
    /// The run no longer improved, or had nothing left to do. This is the normal end on noisy or real data.
    Stalled,
    /// The iteration limit was reached.
    IterationLimit,
    /// The time limit was reached.
    TimeLimit,
    /// A [`Cancel`](crate::Cancel) handle was triggered.
    Cancelled,
    /// An observer asked to stop.
    Observer,
}

impl StopReason {
    /// Whether the run ended by itself, rather than being cut short.
    pub fn is_finished(self) -> bool {
        matches!(self, Self::Converged | Self::Stalled)
    }
}

impl fmt::Display for StopReason {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Converged => "converged",
            Self::Stalled => "stalled",
            Self::IterationLimit => "iteration_limit",
            Self::TimeLimit => "time_limit",
            Self::Cancelled => "cancelled",
            Self::Observer => "observer",
        })
    }
}

/// The state of a run after one iteration.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Record {
    /// Iterations taken; 0 is the starting point.
    pub iteration: usize,
    /// The residual norm over the norm of the data.
    pub residual: f64,
    /// Seconds since the run began, with its start and without the time spent in observers.
    pub seconds: f64,
}

/// A model, and how it came about.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution<M> {
    /// The last iterate.
    pub model: M,
    /// Why the run ended.
    pub stop_reason: StopReason,
    /// One record for the start, and one for each iteration.
    pub history: Vec<Record>,
}

impl<M> Solution<M> {
    /// The number of iterations taken.
    pub fn iterations(&self) -> usize {
        self.history.last().map_or(0, |record| record.iteration)
    }

    /// The model's residual norm over the norm of the data.
    pub fn residual(&self) -> f64 {
        self.history.last().map_or(f64::INFINITY, |record| record.residual)
    }

    /// The time taken, with the start and without observers.
    pub fn seconds(&self) -> f64 {
        self.history.last().map_or(0.0, |record| record.seconds)
    }
}
