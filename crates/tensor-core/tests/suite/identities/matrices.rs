use proptest::prelude::*;
use tensor_core::linalg::*;
use tensor_core::ndarray::{Array2, Ix2};

use crate::inputs::{close, stream, tensor};

fn matrix() -> impl Strategy<Value = Array2<f64>> {
    tensor(2..=2).prop_map(|tensor| tensor.into_dimensionality::<Ix2>().unwrap())
}

proptest! {
    #[test]
    fn factorizations_rebuild_the_matrix_at_any_scale(a in matrix(), exponent in -120..120) {
        let scale = 10_f64.powi(exponent);
        let (q, r) = qr(&(&a * scale))?;
        prop_assert!(close(&(q.dot(&r) / scale), &a) && close(&q.t().dot(&q), &Array2::eye(q.ncols())));
        prop_assert!(r.diag().iter().all(|&pivot| pivot >= 0.0));
        let svd = svd(&(&a * scale))?;
        prop_assert!(close(&(svd.left * &svd.values / scale).dot(&svd.right.t()), &a));
        let (values, vectors) = eigh(&gram(&(&a * scale)))?;
        prop_assert!(close(&(&vectors * &values / scale / scale).dot(&vectors.t()), &a.t().dot(&a)));
        prop_assert!(values.iter().is_sorted_by(|a, b| a >= b));
    }

    #[test]
    fn least_squares_leaves_an_orthogonal_residual(a in matrix(), mut stream in stream()) {
        let target = stream.gaussian(a.nrows());
        let residual = a.dot(&least_squares(&a, &target)?) - &target;
        prop_assert!(norm(&a.t().dot(&residual)) < 1e-7);
    }
}
