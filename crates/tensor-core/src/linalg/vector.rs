//! Inner products and norms of arrays of any order.

use ndarray::{ArrayRef, Dimension, Zip};

use crate::{Error, Result};

/// The inner product of two arrays of one shape.
pub fn dot<D: Dimension>(left: &ArrayRef<f64, D>, right: &ArrayRef<f64, D>) -> Result<f64> {
    Error::check_shape("the second operand", right.shape(), left.shape())?;
    Ok(match (left.as_slice(), right.as_slice()) {
        (Some(left), Some(right)) => slice_dot(left, right),
        _ => Zip::from(left).and(right).fold(0.0, |sum, a, b| sum + a * b),
    })
}

/// The Frobenius norm.
pub fn norm<D: Dimension>(array: &ArrayRef<f64, D>) -> f64 {
    let squares = match array.as_slice_memory_order() {
        Some(values) => slice_dot(values, values),
        None => array.fold(0.0, |sum, value| sum + value * value),
    };
    if squares.is_normal() || squares.is_nan() {
        return squares.sqrt();
    }
    // The squares overflowed or vanished, which the values themselves may not have.
    array.fold(0.0, |norm: f64, &value| norm.hypot(value))
}

/// Independent partial sums let the compiler use vector instructions.
pub(super) fn slice_dot(left: &[f64], right: &[f64]) -> f64 {
    let ((left_blocks, left_rest), (right_blocks, right_rest)) =
        (left.as_chunks::<8>(), right.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in left_blocks.iter().zip(right_blocks) {
        for lane in 0..8 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum::<f64>() + left_rest.iter().zip(right_rest).map(|(a, b)| a * b).sum::<f64>()
}
