//! The points and directions of the descent.

use ndarray::{Array2, Array3};
use tensor_core::linalg::dot;
use tensor_core::tproduct::FourierSlices;
use tensor_core::{Result, Tubal};

/// A value for each of U and V.
#[derive(Clone)]
pub(super) struct Pair(pub(super) [Array3<f64>; 2]);

impl Pair {
    /// Both factors get the root of the singular values.
    pub(super) fn balanced(
        left: &FourierSlices,
        values: &Array2<f64>,
        right: &FourierSlices,
    ) -> Result<Self> {
        let roots = values.sqrt();
        Ok(Self([
            left.clone().scale_columns(&roots)?.to_tensor()?,
            right.clone().scale_columns(&roots)?.transpose().to_tensor()?,
        ]))
    }

    pub(super) fn dot(&self, other: &Self) -> Result<f64> {
        Ok(dot(&self.0[0], &other.0[0])? + dot(&self.0[1], &other.0[1])?)
    }

    pub(super) fn plus(&self, weight: f64, other: &Self) -> Self {
        Self([0, 1].map(|side| &self.0[side] + weight * &other.0[side]))
    }

    pub(super) fn to_model(&self) -> Result<Tubal> {
        Tubal::new(self.0[0].clone(), self.0[1].clone())
    }
}
