//! Products with long rows, several at a time so that the vector is read once for all of them.

use pulp::{Arch, Simd, WithSimd};

/// Rows handled together.
pub(crate) const GROUP: usize = 4;

/// The inner product of each row with `vector`. All have the same length.
pub(crate) fn dots(rows: [&[f64]; GROUP], vector: &[f64]) -> [f64; GROUP] {
    Arch::new().dispatch(Dots(rows, vector))
}

/// Adds `Σ weight · row` to `sum`.
pub(crate) fn add_combination(rows: [&[f64]; GROUP], weights: [f64; GROUP], sum: &mut [f64]) {
    Arch::new().dispatch(Combine(rows, weights, sum));
}

struct Dots<'a>([&'a [f64]; GROUP], &'a [f64]);

impl WithSimd for Dots<'_> {
    type Output = [f64; GROUP];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let (body, tail) = S::as_simd_f64s(self.1);
        let rows = split::<S>(self.0, self.1.len());
        let mut sums = [simd.splat_f64s(0.0); GROUP];
        for (index, &value) in body.iter().enumerate() {
            for row in 0..GROUP {
                sums[row] = simd.mul_add_e_f64s(rows[row].0[index], value, sums[row]);
            }
        }
        let mut out = [0.0; GROUP];
        for row in 0..GROUP {
            out[row] = simd.reduce_sum_f64s(sums[row])
                + rows[row].1.iter().zip(tail).map(|(a, b)| a * b).sum::<f64>();
        }
        out
    }
}

struct Combine<'a>([&'a [f64]; GROUP], [f64; GROUP], &'a mut [f64]);

impl WithSimd for Combine<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let rows = split::<S>(self.0, self.2.len());
        let (body, tail) = S::as_mut_simd_f64s(self.2);
        for (index, sum) in body.iter_mut().enumerate() {
            for (row, &weight) in rows.iter().zip(&self.1) {
                *sum = simd.mul_add_e_f64s(simd.splat_f64s(weight), row.0[index], *sum);
            }
        }
        for (index, sum) in tail.iter_mut().enumerate() {
            *sum += rows.iter().zip(self.1).map(|(row, weight)| weight * row.1[index]).sum::<f64>();
        }
    }
}

/// Each row as whole vectors and a remainder. One known length removes the loops' bounds checks.
#[inline(always)]
fn split<S: Simd>([a, b, c, d]: [&[f64]; GROUP], len: usize) -> [(&[S::f64s], &[f64]); GROUP] {
    [
        S::as_simd_f64s(&a[..len]),
        S::as_simd_f64s(&b[..len]),
        S::as_simd_f64s(&c[..len]),
        S::as_simd_f64s(&d[..len]),
    ]
}

#[cfg(test)]
mod identities {
    use ndarray::aview1;
    use proptest::prelude::*;
    use tensor_core::linalg::norm;
    use tensor_core::random::Stream;

    use super::*;

    proptest! {
        #[test]
        fn both_products_are_right_at_the_width_of_neon(len in 1..30_usize, seed: u64) {
            let mut stream = Stream::new(seed, "test");
            let (matrix, vector, mut sum) = (stream.gaussian((GROUP, len)), stream.gaussian(len), vec![0.0; len]);
            let rows = std::array::from_fn(|row| matrix.row(row).to_slice().unwrap());
            let weights = pulp::Scalar128b.vectorize(Dots(rows, vector.as_slice().unwrap()));
            pulp::Scalar128b.vectorize(Combine(rows, weights, &mut sum));
            prop_assert!(norm(&(matrix.dot(&vector).dot(&matrix) - aview1(&sum))) < 1e-10);
        }
    }
}
