use proptest::prelude::*;
use tensor_core::ndarray::{Array2, Array3, Ix3};
use tensor_core::tproduct::*;
use tensor_core::{Factored, linalg};

use crate::inputs::{close, stream, tensor};

/// Tubes have lengths 1 to 6, so both parities occur.
fn third_order() -> impl Strategy<Value = Array3<f64>> {
    tensor(3..=3).prop_map(|tensor| tensor.into_dimensionality::<Ix3>().unwrap())
}

fn circulant(tensor: &Array3<f64>) -> Array2<f64> {
    let (rows, columns, tube) = tensor.dim();
    Array2::from_shape_fn((rows * tube, columns * tube), |(row, column)| {
        tensor[(row % rows, column % columns, (tube + row / rows - column / columns) % tube)]
    })
}

fn is_orthonormal(tensor: &Array3<f64>) -> bool {
    let matrix = circulant(tensor);
    close(&matrix.t().dot(&matrix), &Array2::eye(matrix.ncols()))
}

proptest! {
    #[test]
    fn product_and_transpose_match_the_block_circulant_matrix(a in third_order(), mut stream in stream(), columns in 1..4_usize) {
        let b = stream.gaussian((a.dim().1, columns, a.dim().2));
        prop_assert!(close(&circulant(&tprod(&a, &b)?), &circulant(&a).dot(&circulant(&b))));
        prop_assert!(close(&circulant(&ttranspose(&a)), &circulant(&a).t()));
    }

    #[test]
    fn tsvd_has_orthonormal_factors_and_a_diagonal_core(a in third_order()) {
        let svd = tsvd(&a)?;
        prop_assert!(is_orthonormal(&svd.u) && is_orthonormal(&svd.v));
        prop_assert!(svd.s.indexed_iter().all(|((row, column, _), &value)| row == column || value == 0.0));
        prop_assert!(close(&circulant(&svd.u).dot(&circulant(&svd.s)).dot(&circulant(&svd.v).t()), &circulant(&a)));
        prop_assert!((spectral_norm(&a)? - linalg::svd(&circulant(&a))?.values[0]).abs() < 1e-10);
        prop_assert!(close(&truncated_tsvd(&a, tubal_rank(&a, 1e-12)?)?.to_dense()?, &a.into_dyn()));
    }

    #[test]
    fn tqr_is_orthonormal_times_triangular(a in third_order()) {
        let (q, r) = tqr(&a)?;
        prop_assert!(is_orthonormal(&q));
        prop_assert!(r.indexed_iter().all(|((row, column, _), value)| row <= column || value.abs() < 1e-12));
        prop_assert!(close(&circulant(&q).dot(&circulant(&r)), &circulant(&a)));
    }

    #[test]
    fn inverse_gives_the_identity(mut stream in stream(), size in 1..5_usize, tube in 1..7_usize) {
        let a = stream.gaussian((size, size, tube)) + 10.0 * tidentity(size, tube);
        prop_assert!(close(&circulant(&tinverse(&a)?).dot(&circulant(&a)), &Array2::eye(size * tube)));
    }
}
