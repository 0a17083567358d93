//! Inner products and norms of arrays of any order.

use ndarray::{ArrayRef, Dimension, Zip};
use pulp::{Arch, Simd, WithSimd};

use rayon::prelude::*;

use crate::{Error, Result};

/// Values that one task sums.
const BLOCK: usize = 1 << 18;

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
        Some(values) if values.len() > BLOCK => {
            values.par_chunks(BLOCK).map(|block| slice_dot(block, block)).collect::<Vec<_>>().iter().sum()
        }
        Some(values) => slice_dot(values, values),
        None => array.fold(0.0, |sum, value| sum + value * value),
    };
    if squares.is_normal() || squares.is_nan() {
        return squares.sqrt();
    }
    // The squares overflowed or vanished, which the values themselves may not have.
    array.fold(0.0, |norm: f64, &value| norm.hypot(value))
}

pub(super) fn slice_dot(left: &[f64], right: &[f64]) -> f64 {
    struct Dot<'a>(&'a [f64], &'a [f64]);
    impl WithSimd for Dot<'_> {
        type Output = f64;

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) -> f64 {
            simd_dot(simd, self.0, self.1)
        }
    }
    Arch::new().dispatch(Dot(left, right))
}

/// Of slices of one length. Several partial sums hide the latency of each addition.
#[inline(always)]
pub(super) fn simd_dot<S: Simd>(simd: S, left: &[f64], right: &[f64]) -> f64 {
    let ((left, left_tail), (right, right_tail)) = (S::as_simd_f64s(left), S::as_simd_f64s(right));
    let ((left_blocks, left_rest), (right_blocks, right_rest)) =
        (left.as_chunks::<4>(), right.as_chunks::<4>());
    let mut sums = [simd.splat_f64s(0.0); 4];
    for (a, b) in left_blocks.iter().zip(right_blocks) {
        for part in 0..4 {
            sums[part] = simd.mul_add_e_f64s(a[part], b[part], sums[part]);
        }
    }
    for (&a, &b) in left_rest.iter().zip(right_rest) {
        sums[0] = simd.mul_add_e_f64s(a, b, sums[0]);
    }
    let mut total =
        simd.reduce_sum_f64s(simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3])));
    for (a, b) in left_tail.iter().zip(right_tail) {
        total += a * b;
    }
    total
}
