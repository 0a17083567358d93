//! Small matrices, one in each lane, held as blocks of 4 × 4.
//!
//! With a whole problem in each lane, a factorization is as well vectorized as a product, and symmetry halves the work.
#![allow(
    clippy::needless_range_loop,
    reason = "fixed index loops are what the compiler unrolls into registers"
)]

use super::lanes::Lanes;

/// The side of a block.
pub(crate) const SIDE: usize = 4;

pub(super) type Block<L> = [[<L as Lanes>::Vector; SIDE]; SIDE];

#[inline(always)]
pub(super) fn zero<L: Lanes>(lanes: L) -> Block<L> {
    [[lanes.splat(0.0); SIDE]; SIDE]
}

#[inline(always)]
pub(super) fn transposed<L: Lanes>(block: &Block<L>) -> Block<L> {
    let mut result = *block;
    for row in 0..SIDE {
        for column in 0..SIDE {
            result[row][column] = block[column][row];
        }
    }
    result
}

/// `sum + Σ left · right` over the pairs, with each right block transposed if `TRANSPOSE`.
#[inline(always)]
pub(super) fn accumulate<'a, L: Lanes + 'a, const TRANSPOSE: bool>(
    lanes: L,
    mut sum: Block<L>,
    pairs: impl Iterator<Item = (&'a Block<L>, &'a Block<L>)> + Clone,
) -> Block<L> {
    // AVX2's sixteen registers hold the sums of half a block.
    if L::COUNT == 8 {
        add_rows::<L, TRANSPOSE, 0, 2>(lanes, &mut sum, pairs.clone());
        add_rows::<L, TRANSPOSE, 2, SIDE>(lanes, &mut sum, pairs);
    } else {
        add_rows::<L, TRANSPOSE, 0, SIDE>(lanes, &mut sum, pairs);
    }
    sum
}

#[inline(always)]
fn add_rows<'a, L: Lanes + 'a, const TRANSPOSE: bool, const FIRST: usize, const END: usize>(
    lanes: L,
    sum: &mut Block<L>,
    pairs: impl Iterator<Item = (&'a Block<L>, &'a Block<L>)>,
) {
    for (left, right) in pairs {
        for inner in 0..SIDE {
            for row in FIRST..END {
                for column in 0..SIDE {
                    let factor = if TRANSPOSE { right[column][inner] } else { right[inner][column] };
                    sum[row][column] = lanes.mul_add(left[row][inner], factor, sum[row][column]);
                }
            }
        }
    }
}

/// `out ← left · rightᵀ`, for a product that is known to be symmetric. `out` has `side` blocks a side.
/// Each row of the factors has `inner` blocks, and perhaps padding after them.
pub(super) fn symmetric_product<L: Lanes>(
    lanes: L,
    out: &mut [Block<L>],
    side: usize,
    inner: usize,
    left: &[Block<L>],
    right: &[Block<L>],
) {
    let width = left.len() / side;
    lanes.run(
        #[inline(always)]
        || {
            for (row, left) in left.chunks_exact(width).enumerate() {
                for (column, right) in right.chunks_exact(width).enumerate().take(row + 1) {
                    let block =
                        accumulate::<L, true>(lanes, zero(lanes), left[..inner].iter().zip(&right[..inner]));
                    out[column * side + row] = transposed::<L>(&block);
                    out[row * side + column] = block;
                }
            }
        },
    );
}

/// Replaces a matrix whose eigenvalues are all at least 1 by its inverse, with the sweep operator.
/// `panels` is room for two columns of blocks.
pub(super) fn invert<L: Lanes>(lanes: L, matrix: &mut [Block<L>], side: usize, panels: &mut [Block<L>]) {
    let (plus, minus) = panels.split_at_mut(side);
    lanes.run(
        #[inline(always)]
        || {
            for pivot in 0..side {
                let root = inverse_root(lanes, &matrix[pivot * side + pivot]);
                for row in 0..side {
                    let block = match row.cmp(&pivot) {
                        std::cmp::Ordering::Less => transposed::<L>(&matrix[pivot * side + row]),
                        std::cmp::Ordering::Greater => matrix[row * side + pivot],
                        std::cmp::Ordering::Equal => minus_identity(lanes),
                    };
                    plus[row] = accumulate::<L, true>(lanes, zero(lanes), [(&block, &root)].into_iter());
                    minus[row] = negated(lanes, &plus[row]);
                    // From zero, the update below then gives the pivot's row and column their swept values too.
                    matrix[row.max(pivot) * side + row.min(pivot)] = zero(lanes);
                }
                for (row, (blocks, minus)) in matrix.chunks_exact_mut(side).zip(&*minus).enumerate() {
                    for (block, plus) in blocks[..=row].iter_mut().zip(&*plus) {
                        *block = accumulate::<L, true>(lanes, *block, [(minus, plus)].into_iter());
                    }
                }
            }
            for row in 0..side {
                for column in 0..=row {
                    let block = negated(lanes, &matrix[row * side + column]);
                    matrix[column * side + row] = transposed::<L>(&block);
                    matrix[row * side + column] = block;
                }
            }
        },
    );
}

/// The inverse of the block's lower Cholesky factor.
#[inline(always)]
fn inverse_root<L: Lanes>(lanes: L, block: &Block<L>) -> Block<L> {
    let (mut rest, mut root, one) = (*block, negated(lanes, &minus_identity(lanes)), lanes.splat(1.0));
    for pivot in 0..SIDE {
        // No pivot is below the least eigenvalue, except by rounding.
        let scale = lanes.div(one, lanes.sqrt(lanes.max(rest[pivot][pivot], one)));
        for column in 0..=pivot {
            root[pivot][column] = lanes.mul(root[pivot][column], scale);
        }
        for row in pivot + 1..SIDE {
            rest[row][pivot] = lanes.mul(rest[row][pivot], scale);
            let minus = lanes.sub(lanes.splat(0.0), rest[row][pivot]);
            for column in pivot + 1..=row {
                rest[row][column] = lanes.mul_add(minus, rest[column][pivot], rest[row][column]);
            }
            for column in 0..=pivot {
                root[row][column] = lanes.mul_add(minus, root[pivot][column], root[row][column]);
            }
        }
    }
    root
}

#[inline(always)]
fn minus_identity<L: Lanes>(lanes: L) -> Block<L> {
    let mut block = zero(lanes);
    for place in 0..SIDE {
        block[place][place] = lanes.splat(-1.0);
    }
    block
}

#[inline(always)]
fn negated<L: Lanes>(lanes: L, block: &Block<L>) -> Block<L> {
    let mut result = *block;
    for value in result.as_flattened_mut() {
        *value = lanes.sub(lanes.splat(0.0), *value);
    }
    result
}
