//! Recovery from local measurements.

mod new_slice;
mod quasi_newton;
mod run;

pub use new_slice::recover_slice;
use sensing::{Problem, Slicewise};
use solver_core::{Run, Solver};
use tensor_core::{Result, Tubal};

/// Where [`AltPgdMin`] takes its first basis from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum FirstBasis {
    /// The leading lateral slices of the t-SVD of the truncated back-projection. It uses every slice.
    #[default]
    Spectral,
    /// The first lateral slices of its T-QR, as in the paper.
    Qr,
    /// A random orthonormal basis.
    Random,
}

/// Alt-PGD-Min and Alt-ScalePGD-Min, for `X = U ∗ V` measured one lateral slice at a time.
///
/// **Update.** V is the exact least-squares fit for the current U, slice by slice. With G the
/// gradient for U, the plain method takes `U ← Q(U − c G / (m ‖V‖²))` and the scaled one
/// `U ← Q(U − (c/m) G ∗ (V ∗ Vᵀ)⁻¹)`, where Q is the orthonormal factor of the T-QR.
///
/// **Cost.** For each slice, O(m n₃ r (n₁ + r n₃)), in parallel. Beside the operator it keeps the
/// factors, one tensor of X's size, and one slice's normal equations for each thread.
///
/// **Choose** the scaled method: its rate does not depend on the condition number. It needs more
/// than r n₃ measurements of each slice, and runs on distributed problems.
///
/// **Departures from the paper.** The default start is [`FirstBasis::Spectral`]. By default the step
/// adapts: Barzilai–Borwein for the plain method, and limited-memory BFGS on top of the
/// preconditioner for the scaled one, halved when the residual rises. The spectral start is
/// then also corrected twice from its own residual. The operator's gain stands
/// for m, so its scale does not matter, and `‖V‖` for the unknown `‖X‖`. The truncation level does not
/// depend on κ and μ, which are unknown too. Every step uses all the measurements, as in the paper's
/// experiments, unless you ask for [`sample_splitting`](Self::sample_splitting).
///
/// **References.** "Non-convex tensor recovery from local measurements". For tubes of length 1,
/// Nayer and Vaswani, "Fast and sample-efficient federated low rank matrix recovery from
/// column-wise linear and quadratic projections" (2022).
#[derive(Clone, Debug)]
#[must_use]
pub struct AltPgdMin {
    rank: usize,
    scaled: bool,
    step: Option<f64>,
    split: Option<usize>,
    first_basis: FirstBasis,
    truncation: Option<f64>,
    seed: u64,
    start: Option<Tubal>,
}

impl AltPgdMin {
    /// Alt-ScalePGD-Min at the given tubal rank.
    pub fn scaled(rank: usize) -> Self {
        Self {
            rank,
            scaled: true,
            step: None,
            split: None,
            first_basis: FirstBasis::default(),
            truncation: None,
            seed: 0,
            start: None,
        }
    }

    /// Alt-PGD-Min at the given tubal rank. On a tensor whose slices are flattened to columns, with
    /// shape n₁n₃ × n₂ × 1, it is LRcCS.
    pub fn plain(rank: usize) -> Self {
        Self { scaled: false, ..Self::scaled(rank) }
    }

    /// A fixed step c. The paper uses 0.8 on planted tensors, and tunes it on real ones.
    pub fn step(self, step: f64) -> Self {
        Self { step: Some(step), ..self }
    }

    /// Gives the start, and then each V step and each U step, `per_step` measurements of each slice
    /// that no earlier step has used, as the paper's theory does. When they run out, they are used
    /// again. The step is fixed, at 0.8 by default, and the residual is that of the U step's measurements.
    pub fn sample_splitting(self, per_step: usize) -> Self {
        Self { split: Some(per_step), ..self }
    }

    /// Chooses the first basis.
    pub fn first_basis(self, first_basis: FirstBasis) -> Self {
        Self { first_basis, ..self }
    }

    /// The start leaves out measurements whose square exceeds α, which is `multiple` times their mean
    /// square. The default is 9, and infinity keeps all. The theory has `C κ² μ²` for an unstated C, with the tensor's
    /// [condition number](tensor_core::tproduct::condition_number) and [incoherence](tensor_core::tproduct::incoherence).
    pub fn truncation(self, multiple: f64) -> Self {
        Self { truncation: Some(multiple), ..self }
    }

    /// The seed of a random start. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Starts from the span of this model, which may have another rank.
    pub fn start_from(self, model: Tubal) -> Self {
        Self { start: Some(model), ..self }
    }

    /// The largest tubal rank that `per_slice` measurements of each lateral slice can determine; 0 if none.
    pub fn largest_rank(shape: [usize; 3], per_slice: usize) -> usize {
        let [rows, slices, tube] = shape;
        let determined = |rank: usize| {
            per_slice >= rank * tube && per_slice * slices >= rank * (rows + slices - rank) * tube
        };
        (1..=rows.min(slices)).take_while(|&rank| determined(rank)).count()
    }
}

impl Solver<Problem<Slicewise<'_>>> for AltPgdMin {
    type Model = Tubal;

    fn start<'a>(&'a self, problem: &'a Problem<Slicewise<'_>>) -> Result<Box<dyn Run<Model = Tubal> + 'a>> {
        Ok(Box::new(run::Alternation::start(self, problem)?))
    }
}
