//! The vector kernels at NEON's width of two, which no x86 processor selects.

use ndarray::{Array2, s};
use proptest::prelude::*;
use pulp::{Scalar128b, Simd};

use super::{cholesky, dots, qr};
use crate::linalg::norm;
use crate::random::Stream;

proptest! {
    #[test]
    fn inner_products_give_the_product(rows in 1..9_usize, inner in 1..40_usize, columns in 1..9_usize, seed: u64) {
        let mut stream = Stream::new(seed, "test");
        let (left, right, mut out) = (stream.gaussian((rows, inner)), stream.gaussian((columns, inner)), Array2::zeros((rows, columns)));
        Scalar128b.vectorize(dots::Job { out: out.view_mut(), left: left.view(), right: right.t() });
        prop_assert!(norm(&(out - left.dot(&right.t()))) < 1e-11);
    }

    #[test]
    fn qr_and_cholesky_find_the_same_triangle(columns in 1..9_usize, spare in 3..30_usize, seed: u64) {
        let (rows, mut triangle) = (columns + spare, Array2::zeros((columns, columns)));
        let transposed = Stream::new(seed, "test").gaussian((columns, rows));
        let (mut basis, mut gram) = (transposed.clone(), Array2::zeros((columns, columns)) + transposed.dot(&transposed.t()));
        let job = qr::Job { basis: basis.as_slice_mut().unwrap(), triangle: triangle.as_slice_mut().unwrap(), rows, columns };
        let panel = cholesky::Panel { rows: gram.as_slice_mut().unwrap(), first: 0, size: columns };
        prop_assert!(Scalar128b.vectorize(job) && Scalar128b.vectorize(panel));
        (1..columns).for_each(|row| gram.slice_mut(s![row, ..row]).fill(0.0));
        prop_assert!(norm(&(triangle.t().dot(&basis) - transposed)) < 1e-11 && norm(&(gram - triangle)) < 1e-8);
    }
}
