//! The innermost loop of every product: a tile of the result is held in registers.
#![allow(unsafe_code)]

use std::marker::PhantomData;

use ndarray::{ArrayView2, ArrayViewMut2};
use pulp::{Arch, Simd, WithSimd};

use super::by_rows;
use super::lanes::{Lanes, Portable};
use crate::memory::{AHEAD, prefetch_line};

/// Rows of a triangle that start at the same column.
const BAND: usize = 4;

/// What becomes of the values that the result held.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Store {
    Replace,
    Add,
    Subtract,
}

/// Memory to bring into cache while the tiles compute.
#[derive(Clone, Copy)]
pub(super) enum Lookahead {
    /// What [`load_ahead`](crate::memory::load_ahead) was given, if anything is left.
    Queued,
    /// As many values as `left` has, from where it ends.
    AfterLeft,
    /// As many rows as `right` has, below it.
    BelowRight,
}

/// The product of three matrices whose shapes agree. `out` and `right` lie by rows.
#[derive(Clone, Copy)]
pub(super) struct Block<'a> {
    out: *mut f64,
    left: *const f64,
    right: *const f64,
    out_step: isize,
    left_steps: [isize; 2],
    right_step: isize,
    rows: usize,
    inner: usize,
    columns: usize,
    store: Store,
    lookahead: Lookahead,
    /// Whether each band of rows starts at the diagonal.
    upper: bool,
    borrows: PhantomData<&'a mut f64>,
}

impl<'a> Block<'a> {
    /// `None` if the shapes disagree, or the layouts do not suit.
    #[inline]
    pub(super) fn new(
        mut out: ArrayViewMut2<'a, f64>,
        store: Store,
        left: ArrayView2<'a, f64>,
        right: ArrayView2<'a, f64>,
    ) -> Option<Self> {
        let ((rows, inner), columns) = (left.dim(), right.ncols());
        let suits = out.dim() == (rows, columns)
            && right.nrows() == inner
            && (columns == 1 || by_rows(&out) && by_rows(&right));
        suits.then(|| Self {
            out_step: out.strides()[0],
            out: out.as_mut_ptr(),
            left: left.as_ptr(),
            right: right.as_ptr(),
            left_steps: [left.strides()[0], left.strides()[1]],
            right_step: right.strides()[0],
            rows,
            inner,
            columns,
            store,
            lookahead: Lookahead::Queued,
            upper: false,
            borrows: PhantomData,
        })
    }

    pub(super) fn looking(self, lookahead: Lookahead) -> Self {
        Self { lookahead, ..self }
    }

    pub(super) fn upper(self) -> Self {
        Self { upper: true, ..self }
    }

    #[inline(never)]
    pub(super) fn run(&self) {
        if !self.upper {
            return self.run_whole();
        }
        for first in (0..self.rows.min(self.columns)).step_by(BAND) {
            let band = Block {
                out: self.out.wrapping_offset(first as isize * (self.out_step + 1)),
                left: self.left.wrapping_offset(first as isize * self.left_steps[0]),
                right: self.right.wrapping_add(first),
                rows: BAND.min(self.rows - first),
                columns: self.columns - first,
                ..*self
            };
            band.run_whole();
        }
    }

    /// The widest vectors take half the instructions, unless much of the last one would be idle.
    #[inline(never)]
    fn run_whole(&self) {
        #[cfg(target_arch = "x86_64")]
        if let Some(wide) = super::lanes::Avx512::detect()
            && self.columns >= 8
            && 8 * self.columns.next_multiple_of(8) <= 9 * self.columns.next_multiple_of(4)
        {
            return wide.run(
                #[inline(always)]
                || self.strips(wide),
            );
        }
        Arch::new().dispatch(self);
    }
}

impl WithSimd for &Block<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if self.columns >= S::F64_LANES {
            self.strips(Portable(simd))
        } else {
            self.strips(Portable(pulp::Scalar::new()))
        }
    }
}

/// Where the next prefetch goes, and how far each moves on, in bytes. It is never read through.
struct Cursor(*const u8, isize);

impl Block<'_> {
    /// Covers the columns with strips of up to three vectors. Twelve sums hide the latency of a
    /// multiply-add, and with their operands they fit in sixteen registers.
    #[inline(always)]
    fn strips<S: Lanes>(&self, simd: S) {
        let (lanes, vectors) = (S::COUNT, self.columns.div_ceil(S::COUNT));
        let mut cursor = Cursor(self.left.cast(), 0);
        if let Lookahead::AfterLeft = self.lookahead {
            let (values, strips) = (self.rows * self.inner, vectors.div_ceil(3));
            let turns = strips * self.inner * self.rows.div_ceil(if lanes == 8 { 8 } else { 6 });
            cursor = Cursor(
                self.left.wrapping_add(values).cast(),
                (8 * values).div_ceil(turns.max(1)).min(16 * lanes) as isize,
            );
        }
        let (queued, queue_end) = AHEAD.get();
        let is_queued = matches!(self.lookahead, Lookahead::Queued) && queued < queue_end;
        if is_queued {
            cursor.0 = queued;
        }
        let mut first = 0;
        while first < vectors {
            // A ragged last vector is moved back over its neighbour, so it is never alone in its strip.
            let count = if vectors - first == 4 { 2 } else { (vectors - first).min(3) };
            let (column, end) = (first * lanes, self.columns.min((first + count) * lanes));
            let (rows, mut row) = (self.rows, 0);
            while row < rows {
                if let Lookahead::BelowRight = self.lookahead {
                    let below = self.right.wrapping_offset(self.inner as isize * self.right_step);
                    cursor = Cursor(below.wrapping_add(column + 2 * row.min(4)).cast(), 8 * self.right_step);
                }
                if is_queued {
                    // Half a byte for each multiply-add is about what memory delivers to a busy machine.
                    cursor.1 = if cursor.0 < queue_end {
                        (count * lanes * (rows - row).min(8) / 2) as isize
                    } else {
                        0
                    };
                }
                macro_rules! tallest {
                    ($vectors:literal: $($height:literal)*) => {
                        match rows - row {
                            // SAFETY: these rows are left. `column..end` lies within the columns, and it
                            // takes this many vectors, the last of which may overlap the one before.
                            $($height.. => unsafe { self.tile::<S, $height, $vectors>(simd, row, column, end, &mut cursor) },)*
                            0 => 0,
                        }
                    };
                }
                row += match count {
                    // Vectors of eight come with twice the registers.
                    3 if lanes == 8 => tallest!(3: 8 4 3 2 1),
                    3 => tallest!(3: 4 3 2 1),
                    2 => tallest!(2: 6 4 3 2 1),
                    _ => tallest!(1: 8 4 2 1),
                };
            }
            first += count;
        }
        if is_queued {
            AHEAD.set((cursor.0, queue_end));
        }
    }

    /// Computes `M` rows from `row` on, in the columns `column..end`, and returns `M`.
    ///
    /// # Safety
    ///
    /// Those rows and columns must exist, and there must be more columns than `N − 1` vectors hold
    /// and at least as many as one does.
    #[inline(always)]
    unsafe fn tile<S: Lanes, const M: usize, const N: usize>(
        &self,
        simd: S,
        row: usize,
        column: usize,
        end: usize,
        cursor: &mut Cursor,
    ) -> usize {
        let mut offsets = [end - S::COUNT - column; N];
        for (vector, offset) in offsets[..N - 1].iter_mut().enumerate() {
            *offset = vector * S::COUNT;
        }
        let zero = simd.splat(0.0);
        let mut sums = [[zero; N]; M];
        let (mut left, mut right) =
            (self.left.wrapping_offset(row as isize * self.left_steps[0]), self.right.wrapping_add(column));
        for _ in 0..self.inner {
            prefetch_line(cursor.0);
            if N == 1 {
                // With one vector, each value of `left` is used once, so waiting for it is the whole cost.
                // What follows this operand in memory is usually the next one.
                prefetch_line(left.wrapping_offset(self.inner as isize * self.left_steps[1]).cast());
            } else if M * N * S::COUNT >= 64 {
                // A turn of a large tile takes long enough for a second line to arrive.
                prefetch_line(cursor.0.wrapping_add(64));
            }
            cursor.0 = cursor.0.wrapping_offset(cursor.1);
            let mut values = [zero; N];
            for (value, offset) in values.iter_mut().zip(offsets) {
                // SAFETY: `right` is at a row of its view, and each vector ends by `end`.
                *value = unsafe { right.add(offset).cast::<S::Vector>().read_unaligned() };
            }
            for (below, sums) in sums.iter_mut().enumerate() {
                // SAFETY: `left` is at a column of its view, which has these rows.
                let weight = simd.splat(unsafe { *left.offset(below as isize * self.left_steps[0]) });
                for (sum, value) in sums.iter_mut().zip(values) {
                    *sum = simd.mul_add(weight, value, *sum);
                }
            }
            (left, right) =
                (left.wrapping_offset(self.left_steps[1]), right.wrapping_offset(self.right_step));
        }
        let sign = simd.splat(if self.store == Store::Subtract { -1.0 } else { 1.0 });
        for (below, mut sums) in sums.into_iter().enumerate() {
            let out = self.out.wrapping_offset((row + below) as isize * self.out_step).wrapping_add(column);
            // A row is read in full before it is written, since its last two vectors may overlap.
            if self.store != Store::Replace {
                for (sum, offset) in sums.iter_mut().zip(offsets) {
                    // SAFETY: the vector lies in a row of `out`.
                    *sum = simd
                        .mul_add(sign, *sum, unsafe { out.add(offset).cast::<S::Vector>().read_unaligned() });
                }
            }
            for (sum, offset) in sums.into_iter().zip(offsets) {
                // SAFETY: the vector lies in a row of `out`, whose mutable view this block has consumed.
                unsafe { out.add(offset).cast::<S::Vector>().write_unaligned(sum) };
            }
        }
        M
    }
}

#[cfg(test)]
mod identities {
    use proptest::prelude::*;

    use super::*;
    use crate::random::Stream;

    proptest! {
        #[test]
        fn the_tile_is_right_at_the_width_of_neon(rows in 1..20_usize, inner in 1..9_usize, columns in 1..20_usize, seed: u64) {
            let mut stream = Stream::new(seed, "test");
            let (left, right, mut out) = (stream.gaussian((rows, inner)), stream.gaussian((inner, columns)), stream.gaussian((rows, columns)));
            let expected = &out - left.dot(&right);
            pulp::Scalar128b.vectorize(&Block::new(out.view_mut(), Store::Subtract, left.view(), right.view()).unwrap());
            prop_assert!((out - expected).iter().all(|miss| miss.abs() < 1e-12));
        }
    }
}
