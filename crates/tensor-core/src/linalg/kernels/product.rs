//! Choosing a kernel for a product, and cutting it into blocks that stay in cache.

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};

use super::tile::{Block, Lookahead, Store};
use super::{by_rows, dots};

/// An operand of up to this many values stays in the second-level cache.
const CACHED: usize = 1 << 14;
/// Values of a long left operand that one block takes.
const LEFT_BLOCK: usize = 1 << 12;
/// The most rows of a result for which a long right operand is read in place.
const THIN: usize = 32;
/// Rows of a long right operand that are read side by side, and the columns taken of each.
const PANEL: (usize, usize) = (16, 512);
/// With fewer columns, no vector is filled.
const NARROW: usize = 4;
/// Up to this many multiply-adds, scalar code is done before a back end has made its plan.
const SCALAR_COST: usize = 1 << 12;

/// Adds `left · right` to `out`, after clearing it unless `accumulate`. Returns false, having done
/// nothing, if a back end would be faster. The shapes agree, and no dimension is zero.
#[inline]
pub(in crate::linalg) fn product(
    mut out: ArrayViewMut2<f64>,
    accumulate: bool,
    left: ArrayView2<f64>,
    right: ArrayView2<f64>,
) -> bool {
    let store = if accumulate { Store::Add } else { Store::Replace };
    let (left, right) = (left.reborrow(), right.reborrow());
    let (mut out, left, right) = if out.ncols() == 1 || (out.nrows() > 1 && !by_rows(&out)) {
        (out.view_mut().reversed_axes(), right.reversed_axes(), left.reversed_axes())
    } else {
        (out.view_mut(), left, right)
    };
    let is_small = left.len() * right.ncols() <= SCALAR_COST;
    if by_rows(&out) && by_rows(&right) && (out.ncols() >= NARROW || is_small) {
        return in_place(out, store, left, right);
    }
    if dots::product(out.view_mut(), accumulate, left, right) {
        return true;
    }
    // A copy in the other layout is cheap beside the product, if it is of a small operand that is used often.
    if by_rows(&out) && out.ncols() >= NARROW && out.nrows() >= 8 && right.len() <= CACHED {
        return in_place(out, store, left, by_rows_copy(right).view());
    }
    if by_rows(&left.t()) && out.nrows() >= 4 * NARROW && out.ncols() < NARROW && !accumulate {
        let mut turned = Array2::zeros((out.ncols(), out.nrows()));
        return in_place(turned.view_mut(), store, right.t(), left.t()) && {
            out.assign(&turned.t());
            true
        };
    }
    is_small && by_rows(&out) && in_place(out, store, left, by_rows_copy(right).view())
}

fn by_rows_copy(matrix: ArrayView2<f64>) -> Array2<f64> {
    let mut copy = Array2::zeros(matrix.dim());
    ndarray::Zip::from(&mut copy).and(matrix).for_each(|slot, value| *slot = *value);
    copy
}

#[inline]
fn in_place(
    mut out: ArrayViewMut2<f64>,
    store: Store,
    left: ArrayView2<f64>,
    right: ArrayView2<f64>,
) -> bool {
    let run = |out: ArrayViewMut2<f64>, store, left: ArrayView2<f64>, right: ArrayView2<f64>, lookahead| {
        Block::new(out.reborrow(), store, left.reborrow(), right.reborrow())
            .map(|block| block.looking(lookahead).run())
            .is_some()
    };
    if right.len() <= CACHED && left.len() <= 2 * LEFT_BLOCK {
        return run(out, store, left, right, Lookahead::Queued);
    }
    if right.len() <= CACHED && (by_rows(&left) || left.len() <= 2 * CACHED) {
        let rows = LEFT_BLOCK.div_ceil(left.ncols()).next_multiple_of(24);
        let lookahead = if left.is_standard_layout() { Lookahead::AfterLeft } else { Lookahead::Queued };
        let mut blocks = out.axis_chunks_iter_mut(Axis(0), rows).zip(left.axis_chunks_iter(Axis(0), rows));
        return blocks.all(|(out, left)| run(out, store, left, right, lookahead));
    }
    if out.nrows() > THIN {
        return false;
    }
    let width = out.ncols().div_ceil((out.ncols() / PANEL.1).max(1)).next_multiple_of(24);
    out.axis_chunks_iter_mut(Axis(1), width).zip(right.axis_chunks_iter(Axis(1), width)).all(
        |(mut out, right)| {
            let depth = PANEL.0.max(LEFT_BLOCK / 2 / out.ncols());
            (0..right.nrows()).step_by(depth).all(|first| {
                let (panel, store) =
                    (first..right.nrows().min(first + depth), if first == 0 { store } else { Store::Add });
                run(
                    out.view_mut(),
                    store,
                    left.slice(s![.., panel.clone()]),
                    right.slice(s![panel, ..]),
                    Lookahead::BelowRight,
                )
            })
        },
    )
}
