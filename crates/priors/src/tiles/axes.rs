//! A tile's principal axes over its frames, by one step of orthogonal iteration.
//!
//! A complex number is two real ones side by side. A complex axis v then is the two real axes v and i v, and every
//! product is a real one.

use aligned_vec::{AVec, avec};

use crate::kernels::{Lanes, Left, WIDEST, product};

pub(super) type Aligned = AVec<f32>;

/// This share of the trace is added to a Gram matrix, so that single precision can tell its weakest axes apart.
const RIDGE: f32 = 1e-6;
/// What is left of the trace is known to this share of it.
const ROUNDING: f32 = 2e-6;

pub(super) fn zeros(length: usize) -> Aligned {
    avec![0.0; length]
}

/// The real numbers that a pixel has over all frames.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Series {
    pub(super) frames: usize,
    /// Of each value: 1 or 2.
    pub(super) parts: usize,
}

impl Series {
    pub(super) fn width(self) -> usize {
        self.frames * self.parts
    }

    /// The width with its padding.
    pub(super) fn stride(self) -> usize {
        self.width().next_multiple_of(WIDEST)
    }
}

/// An orthonormal basis, strongest first.
pub(super) struct Axes {
    series: Series,
    pub(super) in_rows: Aligned,
    pub(super) in_columns: Aligned,
    candidate: Aligned,
    overlaps: Aligned,
    shared: Aligned,
}

impl Axes {
    pub(super) fn new(series: Series) -> Self {
        let (square, row) = (|| zeros(series.width() * series.stride()), || zeros(series.stride()));
        Self {
            series,
            in_rows: square(),
            in_columns: square(),
            candidate: row(),
            overlaps: row(),
            shared: row(),
        }
    }

    /// From the real Gram matrix of the parts, which is spoiled, and a `guess` at the axes with one in each row.
    /// It ends when the axes leave less than the `negligible` energy, and returns the number of real ones.
    pub(super) fn find<L: Lanes>(
        &mut self,
        lanes: L,
        gram: &mut [f32],
        guess: &[f32],
        negligible: f32,
    ) -> usize {
        let (Series { frames, parts }, width, stride) =
            (self.series, self.series.width(), self.series.stride());
        let strides = [stride; 2];
        lanes.run(
            #[inline(always)]
            || {
                let trace = self.condition(gram);
                let (mut left, enough) = (1.0 / parts as f32, negligible / trace - ROUNDING);
                for axis in 0..frames {
                    let found = axis * parts;
                    if left < enough {
                        return found;
                    }
                    let Self { in_rows, in_columns, candidate, overlaps, shared, .. } = self;
                    product(
                        lanes,
                        candidate,
                        Left::new(&guess[found * stride..], [1, width], stride),
                        gram,
                        width,
                        strides,
                    );
                    // Once leaves rounding errors along the strong axes that dwarf a weak one.
                    for _ in 0..if found > 0 { 2 } else { 0 } {
                        product(
                            lanes,
                            overlaps,
                            Left::new(candidate, [1, width], stride),
                            in_columns,
                            found,
                            strides,
                        );
                        product(
                            lanes,
                            shared,
                            Left::new(overlaps, [1, found], stride),
                            in_rows,
                            width,
                            strides,
                        );
                        candidate.iter_mut().zip(&**shared).for_each(|(value, shared)| *value -= shared);
                    }
                    let scale = dot(candidate, candidate).sqrt().max(f32::MIN_POSITIVE).recip();
                    let (own, turned) = in_rows[found * stride..][..parts * stride].split_at_mut(stride);
                    own.iter_mut().zip(&**candidate).for_each(|(out, value)| *out = scale * value);
                    for (turned, &[re, im]) in turned.as_chunks_mut().0.iter_mut().zip(own.as_chunks().0) {
                        *turned = [-im, re];
                    }
                    product(lanes, shared, Left::new(own, [1, width], stride), gram, width, strides);
                    left -= dot(own, shared) - RIDGE;
                    for row in found..found + parts {
                        let column = in_columns[row..].iter_mut().step_by(stride);
                        column.zip(&in_rows[row * stride..]).for_each(|(out, &value)| *out = value);
                    }
                }
                width
            },
        )
    }

    /// Makes it that of the complex values, with a trace of 1 and the ridge. Returns the trace that it had.
    #[inline(always)]
    fn condition(&self, gram: &mut [f32]) -> f32 {
        let (width, stride) = (self.series.width(), self.series.stride());
        if self.series.parts == 2 {
            for rows in gram.chunks_exact_mut(2 * stride) {
                let (upper, lower) = rows.split_at_mut(stride);
                for (upper, lower) in upper.as_chunks_mut().0.iter_mut().zip(lower.as_chunks_mut().0) {
                    let ([rr, ri], [ir, ii]) = (*upper, *lower);
                    (*upper, *lower) = ([rr + ii, ri - ir], [ir - ri, rr + ii]);
                }
            }
        }
        let trace = gram.iter().step_by(stride + 1).take(width).sum::<f32>().max(f32::MIN_POSITIVE);
        let scale = trace.recip();
        gram.iter_mut().for_each(|value| *value *= scale);
        gram.iter_mut().step_by(stride + 1).take(width).for_each(|value| *value += RIDGE);
        trace
    }
}

/// Of two padded rows.
#[inline(always)]
fn dot(left: &[f32], right: &[f32]) -> f32 {
    let mut sums = [0.0; WIDEST];
    for (left, right) in left.as_chunks::<WIDEST>().0.iter().zip(right.as_chunks::<WIDEST>().0) {
        sums.iter_mut().zip(left.iter().zip(right)).for_each(|(sum, (left, right))| *sum += left * right);
    }
    sums.iter().sum()
}
