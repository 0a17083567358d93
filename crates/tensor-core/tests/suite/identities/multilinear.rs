use proptest::prelude::*;
use tensor_core::linalg::norm;
use tensor_core::ndarray::{Array2, ArrayD, Dimension};
use tensor_core::*;

use crate::inputs::{close, stream, tensor};

fn error(model: &Tucker, tensor: &ArrayD<f64>) -> f64 {
    norm(&(model.to_dense().unwrap() - tensor))
}

proptest! {
    #[test]
    fn fold_undoes_unfold(x in tensor(1..=5), mut stream in stream()) {
        let mode = stream.index(x.ndim());
        let matrix = unfold(&x, mode)?;
        for (index, value) in x.indexed_iter() {
            let column = (0..x.ndim()).filter(|&axis| axis != mode).fold(0, |column, axis| column * x.shape()[axis] + index[axis]);
            prop_assert_eq!(matrix[(index[mode], column)], *value);
        }
        prop_assert_eq!(fold(&matrix, mode, x.shape())?, x);
    }

    #[test]
    fn mode_product_multiplies_the_unfolding(x in tensor(1..=5), mut stream in stream(), rows in 1..5_usize) {
        let mode = stream.index(x.ndim());
        let matrix = stream.gaussian((rows, x.shape()[mode]));
        let product = mode_dot(&x, &matrix, mode)?;
        prop_assert!(close(&unfold(&product, mode)?, &matrix.dot(&unfold(&x, mode)?)));
        for other in [&product, &x] {
            prop_assert!(close(&mode_inner(&x, other, mode)?, &unfold(&x, mode)?.dot(&unfold(other, mode)?.t())));
        }
    }

    #[test]
    fn mode_products_commute_across_modes_and_compose_along_one(x in tensor(2..=4), mut stream in stream()) {
        let (a, b, c) = (stream.gaussian((3, x.shape()[0])), stream.gaussian((2, x.shape()[1])), stream.gaussian((1, 3)));
        let expected = mode_dot(&mode_dot(&x, &b, 1)?, &c.dot(&a), 0)?;
        prop_assert!(close(&multi_mode_dot(&x, [(0, a.view()), (0, c.view()), (1, b.view())])?, &expected));
    }

    #[test]
    fn mttkrp_matches_its_definition(x in tensor(2..=5), mut stream in stream(), rank in 1..4_usize) {
        let mode = stream.index(x.ndim());
        let factors: Vec<_> = x.shape().iter().map(|&size| stream.gaussian((size, rank))).collect();
        let mut expected = Array2::zeros(factors[mode].dim());
        for (index, value) in x.indexed_iter() {
            for term in 0..rank {
                let others = index.slice().iter().enumerate().filter(|&(axis, _)| axis != mode);
                expected[(index[mode], term)] += value * others.map(|(axis, &at)| factors[axis][(at, term)]).product::<f64>();
            }
        }
        prop_assert!(close(&mttkrp(&x, &factors, mode)?, &expected));
        let others = [&factors[..mode], &factors[mode + 1..]].concat();
        prop_assert!(close(&unfold(&x, mode)?.dot(&khatri_rao(&others)?), &expected));
    }

    #[test]
    fn full_hosvd_is_exact_and_all_orthogonal(x in tensor(1..=4)) {
        for model in [hosvd(&x, x.shape())?, st_hosvd(&x, x.shape())?] {
            prop_assert!(close(&model.to_dense()?, &x));
            for (mode, factor) in model.factors().iter().enumerate() {
                prop_assert!(close(&factor.t().dot(factor), &Array2::eye(factor.ncols())));
                let gram = mode_inner(model.core(), model.core(), mode)?;
                prop_assert!(close(&gram, &Array2::from_diag(&gram.diag())));
            }
        }
    }

    #[test]
    fn truncation_is_within_root_d_of_the_best(x in tensor(2..=4), mut stream in stream()) {
        let ranks: Vec<usize> = x.shape().iter().map(|&size| 1 + stream.index(size)).collect();
        // No tensor of this rank comes closer than the best approximation of any one unfolding.
        let tail = |mode: usize| linalg::svd(&unfold(&x, mode).unwrap()).unwrap().values.iter().skip(ranks[mode]).map(|value| value * value).sum::<f64>().sqrt();
        let floor = (0..x.ndim()).map(tail).fold(0.0, f64::max);
        let errors = [hosvd(&x, &ranks)?, st_hosvd(&x, &ranks)?, hooi(&x, &ranks, 3)?].map(|model| error(&model, &x));
        for error in errors {
            prop_assert!(floor - 1e-10 <= error && error <= (x.ndim() as f64).sqrt() * floor + 1e-10);
        }
        prop_assert!(errors[2] <= errors[1] + 1e-10);
    }
}
