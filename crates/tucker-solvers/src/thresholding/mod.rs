//! Iterative hard thresholding, for any notion of rank and any gradient estimator.

mod least_squares;
mod run;

use std::sync::Arc;

use estimators::{GradientEstimator, Sgd, StepRule, Svrg};
use sensing::{Operator, Problem};
use solver_core::{Run, Solver};
use tensor_core::{Result, Truncate};

/// A gradient step on the dense tensor, followed by a truncation: TIHT, NIHT, StoTIHT and TSVRG.
///
/// **Update.** `X ← H_r(X − η g)`, where g estimates the gradient of `½‖A X − y‖²` and `H_r` is
/// any [`Truncate`]. One iteration is one epoch: as many updates as there are batches, unless
/// [`inner_steps`](Self::inner_steps) says otherwise.
///
/// | Constructor | g | Default step |
/// |---|---|---|
/// | [`tiht`](Self::tiht) | The full gradient | From the operator's gain and the degrees of freedom |
/// | [`niht`](Self::niht) | The full gradient | Exact along g as restricted to the model's subspaces |
/// | [`stotiht`](Self::stotiht) | [`Sgd`] | As TIHT's, for the size of a batch |
/// | [`tsvrg`](Self::tsvrg) | [`Svrg`] | Barzilai–Borwein |
///
/// [`estimator`](Self::estimator) puts any other estimator in place of the last two.
///
/// **Cost.** Each update truncates the dense tensor, and a few dense tensors are kept in memory.
///
/// **Choose** it for CP or tubal rank under a general operator. For Tucker rank,
/// [`Riemannian`](crate::Riemannian) is much faster.
///
/// **Departures from the papers.** Batch gradients are scaled to be unbiased. The Barzilai–Borwein
/// step is divided by the number of updates in an epoch, since as printed it diverges, and grows
/// fourfold at most. The start is `H_r(A* y)` rescaled to fit. `H_r` is the sequentially truncated
/// HOSVD for Tucker rank, and a few warm-started ALS sweeps for CP rank. With a default step, an
/// epoch that raises the residual is undone and the step is halved; a step that you give has no such safeguard.
///
/// **References.** Rauhut, Schneider and Stojanac, "Low rank tensor recovery via iterative hard
/// thresholding" (2017). Grotheer, Li, Ma, Needell and Qin, "Stochastic iterative hard thresholding
/// for low-Tucker-rank tensor recovery" (2020). Li, Xu, Lu, Han and Shen, "Stochastic variance reduced
/// gradient for tensor recovery".
#[derive(Clone, Debug)]
#[must_use]
pub struct Thresholding<T: Truncate> {
    rank: T,
    estimator: Arc<dyn GradientEstimator>,
    batching: Batching,
    inner_steps: Option<usize>,
    step: Step,
    seed: u64,
    start: Option<T::Model>,
}

#[derive(Clone, Copy, Debug)]
enum Batching {
    Whole,
    FromRank,
    Size(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Constant,
    Normalized,
    BarzilaiBorwein,
    Given(StepRule),
}

impl<T: Truncate> Thresholding<T> {
    /// Tensor iterative hard thresholding.
    pub fn tiht(rank: T) -> Self {
        Self { batching: Batching::Whole, ..Self::stotiht(rank) }
    }

    /// Normalized iterative hard thresholding.
    pub fn niht(rank: T) -> Self {
        Self { step: Step::Normalized, ..Self::tiht(rank) }
    }

    /// Stochastic tensor iterative hard thresholding.
    pub fn stotiht(rank: T) -> Self {
        Self {
            rank,
            estimator: Arc::new(Sgd::default()),
            batching: Batching::FromRank,
            inner_steps: None,
            step: Step::Constant,
            seed: 0,
            start: None,
        }
    }

    /// Tensor stochastic variance-reduced gradient.
    pub fn tsvrg(rank: T) -> Self {
        Self { step: Step::BarzilaiBorwein, ..Self::stotiht(rank).estimator(Svrg::default()) }
    }

    /// Another gradient estimator, such as SAGA or SARAH. It matters only with more than one batch.
    pub fn estimator(self, estimator: impl GradientEstimator + 'static) -> Self {
        Self { estimator: Arc::new(estimator), ..self }
    }

    /// The least number of measurements in a batch. By default a batch has as many as the model has
    /// degrees of freedom, and there are at most eight batches.
    pub fn batch_size(self, batch_size: usize) -> Self {
        Self { batching: Batching::Size(batch_size), ..self }
    }

    /// The number of updates in an epoch: n in the TSVRG paper, the length of the inner loop between
    /// two full gradients. The default is the number of batches.
    pub fn inner_steps(self, inner_steps: usize) -> Self {
        Self { inner_steps: Some(inner_steps), ..self }
    }

    /// The caller's own step rule, which is followed even if the residual rises.
    pub fn step_rule(self, rule: StepRule) -> Self {
        Self { step: Step::Given(rule), ..self }
    }

    /// A fixed step η: short for `step_rule(StepRule::Fixed(step))`.
    pub fn step(self, step: f64) -> Self {
        self.step_rule(StepRule::Fixed(step))
    }

    /// The seed of the batches. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Starts from this model instead of the spectral start.
    pub fn start_from(self, model: T::Model) -> Self {
        Self { start: Some(model), ..self }
    }
}

impl<T: Truncate, O: Operator + ?Sized> Solver<Problem<O>> for Thresholding<T> {
    type Model = T::Model;

    fn start<'a>(&'a self, problem: &'a Problem<O>) -> Result<Box<dyn Run<Model = T::Model> + 'a>> {
        Ok(Box::new(run::Epochs::start(self, problem)?))
    }
}
