//! The settings of Midas-LL1.

use std::sync::Arc;

use estimators::{GradientEstimator, NonNegative, Prox, Saga};
use tensor_core::Ll1;

/// Midas-LL1: multi-step inertial, doubly stochastic proximal gradient descent for the LL1 model.
///
/// **Update.** A step draws a mode and a batch of its fibres. With m the [`Inertia`](estimators::Inertia)
/// of that mode's factor F, it takes `F ← prox(F + α m − η g)`, where g estimates the gradient at
/// `F + β m`. One iteration reads as many entries as the tensor has.
///
/// | Setting | Default | Purpose |
/// |---|---|---|
/// | [`inertial_steps`](Self::inertial_steps) | 3 | The number t of past changes in the momentum |
/// | [`inertia`](Self::inertia) | 0.3, 0.8 | α and β |
/// | [`estimator`](Self::estimator) | SAGA | The estimate g |
/// | [`prox`](Self::prox) | Non-negative | A constraint or penalty for each factor |
/// | [`batch_size`](Self::batch_size) | Twice the largest term rank | Fibres in a batch |
/// | [`step`](Self::step) | 0.1, halved if an epoch blows up | η |
///
/// Steps and penalties apply to the tensor divided by its largest magnitude, so units do not matter.
///
/// **Cost.** A step is O(B n K) for B fibres of length n and K columns. Fibres are read from the
/// view as it lies, so it may be a memory-mapped file; only a tensor of up to 32 MB is copied,
/// for speed. SAGA stores a gradient for each batch: about
/// 2K/B times the tensor's size. SVRG, SARAH and SGD store only a few copies of the factors.
///
/// **Choose** it, with SVRG, for a tensor larger than memory, or for a penalty that [`Als`](crate::Als) lacks.
///
/// **Departures from the paper.** The gradient is divided by the number of fibres alone; also
/// dividing by their length, as printed, does not give the paper's results: see
/// [`printed_scaling`](Self::printed_scaling). Batches are fixed at the start, and SAGA keeps a gradient for
/// each batch, not each fibre. The momentum counts a factor's own updates only. With the default step, an
/// epoch that doubles the residual is undone. The paper states neither its start nor what an epoch is.
///
/// **Reference.** Liu, Wang and Cui, "Multi-step inertial accelerated doubly stochastic gradient
/// methods for block term tensor decomposition" (2025).
#[derive(Clone, Debug)]
#[must_use]
pub struct Midas {
    pub(super) ranks: Vec<usize>,
    pub(super) inertial_steps: usize,
    pub(super) inertia: (f64, f64),
    pub(super) estimator: Arc<dyn GradientEstimator>,
    pub(super) prox: [Arc<dyn Prox>; 3],
    pub(super) batch_size: Option<usize>,
    pub(super) step: Option<f64>,
    pub(super) printed_scaling: bool,
    pub(super) seed: u64,
    pub(super) start: Option<Ll1>,
}

impl Midas {
    /// With one term for each rank.
    pub fn new(term_ranks: &[usize]) -> Self {
        Self {
            ranks: term_ranks.to_vec(),
            inertial_steps: 3,
            inertia: (0.3, 0.8),
            estimator: Arc::new(Saga::default()),
            prox: [(); 3].map(|()| Arc::new(NonNegative) as _),
            batch_size: None,
            step: None,
            printed_scaling: false,
            seed: 0,
            start: None,
        }
    }

    /// The number of past changes in the momentum. Zero gives plain stochastic gradient steps.
    pub fn inertial_steps(self, inertial_steps: usize) -> Self {
        Self { inertial_steps, ..self }
    }

    /// The weight α of the momentum in the step, and β in the point where the gradient is taken.
    pub fn inertia(self, alpha: f64, beta: f64) -> Self {
        Self { inertia: (alpha, beta), ..self }
    }

    /// The gradient estimator. Each mode gets its own.
    pub fn estimator(self, estimator: impl GradientEstimator + 'static) -> Self {
        Self { estimator: Arc::new(estimator), ..self }
    }

    /// The proximal operators for the columns of A, B and C.
    pub fn prox(self, a: impl Prox + 'static, b: impl Prox + 'static, c: impl Prox + 'static) -> Self {
        Self { prox: [Arc::new(a), Arc::new(b), Arc::new(c)], ..self }
    }

    /// The most fibres in a batch.
    pub fn batch_size(self, batch_size: usize) -> Self {
        Self { batch_size: Some(batch_size), ..self }
    }

    /// A fixed step η, which is followed even if the residual rises.
    pub fn step(self, step: f64) -> Self {
        Self { step: Some(step), ..self }
    }

    /// Whether to divide the gradient by the fibres' length too, as the paper's equation 15 does. At
    /// the paper's step it is then far slower.
    pub fn printed_scaling(self, printed_scaling: bool) -> Self {
        Self { printed_scaling, ..self }
    }

    /// The seed of the start and the batches. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Starts from this model instead of factors uniform on [0, 0.1].
    pub fn start_from(self, model: Ll1) -> Self {
        Self { start: Some(model), ..self }
    }
}
