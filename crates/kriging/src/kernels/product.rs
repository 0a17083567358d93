//! The mode product with a square matrix, in place. Nearly all of kriging's time is spent here.

use aligned_vec::avec;
use pulp::{Arch, Simd, WithSimd};

use super::{Buffer, Layout};

/// Rows of the result held in registers, each two vectors wide. Six leave room for the operands in sixteen registers.
const ROWS: usize = 6;

/// A square matrix, laid out for the product along one axis of a tile.
#[derive(Clone, Debug)]
pub struct ModeMatrix {
    /// That of each block on the diagonal. The rest is zero.
    side: usize,
    stride: usize,
    /// Transposed and padded for the last axis, whose fibres are rows. Otherwise as given.
    blocks: Vec<Buffer>,
}

impl ModeMatrix {
    /// From the entry at each row and column.
    pub fn new(layout: &Layout, axis: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        Self::block_diagonal(layout, axis, 1, entry)
    }

    /// The same with `count` equal blocks. On the last axis, several must each be whole vectors wide.
    pub(crate) fn block_diagonal(
        layout: &Layout,
        axis: usize,
        count: usize,
        entry: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let (side, stride) = (layout.sides()[axis] / count, layout.strides()[axis]);
        let width = if stride == 1 { Layout::padded(side) } else { side };
        let block = |first: usize| {
            let mut values = avec![0.0; side * width];
            for (outer, row) in (first..).zip(values.chunks_exact_mut(width)) {
                for (inner, value) in (first..).zip(&mut row[..side]) {
                    *value = if stride == 1 { entry(inner, outer) } else { entry(outer, inner) } as f32;
                }
            }
            values
        };
        Self { side, stride, blocks: (0..count).map(|number| block(number * side)).collect() }
    }

    /// Multiplies every fibre by the matrix. `scratch` is [`Layout::scratch`].
    pub fn apply(&self, tile: &mut [f32], scratch: &mut [f32]) {
        Arch::new().dispatch(Product { matrix: self, tile, scratch });
    }
}

struct Product<'a> {
    matrix: &'a ModeMatrix,
    tile: &'a mut [f32],
    scratch: &'a mut [f32],
}

impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { matrix: ModeMatrix { side, stride, blocks }, tile, scratch } = self;
        if *stride == 1 {
            along_rows(simd, blocks, *side, tile, scratch);
        } else {
            for (slab, block) in tile.chunks_exact_mut(side * stride).zip(blocks.iter().cycle()) {
                along_columns(
                    simd,
                    block,
                    *side,
                    S::as_mut_simd_f32s(slab).0,
                    S::as_mut_simd_f32s(scratch).0,
                );
            }
        }
    }
}

/// `tile ← tile · transposed`, a few rows at a time.
#[inline(always)]
fn along_rows<S: Simd>(simd: S, transposed: &[Buffer], side: usize, tile: &mut [f32], scratch: &mut [f32]) {
    let row_len = transposed.len() * Layout::padded(side);
    for rows in tile.chunks_mut(2 * ROWS * row_len) {
        let (copy, out) = (&mut scratch[..rows.len()], S::as_mut_simd_f32s(rows).0);
        S::as_mut_simd_f32s(copy).0.copy_from_slice(out);
        for (number, block) in transposed.iter().enumerate() {
            let (left, right) = (
                Left { values: copy, stride: row_len, first: number * side, depth: side },
                S::as_simd_f32s(block).0,
            );
            let width = right.len() / side;
            let (out, out_stride) = (&mut out[number * width..], transposed.len() * width);
            for column in (0..width - 1).step_by(2) {
                panel::<S, 2>(simd, left, &right[column..], width, &mut out[column..], out_stride);
            }
            if width % 2 == 1 {
                panel::<S, 1>(simd, left, &right[width - 1..], width, &mut out[width - 1..], out_stride);
            }
        }
    }
}

/// `slab ← matrix · slab`, two vectors of columns at a time. Copied out, they lie together in the first cache.
#[inline(always)]
fn along_columns<S: Simd>(
    simd: S,
    matrix: &[f32],
    side: usize,
    slab: &mut [S::f32s],
    scratch: &mut [S::f32s],
) {
    let (left, width) = (Left { values: matrix, stride: side, first: 0, depth: side }, slab.len() / side);
    for column in (0..width - 1).step_by(2) {
        for (row, copy) in scratch.as_chunks_mut::<2>().0[..side].iter_mut().enumerate() {
            copy.copy_from_slice(&slab[row * width + column..][..2]);
        }
        panel::<S, 2>(simd, left, scratch, 2, &mut slab[column..], width);
    }
    if width % 2 == 1 {
        for (row, copy) in scratch[..side].iter_mut().enumerate() {
            *copy = slab[row * width + width - 1];
        }
        panel::<S, 1>(simd, left, scratch, 1, &mut slab[width - 1..], width);
    }
}

/// The operand whose entries are broadcast.
#[derive(Clone, Copy)]
struct Left<'a> {
    values: &'a [f32],
    stride: usize,
    /// The columns in use.
    first: usize,
    depth: usize,
}

/// `out ← left · right`, where `right` and `out` are `V` vectors wide.
#[inline(always)]
fn panel<S: Simd, const V: usize>(
    simd: S,
    mut left: Left<'_>,
    right: &[S::f32s],
    right_stride: usize,
    out: &mut [S::f32s],
    out_stride: usize,
) {
    let mut first = 0;
    while !left.values.is_empty() {
        let (out, has) =
            (&mut out[first * out_stride..], |rows: usize| left.values.len() >= rows * left.stride);
        // Eight rows go as four and four: two would leave the multipliers waiting.
        let done = if has(ROWS) && left.values.len() != 8 * left.stride {
            block::<S, ROWS, V>(simd, left, right, right_stride, out, out_stride)
        } else if has(4) {
            block::<S, 4, V>(simd, left, right, right_stride, out, out_stride)
        } else if has(3) {
            block::<S, 3, V>(simd, left, right, right_stride, out, out_stride)
        } else {
            block::<S, 1, V>(simd, left, right, right_stride, out, out_stride)
        };
        (first, left.values) = (first + done, &left.values[done * left.stride..]);
    }
}

/// The first `R` rows of a panel. Returns `R`.
#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn block<S: Simd, const R: usize, const V: usize>(
    simd: S,
    left: Left<'_>,
    right: &[S::f32s],
    right_stride: usize,
    out: &mut [S::f32s],
    out_stride: usize,
) -> usize {
    let mut rows = [&left.values[left.first..][..left.depth]; R];
    for row in 1..R {
        rows[row] = &left.values[row * left.stride + left.first..][..left.depth];
    }
    let mut sums = [[simd.splat_f32s(0.0); V]; R];
    for step in 0..left.depth {
        let vectors = &right[step * right_stride..step * right_stride + V];
        for row in 0..R {
            let weight = simd.splat_f32s(rows[row][step]);
            for vector in 0..V {
                sums[row][vector] = simd.mul_add_e_f32s(weight, vectors[vector], sums[row][vector]);
            }
        }
    }
    for row in 0..R {
        out[row * out_stride..row * out_stride + V].copy_from_slice(&sums[row]);
    }
    R
}

#[cfg(test)]
mod identities {
    use proptest::prelude::*;
    use tensor_core::random::Stream;

    use super::*;

    proptest! {
        #[test]
        fn the_product_is_right_at_the_width_of_neon(sides in prop::collection::vec(1..20_usize, 2), axis in 0..2_usize, seed: u64) {
            let (layout, mut stream) = (Layout::new(&sides), Stream::new(seed, "test"));
            let (values, square) = (stream.gaussian((sides[0], sides[1])), stream.gaussian((sides[axis], sides[axis])));
            let (mut tile, stride) = (layout.buffer(), layout.strides()[0]);
            values.indexed_iter().for_each(|((row, column), &value)| tile[row * stride + column] = value as f32);
            let matrix = ModeMatrix::new(&layout, axis, |row, column| square[(row, column)]);
            pulp::Scalar128b.vectorize(Product { matrix: &matrix, tile: &mut tile, scratch: &mut layout.scratch() });
            let expected = if axis == 0 { square.dot(&values) } else { values.dot(&square.t()) };
            prop_assert!(expected.indexed_iter().all(|((row, column), value)| (f64::from(tile[row * stride + column]) - value).abs() < 1e-4));
        }
    }
}
