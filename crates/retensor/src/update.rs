//! Watching a job.

use tensor_core::{Model, Result};

use crate::Tuning;

/// What an observer of a job sees after each iteration.
#[non_exhaustive]
pub struct Update<'a> {
    /// The model being fitted, in words.
    pub stage: &'a str,
    /// The iteration of the current run; 0 is its start.
    pub iteration: usize,
    /// That run's relative residual.
    pub residual: f64,
    /// The least error on held-out data so far, if any is held out.
    pub best_error: Option<f64>,
    /// The job's time so far.
    pub seconds: f64,
    pub(crate) snapshot: &'a dyn Fn() -> Result<(Model, Tuning)>,
}

impl Update<'_> {
    /// The best model so far, in the form that [`Options::resume`](crate::Options::resume) takes.
    pub fn checkpoint(&self) -> Result<(Model, Tuning)> {
        (self.snapshot)()
    }
}
