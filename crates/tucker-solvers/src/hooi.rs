//! Higher-order orthogonal iteration under the driver.

use ndarray::{ArrayBase, ArrayViewD, Data, Dimension};
use solver_core::{Run, Solver};
use tensor_core::linalg::norm;
use tensor_core::metrics::relative_error;
use tensor_core::{Error, Factored, Result, Truncate, Tucker, TuckerRank, hooi_sweep, st_hosvd};

use crate::growth;

/// Below this residual, the difference of squared norms has lost most of its digits.
const CANCELLATION: f64 = 1e-4;

/// The Tucker approximation of a tensor that is known in full.
///
/// **Update.** It starts from the sequentially truncated HOSVD. An iteration replaces each factor
/// by the leading singular vectors of the tensor projected on the other factors. On a
/// [`SparseTensor`](sensing::SparseTensor), one step of subspace iteration takes the place of those
/// vectors, so that nothing larger than the model is formed (Sun and Huang's HOQRI, 2022); it then runs distributed.
///
/// **Cost.** Two products of the tensor with a factor.
///
/// **Choose** it when nothing is missing. With no iterations it is the HOSVD, which is close to the
/// best approximation when the tensor is close to low rank.
///
/// **Reference.** De Lathauwer, De Moor and Vandewalle, "On the best rank-1 and rank-(R₁, …, R_N)
/// approximation of higher-order tensors" (2000).
#[derive(Clone, Debug)]
#[must_use]
pub struct Hooi {
    pub(crate) rank: TuckerRank,
    pub(crate) start: Option<Tucker>,
}

impl Hooi {
    /// With one rank for each mode.
    pub fn new(ranks: &[usize]) -> Self {
        Self { rank: TuckerRank::new(ranks), start: None }
    }

    /// Starts with one sweep from this model's factors instead of the HOSVD.
    pub fn start_from(self, model: Tucker) -> Self {
        Self { start: Some(model), ..self }
    }
}

impl<S: Data<Elem = f64>, D: Dimension> Solver<ArrayBase<S, D>> for Hooi {
    type Model = Tucker;

    fn start<'a>(&'a self, tensor: &'a ArrayBase<S, D>) -> Result<Box<dyn Run<Model = Tucker> + 'a>> {
        let (tensor, ranks) = (tensor.view().into_dyn(), self.rank.ranks());
        self.rank.check(tensor.shape())?;
        let model = match &self.start {
            Some(start) => {
                Error::check_finite("the tensor", &tensor)?;
                hooi_sweep(&tensor, &growth::adopt(start, tensor.shape(), ranks)?.padded(ranks)?)?
            }
            None => st_hosvd(&tensor, ranks)?,
        };
        let mut run = Sweeps { norm: norm(&tensor), tensor, model, residual: 0.0 };
        run.measure()?;
        Ok(Box::new(run))
    }
}

struct Sweeps<'a> {
    tensor: ArrayViewD<'a, f64>,
    norm: f64,
    model: Tucker,
    residual: f64,
}

impl Sweeps<'_> {
    /// The model is an orthogonal projection of the tensor, so Pythagoras gives the residual.
    fn measure(&mut self) -> Result<()> {
        self.residual = (1.0 - (norm(self.model.core()) / self.norm).powi(2)).max(0.0).sqrt();
        if self.residual < CANCELLATION {
            self.residual = relative_error(&self.model.to_dense()?, &self.tensor)?;
        }
        Ok(())
    }
}

impl Run for Sweeps<'_> {
    type Model = Tucker;

    fn step(&mut self) -> Result<()> {
        self.model = hooi_sweep(&self.tensor, &self.model)?;
        self.measure()
    }

    fn residual(&self) -> f64 {
        self.residual
    }

    fn model(&self) -> Result<Tucker> {
        Ok(self.model.clone())
    }

    fn patience(&self) -> usize {
        1
    }
}
