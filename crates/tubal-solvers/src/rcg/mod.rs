//! Conjugate gradients on the two factors of a tubal model.

mod pair;
mod run;

use ndarray::Array3;
use sensing::{Operator, Problem};
use solver_core::{Run, Solver};
use tensor_core::random::Stream;
use tensor_core::tproduct::FourierSlices;
use tensor_core::{Result, Tubal};

const POWER_ITERATIONS: usize = 3;
/// Fits `X = U ∗ V` to any measurements. On sampled entries it never forms the dense tensor.
///
/// **Update.** It lowers `½‖A(U ∗ V) − y‖² + (λ/2)(‖U‖² + ‖V‖²)`, whose penalty is at best λ times
/// the tensor nuclear norm. Directions are Polak–Ribière+ conjugate gradients in the metric that
/// scales U by `V ∗ Vᵀ` and V by `Uᵀ ∗ U`, and the step is exact for the linearized model.
///
/// **Cost.** Two passes, each with O(r n₃ + n₃ log n₃) for every tube that holds a sample.
///
/// **Choose** it for tubal completion. By default λ follows the residual, so it vanishes on data
/// of exactly low rank and stays near the noise level otherwise.
///
/// **Reference.** Mishra, Apuroop and Sepulchre, "A Riemannian geometry for low-rank matrix
/// completion" (2012), applied to each Fourier slice.
#[derive(Clone, Debug)]
#[must_use]
pub struct TubalRcg {
    rank: usize,
    ridge: Option<f64>,
    seed: u64,
    start: Option<Tubal>,
}

impl TubalRcg {
    /// At the given tubal rank.
    pub fn new(rank: usize) -> Self {
        Self { rank, ridge: None, seed: 0, start: None }
    }

    /// A fixed λ that suppresses what noise of this size, relative to the measurements, would add.
    pub fn ridge(self, ridge: f64) -> Self {
        Self { ridge: Some(ridge), ..self }
    }

    /// The seed of the start. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Starts from this model, which may have another rank.
    pub fn start_from(self, model: Tubal) -> Self {
        Self { start: Some(model), ..self }
    }

    /// Subspace iteration on `A* y`, which the gradient at a zero factor multiplies by.
    fn spectral_start<O: Operator + ?Sized>(&self, problem: &Problem<O>) -> Result<Tubal> {
        let shape = problem.shape();
        let zero_left = Array3::zeros((shape[0], self.rank, shape[2]));
        let mut right = Stream::new(self.seed, "tubal start").gaussian((self.rank, shape[1], shape[2]));
        let mut left = zero_left.clone();
        for _ in 0..POWER_ITERATIONS {
            let zero_right = Array3::zeros(right.dim());
            let image = problem.misfit_tubal(&Tubal::new(zero_left.clone(), right)?)?.gradient;
            left = FourierSlices::new(image.left())?.qr()?.0.to_tensor()?;
            right = problem.misfit_tubal(&Tubal::new(left.clone(), zero_right)?)?.gradient.into_parts().1;
        }
        let scale = problem
            .best_scale(&problem.operator().apply_tubal(&Tubal::new(left.clone(), right.clone())?)?)?;
        Tubal::new(left, right * scale)
    }
}

impl<O: Operator + ?Sized> Solver<Problem<O>> for TubalRcg {
    type Model = Tubal;

    fn start<'a>(&'a self, problem: &'a Problem<O>) -> Result<Box<dyn Run<Model = Tubal> + 'a>> {
        Ok(Box::new(run::Descent::start(self, problem)?))
    }
}
