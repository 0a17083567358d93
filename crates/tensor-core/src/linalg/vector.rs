//! Inner products and norms of arrays of any order.

use ndarray::{ArrayRef, Dimension, Zip};
use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;

use crate::{Error, Result};

/// Values that one task sums.
const BLOCK: usize = 1 << 17;
/// Differences formed at once.
const PIECE: usize = 256;

/// The inner product of two arrays of one shape.
pub fn dot<D: Dimension>(left: &ArrayRef<f64, D>, right: &ArrayRef<f64, D>) -> Result<f64> {
    Error::check_shape("the second operand", right.shape(), left.shape())?;
    Ok(match (left.as_slice(), right.as_slice()) {
        (Some(left), Some(right)) => sum_blocks(left, right, slice_dot),
        _ => Zip::from(left).and(right).fold(0.0, |sum, a, b| sum + a * b),
    })
}

/// The squared Frobenius norm of the difference of two arrays of one shape.
pub fn squared_distance<D: Dimension>(left: &ArrayRef<f64, D>, right: &ArrayRef<f64, D>) -> Result<f64> {
    Error::check_shape("the second operand", right.shape(), left.shape())?;
    let block = |left: &[f64], right: &[f64]| {
        let pieces = left.chunks(PIECE).zip(right.chunks(PIECE));
        let mut difference = [0.0; PIECE];
        pieces.fold(0.0, |sum, (left, right)| {
            let difference = &mut difference[..left.len()];
            difference.iter_mut().zip(left).zip(right).for_each(|((difference, a), b)| *difference = a - b);
            sum + slice_dot(difference, difference)
        })
    };
    Ok(match (left.as_slice(), right.as_slice()) {
        (Some(left), Some(right)) => sum_blocks(left, right, block),
        _ => Zip::from(left).and(right).fold(0.0, |sum, a, b| sum + (a - b) * (a - b)),
    })
}

/// Sums a term over blocks of fixed size, so that the result is the same on any number of threads.
fn sum_blocks(left: &[f64], right: &[f64], term: impl Fn(&[f64], &[f64]) -> f64 + Sync) -> f64 {
    if left.len() <= BLOCK {
        return term(left, right);
    }
    let terms = left.par_chunks(BLOCK).zip(right.par_chunks(BLOCK)).map(|(left, right)| term(left, right));
    terms.collect::<Vec<_>>().iter().sum()
}

/// The Frobenius norm.
pub fn norm<D: Dimension>(array: &ArrayRef<f64, D>) -> f64 {
    let squares = match array.as_slice_memory_order() {
        Some(values) => sum_blocks(values, values, slice_dot),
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
