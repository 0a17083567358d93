//! A tensor whose entries are zero unless they are listed.

use ndarray::{Array2, ArrayD};
use tensor_core::{Cp, Error, Factored, Result, Tucker, memory};

use crate::{Entries, Operator, Problem};

/// The tensor that has a problem's entries, and zeros everywhere else, as in FROSTT's files.
///
/// To a completion the other entries are unknown; to a decomposition of this they are data. It is never
/// formed, and it is split among processes if the problem is.
#[derive(Clone, Copy)]
pub struct SparseTensor<'a>(&'a Problem<Entries>);

impl<'a> SparseTensor<'a> {
    /// The tensor with these entries.
    pub fn new(entries: &'a Problem<Entries>) -> Self {
        Self(entries)
    }

    /// The listed entries.
    pub fn entries(&self) -> &'a Problem<Entries> {
        self.0
    }

    /// The tensor times the transpose of one factor in each mode.
    pub fn project(&self, factors: Vec<Array2<f64>>) -> Result<ArrayD<f64>> {
        let ranks: Vec<usize> = factors.iter().map(Array2::ncols).collect();
        let zero = Tucker::new(memory::zeros("the core", &ranks)?, factors)?;
        Ok(-self.0.misfit_tucker(&zero)?.gradient.into_parts().0)
    }

    /// The model's [`Tucker::pull_back`] of this tensor.
    pub fn pull_back(&self, model: &Tucker) -> Result<Tucker> {
        let (core, factors) = self.0.operator().adjoint_tucker(model, self.0.measurements())?.into_parts();
        let factors = factors.into_iter().map(|factor| self.0.sum_array(factor)).collect::<Result<_>>()?;
        Tucker::new(self.0.sum_array(core)?, factors)
    }

    /// The error of a model over all entries, relative to the tensor. It is accurate to about 1e-8.
    pub fn residual(&self, model: &Cp) -> Result<f64> {
        Error::check_shape("the model", &model.shape(), self.0.shape())?;
        let inner = self.0.sum_value(self.0.operator().apply_cp(model)?.dot(self.0.measurements()))?;
        let squares = self.0.norm().powi(2) - 2.0 * inner + model.term_products().sum();
        Ok(self.0.relative(squares.max(0.0)))
    }
}
