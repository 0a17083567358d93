//! The Cholesky factorization of a small matrix.

use ndarray::{ArrayView2, ArrayViewMut2, s};
use pulp::{Arch, Simd, WithSimd};

use super::tile::{Block, Store};

/// Beyond this size the back ends block better.
const MAX_SIZE: usize = 192;
/// Rows finished together. One product takes the earlier rows out of them.
const PANEL: usize = 4;

/// Overwrites the upper triangle of a square matrix in C order with R, where the matrix is RᵀR.
/// The answer is whether it is positive definite, or `None` if it is too large for this kernel.
pub(in crate::linalg) fn cholesky_upper(matrix: &mut [f64], size: usize) -> Option<bool> {
    if size > MAX_SIZE {
        return None;
    }
    for first in (0..size).step_by(PANEL) {
        let (done, rest) = matrix.split_at_mut(first * size);
        let height = PANEL.min(size - first);
        let (done, panel) = (ArrayView2::from_shape((first, size), &*done).ok()?, &mut rest[..height * size]);
        if first > 0 {
            let out =
                ArrayViewMut2::from_shape((height, size), &mut *panel).ok()?.slice_move(s![.., first..]);
            let right = done.split_at(ndarray::Axis(1), first).1;
            Block::new(
                out,
                Store::Subtract,
                right.split_at(ndarray::Axis(1), height).0.reversed_axes(),
                right,
            )?
            .run();
        }
        if !Arch::new().dispatch(Panel { rows: panel, first, size }) {
            return Some(false);
        }
    }
    Some(true)
}

/// Rows from `first` on, from which all earlier rows have been taken out.
pub(super) struct Panel<'a> {
    pub(super) rows: &'a mut [f64],
    pub(super) first: usize,
    pub(super) size: usize,
}

impl WithSimd for Panel<'_> {
    type Output = bool;

    /// Whole vectors are used from the panel's first column, so values below the diagonal change too.
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> bool {
        let Self { mut rows, first, size } = self;
        for offset in 0..rows.len() / size {
            let (row, later) = rows.split_at_mut(size);
            let (row, pivot) = (&mut row[first..], first + offset);
            if row[offset].is_nan() || row[offset] <= 0.0 {
                return false;
            }
            let scale = row[offset].sqrt().recip();
            let (body, tail) = S::as_mut_simd_f64s(row);
            body.iter_mut().for_each(|value| *value = simd.mul_f64s(*value, simd.splat_f64s(scale)));
            tail.iter_mut().for_each(|value| *value *= scale);
            for (other, below) in later.chunks_exact_mut(size).zip(pivot + 1..) {
                let (weight, (body, tail)) = (-row[below - first], S::as_simd_f64s(row));
                let (other_body, other_tail) = S::as_mut_simd_f64s(&mut other[first..]);
                for (sum, &value) in other_body.iter_mut().zip(body) {
                    *sum = simd.mul_add_e_f64s(simd.splat_f64s(weight), value, *sum);
                }
                other_tail.iter_mut().zip(tail).for_each(|(sum, value)| *sum += weight * value);
            }
            rows = later;
        }
        true
    }
}
