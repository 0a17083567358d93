//! What a job returns.

use solver_core::{Record, StopReason};
use tensor_core::Model;

use crate::{Accuracy, Diagnostics, Intervals, SolverKind, Tuning, Warning};

/// A model, with what is known of its quality.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The result, in factored form.
    pub model: Model,
    /// The solver that fitted it, or the largest member of an average.
    pub solver: SolverKind,
    /// Why the job ended. Unless [`StopReason::is_finished`], the model is the best so far.
    pub stop_reason: StopReason,
    /// The iterations that led to the model, without those spent on other candidates.
    pub history: Vec<Record>,
    /// The model's error on all the given data, relative to that data.
    pub residual: f64,
    /// The relative error to expect on data that was not given, measured on data that was held out.
    /// In recovery and denoising, that of the whole tensor.
    pub estimated_error: Option<f64>,
    /// The job's time, without its observer.
    pub seconds: f64,
    /// The regularization that was chosen.
    pub tuning: Tuning,
    /// Everything that was tried, in order.
    pub candidates: Vec<Candidate>,
    /// Reasons to trust the model less.
    pub warnings: Vec<Warning>,
    /// In completion, the estimated error's range, and the error in the data's units and by channel.
    pub accuracy: Option<Accuracy>,
    /// In completion, if they were [asked for](crate::Options::intervals).
    pub intervals: Option<Intervals>,
    /// In completion, this process's observed entries that were left out of the fit.
    pub outliers: Vec<Outlier>,
    /// For a CP decomposition of three or more modes, what to check before reading its factors.
    pub diagnostics: Option<Diagnostics>,
    /// In recovery and denoising, the deviation of the noise that was allowed for: one for all the data, or one for each
    /// slice along the last mode. It is empty if there was none to allow for.
    pub noise: Vec<f64>,
}

/// An observed entry that the model finds wildly improbable.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outlier {
    /// Its coordinates.
    pub index: Vec<usize>,
    /// What was observed.
    pub value: f64,
    /// What the model has there.
    pub expected: f64,
}

impl Outcome {
    /// The number of iterations in the history.
    pub fn iterations(&self) -> usize {
        self.history.last().map_or(0, |record| record.iteration)
    }
}

/// One model that a search tried.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Candidate {
    /// Its kind, rank and regularization, in words.
    pub description: String,
    /// Its relative error on the held-out data. In a decomposition, on the tensor itself.
    pub error: f64,
}
