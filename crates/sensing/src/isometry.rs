//! How far an operator is from an isometry on tensors of low rank.

use ndarray::IxDyn;
use tensor_core::linalg::norm;
use tensor_core::random::Stream;
use tensor_core::{Error, Factored, Result, Truncate, memory};

use crate::Operator;

const STARTS: usize = 3;
const ITERATIONS: usize = 60;

/// The extremes of `‖A X‖² / ‖X‖²` that a search found among tensors of one rank, with A scaled to a
/// [`gain`](Operator::gain) of 1.
///
/// Each was attained by a tensor, and the search can miss a worse one. So this bounds the restricted
/// isometry constant **from below**: it can show that a theorem's condition fails, never that it holds.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct IsometryBound {
    /// The least ratio found. Near 0, some tensor of this rank is invisible to the operator.
    pub least: f64,
    /// The greatest ratio found.
    pub greatest: f64,
}

impl IsometryBound {
    /// Searches by power iterations on `A*A`, truncated to the rank at each step, from a few random
    /// starts. It takes 360 steps, each as costly as one of TIHT.
    pub fn search(operator: &(impl Operator + ?Sized), rank: &impl Truncate, seed: u64) -> Result<Self> {
        rank.check(operator.shape())?;
        memory::check_fits("the search for extreme tensors", &[operator.shape(), &[4]].concat())?;
        let (gain, mut stream) = (operator.gain()?, Stream::new(seed, "isometry"));
        Error::check_positive("the operator's mean squared column norm", gain)?;
        let mut found = Self { least: f64::INFINITY, greatest: 0.0 };
        for is_rising in [true, false].repeat(STARTS) {
            let mut model = rank.truncate(&stream.gaussian(IxDyn(operator.shape())), None)?;
            for _ in 0..ITERATIONS {
                let mut tensor = model.to_dense()?;
                let size = norm(&tensor);
                if !size.is_normal() {
                    break;
                }
                tensor /= size;
                let measured = operator.apply(&tensor)?;
                let ratio = norm(&measured).powi(2) / gain;
                found = Self { least: found.least.min(ratio), greatest: found.greatest.max(ratio) };
                // A step of one over the greatest ratio is stable in both directions.
                let step = if is_rising { 1.0 } else { -1.0 } / (gain * found.greatest.max(1.0));
                tensor.scaled_add(step, &operator.adjoint(&measured)?);
                model = rank.truncate(&tensor, Some(&model))?;
            }
        }
        Ok(found)
    }

    /// A lower bound on the least δ with `(1 − δ)‖X‖² ≤ ‖A X‖² ≤ (1 + δ)‖X‖²`. From 1 up, the property fails.
    pub fn constant_at_least(&self) -> f64 {
        (1.0 - self.least).max(self.greatest - 1.0)
    }
}
