//! Products in which one side of the result is very short.
//!
//! These are bound by reading the long operand. The back ends first copy it into a packed layout
//! and pad the short side, which here costs more than the product. These kernels read it in place.

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis};
use pulp::{Arch, Simd, WithSimd};

const SHORT: usize = 8;
/// Rows of the result in one tile.
const TILE: usize = 4;
/// Rows of the long operand that are read side by side.
const PANEL: usize = 12;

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
    let by_rows = |matrix: ArrayView2<f64>| matrix.ncols() >= TILE && matrix.strides()[1] == 1;
    let combine = by_rows(out.view()) && by_rows(right);
    if out.nrows() > SHORT || !(combine || (by_rows(right.t()) && left.ncols() >= 4 * TILE)) {
        return false;
    }
    if !accumulate {
        out.fill(0.0);
    }
    let copy = (!combine && !by_rows(left)).then(|| Array2::from_shape_fn(left.dim(), |index| left[index]));
    Arch::new().dispatch(Job {
        combine,
        out,
        left: copy.as_ref().map_or(left.reborrow(), |copy| copy.view()),
        right: right.reborrow(),
    });
    true
}

struct Job<'a, 'b> {
    /// Whether rows of `right` are combined into rows of `out`. Otherwise rows of `left` meet columns of `right`.
    combine: bool,
    out: ArrayViewMut2<'a, f64>,
    left: ArrayView2<'b, f64>,
    right: ArrayView2<'b, f64>,
}

impl WithSimd for Job<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        macro_rules! by_tiles {
            ($kernel:ident, $left:expr, $right:expr) => {
                for (out, left) in
                    self.out.axis_chunks_iter_mut(Axis(0), TILE).zip($left.axis_chunks_iter(Axis(0), TILE))
                {
                    match out.nrows() {
                        1 => $kernel::<S, 1>(simd, out, left, $right),
                        2 => $kernel::<S, 2>(simd, out, left, $right),
                        3 => $kernel::<S, 3>(simd, out, left, $right),
                        _ => $kernel::<S, TILE>(simd, out, left, $right),
                    }
                }
            };
        }
        if !self.combine {
            by_tiles!(dots, self.left, self.right);
            return;
        }
        for (left, right) in
            self.left.axis_chunks_iter(Axis(1), PANEL).zip(self.right.axis_chunks_iter(Axis(0), PANEL))
        {
            let mut rows: [&[f64]; PANEL] = [&[]; PANEL];
            for (slot, row) in rows.iter_mut().zip(right.outer_iter()) {
                *slot = row.to_slice().unwrap_or_default();
            }
            by_tiles!(combine, left, &rows[..right.nrows()]);
        }
    }
}

#[inline(always)]
fn combine<S: Simd, const M: usize>(
    simd: S,
    mut out: ArrayViewMut2<f64>,
    left: ArrayView2<f64>,
    rows: &[&[f64]],
) {
    let (mut weights, width, lanes) = ([[0.0; M]; PANEL], out.ncols(), S::F64_LANES);
    for (inner, weights) in weights.iter_mut().enumerate().take(rows.len()) {
        for (row, weight) in weights.iter_mut().enumerate() {
            *weight = left[(row, inner)];
        }
    }
    let mut outs: [&mut [f64]; M] = std::array::from_fn(|_| Default::default());
    for (slot, row) in outs.iter_mut().zip(out.outer_iter_mut()) {
        *slot = row.into_slice().unwrap_or_default();
    }
    let mut column = 0;
    while M <= 2 && column + 4 * lanes <= width {
        column += combine_tile::<S, M, 4>(simd, &mut outs, &weights, rows, column);
    }
    while column + 2 * lanes <= width {
        column += combine_tile::<S, M, 2>(simd, &mut outs, &weights, rows, column);
    }
    while column + lanes <= width {
        column += combine_tile::<S, M, 1>(simd, &mut outs, &weights, rows, column);
    }
    while column < width {
        column += combine_tile::<_, M, 1>(pulp::Scalar::new(), &mut outs, &weights, rows, column);
    }
}

/// Updates `N` vectors in each of `M` rows, and returns their number of columns.
#[inline(always)]
fn combine_tile<S: Simd, const M: usize, const N: usize>(
    simd: S,
    outs: &mut [&mut [f64]; M],
    weights: &[[f64; M]],
    rows: &[&[f64]],
    column: usize,
) -> usize {
    let (mut sums, columns) = ([[simd.splat_f64s(0.0); N]; M], column..column + N * S::F64_LANES);
    for (weights, row) in weights.iter().zip(rows) {
        let values = &S::as_simd_f64s(&row[columns.clone()]).0[..N];
        for (sums, &weight) in sums.iter_mut().zip(weights) {
            for (sum, &value) in sums.iter_mut().zip(values) {
                *sum = simd.mul_add_e_f64s(simd.splat_f64s(weight), value, *sum);
            }
        }
    }
    for (out, sums) in outs.iter_mut().zip(sums) {
        for (out, sum) in S::as_mut_simd_f64s(&mut out[columns.clone()]).0.iter_mut().zip(sums) {
            *out = simd.add_f64s(*out, sum);
        }
    }
    columns.len()
}

#[inline(always)]
fn dots<S: Simd, const M: usize>(
    simd: S,
    mut out: ArrayViewMut2<f64>,
    left: ArrayView2<f64>,
    right: ArrayView2<f64>,
) {
    let (len, vectors) = (left.ncols(), left.ncols() / S::F64_LANES);
    let mut rows: [&[f64]; M] = [&[]; M];
    for (slot, row) in rows.iter_mut().zip(left.outer_iter()) {
        *slot = row.to_slice().unwrap_or_default();
    }
    for first in (0..right.ncols()).step_by(2) {
        let column = |index: usize| {
            &right.index_axis_move(Axis(1), index.min(right.ncols() - 1)).to_slice().unwrap_or_default()
                [..len]
        };
        let (columns, mut sums) = ([column(first), column(first + 1)], [[simd.splat_f64s(0.0); 2]; M]);
        for index in 0..vectors {
            for (sums, row) in sums.iter_mut().zip(rows) {
                for (sum, column) in sums.iter_mut().zip(columns) {
                    *sum = simd.mul_add_e_f64s(
                        S::as_simd_f64s(&row[..len]).0[index],
                        S::as_simd_f64s(column).0[index],
                        *sum,
                    );
                }
            }
        }
        for (row, sums) in sums.into_iter().enumerate() {
            for (offset, sum) in sums.into_iter().enumerate().take(right.ncols() - first) {
                let tail =
                    (vectors * S::F64_LANES..len).map(|index| rows[row][index] * columns[offset][index]);
                out[(row, first + offset)] += simd.reduce_sum_f64s(sum) + tail.sum::<f64>();
            }
        }
    }
}
