//! What the mini-batch solvers share: batch sizes, default steps, and the guard on those steps.

use tensor_core::{Error, Result};

/// Epochs without improvement before a stochastic run has stalled.
pub(crate) const PATIENCE: usize = 20;

/// How many batches of at least `batch_size` the measurements make.
pub(crate) fn batch_count(batch_size: usize, measurements: usize) -> Result<usize> {
    if (1..=measurements).contains(&batch_size) {
        return Ok(measurements / batch_size);
    }
    Err(Error::invalid(
        "the batch size",
        batch_size,
        format!("it must be between 1 and the number of measurements, {measurements}"),
    ))
}

/// The step that shrinks the error fastest for a random operator.
///
/// On a tangent space of dimension d, a step η / gain with b measurements multiplies the expected
/// squared error by (1 − η)² + η² d / b, which is least at η = b / (b + d).
pub(crate) fn default_step(batch_size: usize, degrees_of_freedom: usize, gain: f64) -> f64 {
    batch_size as f64 / (batch_size + degrees_of_freedom) as f64 / gain
}

/// Makes a default step safe on any operator: an epoch that raises the residual is undone, and the
/// step halves. On noisy data this is also the decay that plain SGD needs.
pub(crate) struct Guard {
    active: bool,
    share: f64,
}

impl Guard {
    /// An inactive guard accepts everything, so that the caller's own step is taken as given.
    pub(crate) fn new(active: bool) -> Self {
        Self { active, share: 1.0 }
    }

    /// The share of the nominal step to take.
    pub(crate) fn share(&self) -> f64 {
        self.share
    }

    pub(crate) fn accepts(&mut self, before: f64, after: f64) -> bool {
        let accepted = !self.active || after <= before;
        self.share = if accepted { (1.2 * self.share).min(1.0) } else { self.share / 2.0 };
        accepted
    }
}

/// An iterate this many times larger than the data would overflow soon. The epoch ends there.
pub(crate) const RUNAWAY: f64 = 1e12;

pub(crate) fn from_estimator(error: estimators::Error) -> Error {
    match error {
        estimators::Error::External(inner) => inner.downcast().map_or_else(Error::External, |ours| *ours),
        estimators::Error::InvalidParameter { name, value, range, .. } => {
            Error::invalid(name, value, format!("it must be {range}"))
        }
        other => Error::External(Box::new(other)),
    }
}
