//! Multiplicative updates for the non-negative LL1 model.

use ndarray::{ArrayBase, Data, Dimension};
use solver_core::{Run, Solver};
use tensor_core::{Ll1, Result};

use crate::Als;
use crate::update::Update;

/// Matrix-vector non-negative tensor factorization.
///
/// **Update.** From uniform random factors, A, B and C in turn take `F ← F ∘ M / (F G)`, where
/// `F G = M` are the factor's normal equations. Negative parts of M join the denominator.
///
/// **Cost.** That of a sweep of [`Als`], but it needs many more.
///
/// **Choose** it as a baseline.
///
/// **Reference.** Qian, Xiong, Zeng, Zhou and Tang, "Matrix-vector nonnegative tensor factorization
/// for blind unmixing of hyperspectral imagery" (2017).
#[derive(Clone, Debug)]
#[must_use]
pub struct Mvntf(Als<Ll1>);

impl Mvntf {
    /// With one term for each rank.
    pub fn new(term_ranks: &[usize]) -> Self {
        let mut als = Als::ll1(term_ranks);
        als.settings.update = Update::Multiplicative;
        Self(als)
    }

    /// The paper's penalty δ, in the units of [`Als::sum_to_one`].
    pub fn sum_to_one(self, weight: f64) -> Self {
        Self(self.0.sum_to_one(weight))
    }

    /// The seed of the start. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self(self.0.seed(seed))
    }

    /// Starts from this model.
    pub fn start_from(self, model: Ll1) -> Self {
        Self(self.0.start_from(model))
    }
}

impl<S: Data<Elem = f64>, D: Dimension> Solver<ArrayBase<S, D>> for Mvntf {
    type Model = Ll1;

    fn start<'a>(&'a self, tensor: &'a ArrayBase<S, D>) -> Result<Box<dyn Run<Model = Ll1> + 'a>> {
        self.0.start(tensor)
    }
}
