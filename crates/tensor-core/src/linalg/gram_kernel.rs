//! The Gram matrix of narrow rows.
//!
//! The back ends work in tiles several dozen columns wide, so on a triangle this small they do up to
//! twice the work needed. These tiles are four rows by two vectors, which fits in sixteen registers.

use pulp::{Arch, Simd, WithSimd};

/// Rows of the result in one tile. The width must be a multiple of it.
pub(super) const TILE_ROWS: usize = 4;
/// Beyond this width the back ends' tiles waste little, and they block better.
pub(super) const MAX_WIDTH: usize = 192;
/// Values of the input that stay in the first-level cache while all tiles use them.
const PANEL_VALUES: usize = 3 << 10;

/// Adds to the upper triangle of `out`. Returns false, having done nothing, if the width is not a
/// whole number of this machine's vectors.
pub(super) fn add_upper_gram(out: &mut [f64], rows: &[f64], width: usize) -> bool {
    Arch::new().dispatch(Job { out, rows, width })
}

struct Job<'a> {
    out: &'a mut [f64],
    rows: &'a [f64],
    width: usize,
}

impl WithSimd for Job<'_> {
    type Output = bool;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> bool {
        let Self { out, rows, width } = self;
        if !width.is_multiple_of(S::F64_LANES) {
            return false;
        }
        let vectors = width / S::F64_LANES;
        for panel in rows.chunks((PANEL_VALUES / width).max(32) * width) {
            for (block, out) in out.chunks_exact_mut(TILE_ROWS * width).enumerate() {
                let (first_row, out) = (block * TILE_ROWS, S::as_mut_simd_f64s(out).0);
                let mut vector = first_row / S::F64_LANES;
                while vector < vectors {
                    vector += if (vectors - vector) % 2 == 1 {
                        tile::<S, 1>(simd, out, panel, width, first_row, vector)
                    } else {
                        tile::<S, 2>(simd, out, panel, width, first_row, vector)
                    };
                }
            }
        }
        true
    }
}

/// Updates `N` vectors in each of four rows of the result, and returns `N`.
#[inline(always)]
fn tile<S: Simd, const N: usize>(
    simd: S,
    out: &mut [S::f64s],
    panel: &[f64],
    width: usize,
    first_row: usize,
    first_vector: usize,
) -> usize {
    let mut sums = [[simd.splat_f64s(0.0); N]; TILE_ROWS];
    for row in panel.chunks_exact(width) {
        let (weights, values) =
            (&row[first_row..][..TILE_ROWS], &S::as_simd_f64s(row).0[first_vector..][..N]);
        for (sums, &weight) in sums.iter_mut().zip(weights) {
            for (sum, &value) in sums.iter_mut().zip(values) {
                *sum = simd.mul_add_e_f64s(simd.splat_f64s(weight), value, *sum);
            }
        }
    }
    for (offset, sums) in sums.iter().enumerate() {
        for (out, &sum) in out[offset * (width / S::F64_LANES) + first_vector..][..N].iter_mut().zip(sums) {
            *out = simd.add_f64s(*out, sum);
        }
    }
    N
}
