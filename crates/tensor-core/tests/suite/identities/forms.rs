use proptest::prelude::*;
use tensor_core::linalg::norm;
use tensor_core::ndarray::{Array2, Dimension, IxDyn, indices};
use tensor_core::{Factored, random};

use crate::inputs::close;

fn entries_match_the_dense_tensor(model: &impl Factored) -> bool {
    let (dense, shape) = (model.to_dense().unwrap(), model.shape());
    let all: Vec<usize> =
        indices(IxDyn(&shape)).into_iter().flat_map(|index| index.slice().to_vec()).collect();
    let mut doubled = model.clone();
    doubled.scale(2.0);
    let values =
        doubled.values_at(&Array2::from_shape_vec((dense.len(), shape.len()), all).unwrap()).unwrap();
    dense.is_standard_layout() && close(&(values / 2.0), &dense.flatten())
}

proptest! {
    #[test]
    fn tucker_and_cp(shape in prop::collection::vec(1..5_usize, 1..5), rank in 1..5_usize, seed: u64) {
        let ranks: Vec<usize> = shape.iter().map(|&size| size.min(rank)).collect();
        let (tucker, other) = (random::tucker(&shape, &ranks, seed)?, random::tucker(&shape, &shape, !seed)?);
        prop_assert!(entries_match_the_dense_tensor(&tucker));
        prop_assert!(close(&tucker.plus(&other)?.orthonormalized()?.to_dense()?, &(tucker.to_dense()? + other.to_dense()?)));
        let cp = random::cp(&shape, rank, seed)?;
        let normalized = cp.normalized();
        prop_assert!(entries_match_the_dense_tensor(&normalized) && close(&normalized.to_dense()?, &cp.to_dense()?));
        prop_assert!(normalized.weights().iter().is_sorted_by(|a, b| a >= b) && normalized.weights()[rank - 1] > 0.0);
        prop_assert!(normalized.factors().iter().all(|factor| factor.columns().into_iter().all(|column| (norm(&column) - 1.0).abs() < 1e-12)));
    }

    #[test]
    fn tubal_and_block_terms(shape in [1..6_usize, 1..6, 1..6], ranks in prop::collection::vec(1..4_usize, 1..4), seed: u64) {
        prop_assert!(entries_match_the_dense_tensor(&random::tubal(shape, ranks[0].min(shape[0]).min(shape[1]), 3.0, seed)?));
        let model = random::ll1(shape, &ranks, seed)?;
        prop_assert!(entries_match_the_dense_tensor(&model) && close(&model.normalized()?.to_dense()?, &model.to_dense()?));
    }
}
