//! The product of two small matrices, read in place.
#![allow(unsafe_code)]
#![allow(
    clippy::needless_range_loop,
    reason = "fixed index loops are what the compiler unrolls into registers"
)]

use super::lanes::{Lanes, WIDEST};

/// The left factor, whose entry (i, j) is at `i * strides[0] + j * strides[1]`.
#[derive(Clone, Copy)]
pub(crate) struct Left<'a> {
    values: &'a [f32],
    shape: [usize; 2],
    strides: [usize; 2],
}

impl<'a> Left<'a> {
    /// The first rows and columns of a matrix in C order whose rows are `stride` apart.
    pub(crate) fn new(values: &'a [f32], shape: [usize; 2], stride: usize) -> Self {
        Self { values, shape, strides: [stride, 1] }
    }

    pub(crate) fn transposed(self) -> Self {
        let Self { values, shape: [rows, columns], strides: [down, across] } = self;
        Self { values, shape: [columns, rows], strides: [across, down] }
    }
}

/// `out ← left · right` in the first `width` columns, which is rounded up to whole vectors.
/// The rows of `out` and of `right` are `strides` apart, which are multiples of [`WIDEST`].
pub(crate) fn product<L: Lanes>(
    lanes: L,
    out: &mut [f32],
    left: Left<'_>,
    right: &[f32],
    width: usize,
    strides: [usize; 2],
) {
    let [rows, inner] = left.shape;
    let last = (rows - 1) * left.strides[0] + (inner - 1) * left.strides[1];
    assert!(
        last < left.values.len() && strides.iter().all(|&stride| width.next_multiple_of(WIDEST) <= stride)
    );
    let (out, right) = (&mut out[..rows * strides[0]], &right[..inner * strides[1]]);
    lanes.run(
        #[inline(always)]
        || {
            let (vectors, mut first) = (width.div_ceil(L::COUNT), 0);
            while first < vectors {
                // Four vectors go as two and two: a single one is bound by its loads.
                let count = if vectors - first == 4 { 2 } else { (vectors - first).min(3) };
                let (out, right) = (&mut out[first * L::COUNT..], &right[first * L::COUNT..]);
                // SAFETY: the checks above cover every row, and these vectors end within one.
                unsafe {
                    match count {
                        3 => panel::<L, 4, 3>(lanes, out, left, right, strides),
                        2 => panel::<L, 4, 2>(lanes, out, left, right, strides),
                        _ => panel::<L, 8, 1>(lanes, out, left, right, strides),
                    }
                }
                first += count;
            }
        },
    );
}

/// # Safety
/// `left` has all its entries, and each row of `out` and of `right` has `VECTORS` vectors.
#[inline(always)]
unsafe fn panel<L: Lanes, const ROWS: usize, const VECTORS: usize>(
    lanes: L,
    out: &mut [f32],
    left: Left<'_>,
    right: &[f32],
    strides: [usize; 2],
) {
    let (rows, whole) = (left.shape[0], left.shape[0] / ROWS * ROWS);
    // SAFETY: the caller vouches for the rows, and each block lies within them.
    unsafe {
        for row in (0..whole).step_by(ROWS) {
            block::<L, ROWS, VECTORS>(lanes, out, left, right, strides, row);
        }
        for row in whole..rows {
            block::<L, 1, VECTORS>(lanes, out, left, right, strides, row);
        }
    }
}

/// # Safety
/// As for [`panel`], and `left` has `ROWS` rows from `first` on.
#[inline(always)]
unsafe fn block<L: Lanes, const ROWS: usize, const VECTORS: usize>(
    lanes: L,
    out: &mut [f32],
    left: Left<'_>,
    right: &[f32],
    strides: [usize; 2],
    first: usize,
) {
    let (mut sums, [down, across]) = ([[lanes.splat(0.0); VECTORS]; ROWS], left.strides);
    // SAFETY: the caller vouches for every place.
    unsafe {
        for inner in 0..left.shape[1] {
            for row in 0..ROWS {
                let factor = lanes.splat(*left.values.get_unchecked((first + row) * down + inner * across));
                for vector in 0..VECTORS {
                    let values = lanes.load(right, inner * strides[1] + vector * L::COUNT);
                    sums[row][vector] = lanes.mul_add(factor, values, sums[row][vector]);
                }
            }
        }
        for row in 0..ROWS {
            for vector in 0..VECTORS {
                lanes.store(out, (first + row) * strides[0] + vector * L::COUNT, sums[row][vector]);
            }
        }
    }
}
