//! Thin products as inner products of rows with columns, when both lie in one piece.

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis};
use pulp::{Arch, Simd, WithSimd};

use super::by_rows;

/// The longest that the result's short side may be.
const SHORT: usize = 8;
/// Rows of the result in one tile.
const TILE: usize = 4;

/// Adds `left · right` to `out`, after clearing it unless `accumulate`. Returns false, having done
/// nothing, if the shapes or the layouts do not suit.
pub(super) fn product(
    out: ArrayViewMut2<f64>,
    accumulate: bool,
    left: ArrayView2<f64>,
    right: ArrayView2<f64>,
) -> bool {
    let (left, right) = (left.reborrow(), right.reborrow());
    let (mut out, left, right) = if out.nrows() <= out.ncols() {
        (out, left, right)
    } else {
        (out.reversed_axes(), right.reversed_axes(), left.reversed_axes())
    };
    if out.nrows() > SHORT || !by_rows(&right.t()) || left.ncols() < 4 * TILE {
        return false;
    }
    if !accumulate {
        out.fill(0.0);
    }
    let copy = (!by_rows(&left)).then(|| Array2::from_shape_fn(left.dim(), |index| left[index]));
    Arch::new().dispatch(Job {
        out,
        left: copy.as_ref().map_or(left.reborrow(), |copy| copy.view()),
        right: right.reborrow(),
    });
    true
}

pub(super) struct Job<'a, 'b> {
    pub(super) out: ArrayViewMut2<'a, f64>,
    pub(super) left: ArrayView2<'b, f64>,
    pub(super) right: ArrayView2<'b, f64>,
}

impl WithSimd for Job<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        for (out, left) in
            self.out.axis_chunks_iter_mut(Axis(0), TILE).zip(self.left.axis_chunks_iter(Axis(0), TILE))
        {
            match out.nrows() {
                1 => dots::<S, 1, 4>(simd, out, left, self.right),
                2 => dots::<S, 2, 4>(simd, out, left, self.right),
                3 => dots::<S, 3, 3>(simd, out, left, self.right),
                _ => dots::<S, TILE, 2>(simd, out, left, self.right),
            }
        }
    }
}

/// `M` rows meet `N` columns at a time. At the end, the last column stands in for those that are lacking.
#[inline(always)]
fn dots<S: Simd, const M: usize, const N: usize>(
    simd: S,
    mut out: ArrayViewMut2<f64>,
    left: ArrayView2<f64>,
    right: ArrayView2<f64>,
) {
    let (len, vectors) = (left.ncols(), left.ncols() / S::F64_LANES);
    let mut rows: [&[f64]; M] = [&[]; M];
    for (slot, row) in rows.iter_mut().zip(left.outer_iter()) {
        // `product` has checked the layout. Were it wrong, the range would fail.
        *slot = &row.to_slice().unwrap_or_default()[..len];
    }
    for first in (0..right.ncols()).step_by(N) {
        let (mut columns, mut sums): ([&[f64]; N], _) = ([&[]; N], [[simd.splat_f64s(0.0); N]; M]);
        for (slot, index) in columns.iter_mut().zip(first..) {
            *slot =
                &right.index_axis_move(Axis(1), index.min(right.ncols() - 1)).to_slice().unwrap_or_default()
                    [..len];
        }
        for index in 0..vectors {
            for (sums, row) in sums.iter_mut().zip(rows) {
                for (sum, column) in sums.iter_mut().zip(columns) {
                    *sum = simd.mul_add_e_f64s(
                        S::as_simd_f64s(&row[..len]).0[index],
                        S::as_simd_f64s(&column[..len]).0[index],
                        *sum,
                    );
                }
            }
        }
        for (row, sums) in sums.into_iter().enumerate() {
            for (offset, sum) in sums.into_iter().enumerate() {
                let tail =
                    (vectors * S::F64_LANES..len).map(|index| rows[row][index] * columns[offset][index]);
                let sum = simd.reduce_sum_f64s(sum) + tail.sum::<f64>();
                out.get_mut((row, first + offset)).into_iter().for_each(|out| *out += sum);
            }
        }
    }
}
