//! The low-tubal-rank form.

use ndarray::{Array1, Array3, ArrayD, ArrayRef2, ArrayRefD, Ix3};

use super::{Factored, c_order, evaluate_at};
use crate::tproduct::{FourierSlices, tprod};
use crate::{Contiguous, Error, Result};

/// The t-product `left ∗ right` of an n₁ × r × n₃ tensor and an r × n₂ × n₃ tensor.
#[derive(Clone, Debug, PartialEq)]
pub struct Tubal {
    left: Array3<f64>,
    right: Array3<f64>,
}

impl Tubal {
    /// The factors must agree in rank and tube length.
    pub fn new(left: Array3<f64>, right: Array3<f64>) -> Result<Self> {
        let (_, rank, tube) = left.dim();
        Error::check_shape("the right tubal factor", right.shape(), &[rank, right.dim().1, tube])?;
        Error::check_not_empty(left.shape())?;
        Error::check_not_empty(right.shape())?;
        Ok(Self { left: c_order(left), right: c_order(right) })
    }

    /// The n₁ × r × n₃ factor U.
    pub fn left(&self) -> &Array3<f64> {
        &self.left
    }

    /// The r × n₂ × n₃ factor V.
    pub fn right(&self) -> &Array3<f64> {
        &self.right
    }

    /// The inner dimension r.
    pub fn rank(&self) -> usize {
        self.left.dim().1
    }

    /// The left and right factors.
    pub fn into_parts(self) -> (Array3<f64>, Array3<f64>) {
        (self.left, self.right)
    }

    /// The gradient of `⟨tensor, self⟩` with respect to both factors, laid out as a model.
    pub fn pull_back(&self, tensor: &ArrayRefD<f64>) -> Result<Self> {
        Error::check_shape("the tensor", tensor.shape(), &self.shape())?;
        let tensor = FourierSlices::new(&tensor.view().into_dimensionality::<Ix3>()?)?;
        let left = tensor.product(&FourierSlices::new(&self.right)?.transpose())?;
        let right = FourierSlices::new(&self.left)?.transpose().product(&tensor)?;
        Self::new(left.to_tensor()?, right.to_tensor()?)
    }
}

impl Factored for Tubal {
    fn shape(&self) -> Vec<usize> {
        vec![self.left.dim().0, self.right.dim().1, self.left.dim().2]
    }

    fn to_dense(&self) -> Result<ArrayD<f64>> {
        Ok(tprod(&self.left, &self.right)?.into_dyn())
    }

    fn values_at(&self, coordinates: &ArrayRef2<usize>) -> Result<Array1<f64>> {
        let (lefts, rights) = (self.left.as_slice().contiguous()?, self.right.as_slice().contiguous()?);
        let (rank, columns, len) = self.right.dim();
        evaluate_at(&self.shape(), coordinates, |index, (): &mut ()| {
            let convolve = |term: usize| {
                let left = &lefts[(index[0] * rank + term) * len..][..len];
                let right = &rights[(term * columns + index[1]) * len..][..len];
                let (head, tail) = right.split_at(index[2] + 1);
                left.iter().zip(head.iter().rev().chain(tail.iter().rev())).map(|(a, b)| a * b).sum::<f64>()
            };
            (0..self.rank()).map(convolve).sum()
        })
    }

    fn scale(&mut self, factor: f64) {
        self.right *= factor;
    }
}
