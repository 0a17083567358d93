//! The QR decomposition of a matrix with few columns.

use ndarray::{Array2, ArrayView2};
use pulp::{Arch, Simd, WithSimd};

use crate::linalg::vector::simd_dot;

/// Beyond these, the back ends' blocked reflections are faster.
const MAX_COLUMNS: usize = 24;
const MAX_VALUES: usize = 1 << 13;
/// A column that keeps less than this share of its squared norm may be rounding error alone.
const DEPENDENT: f64 = 1e-20;

/// Gram–Schmidt, done twice so that Q is orthonormal to rounding error. `None` if the matrix is
/// large, wide, not finite, far from unit scale, or nearly of lower rank.
pub(in crate::linalg) fn qr(matrix: ArrayView2<f64>) -> Option<(Array2<f64>, Array2<f64>)> {
    let (rows, columns) = matrix.dim();
    if !(1..=MAX_COLUMNS.min(rows)).contains(&columns) || matrix.len() > MAX_VALUES {
        return None;
    }
    let (mut basis, mut triangle) = (vec![0.0; matrix.len()], vec![0.0; columns * columns]);
    for (vector, column) in basis.chunks_exact_mut(rows).zip(matrix.columns()) {
        vector.iter_mut().enumerate().for_each(|(row, value)| *value = column[row]);
    }
    Arch::new().dispatch(Job { basis: &mut basis, triangle: &mut triangle, rows, columns }).then_some(())?;
    let q = Array2::from_shape_fn((rows, columns), |(row, column)| basis[column * rows + row]);
    Some((q, Array2::from_shape_vec((columns, columns), triangle).ok()?))
}

pub(super) struct Job<'a> {
    /// Column after column.
    pub(super) basis: &'a mut [f64],
    pub(super) triangle: &'a mut [f64],
    pub(super) rows: usize,
    pub(super) columns: usize,
}

impl WithSimd for Job<'_> {
    type Output = bool;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> bool {
        let Self { basis, triangle, rows, columns } = self;
        for column in 0..columns {
            let (earlier, rest) = basis.split_at_mut(column * rows);
            let vector = &mut rest[..rows];
            let whole = simd_dot(simd, vector, vector);
            for _ in 0..2 {
                for (row, other) in earlier.chunks_exact(rows).enumerate() {
                    let overlap = simd_dot(simd, other, vector);
                    vector.iter_mut().zip(other).for_each(|(value, other)| *value -= overlap * other);
                    triangle[row * columns + column] += overlap;
                }
            }
            let kept = simd_dot(simd, vector, vector);
            if !(1e-200..1e200).contains(&kept) || kept < DEPENDENT * whole {
                return false;
            }
            let length = kept.sqrt();
            triangle[column * columns + column] = length;
            vector.iter_mut().for_each(|value| *value *= length.recip());
        }
        true
    }
}
