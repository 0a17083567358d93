//! Sparse tensors and counts.

use btd_solvers::{Als, CpApr};
use ndarray::{ArrayD, Axis};
use proptest::prelude::*;
use sensing::{Entries, Problem, SparseTensor};
use solver_core::Driver;
use tensor_core::metrics::{match_terms, relative_error};
use tensor_core::random::{self, Stream};
use tensor_core::{Cp, Factored};

use crate::{exact, sampled};

fn non_zeros(tensor: &ArrayD<f64>) -> Problem<Entries> {
    Problem::from_dense(&tensor.mapv(|value| if value == 0.0 { f64::NAN } else { value })).unwrap()
}

/// Rates with factors that are mostly zero, and Poisson counts at those rates.
fn counts(shape: &[usize], rank: usize, seed: u64) -> (Cp, ArrayD<f64>) {
    let factors = random::cp(shape, rank, seed).unwrap().into_parts().1;
    let rates =
        Cp::from_factors(factors.into_iter().map(|factor| factor.mapv(|value| value.max(0.0))).collect())
            .unwrap();
    let mut stream = Stream::new(seed, "arrivals");
    let counts = rates.to_dense().unwrap().mapv(|rate| {
        let arrivals = std::iter::repeat_with(|| -stream.uniform(1)[0].ln())
            .scan(0.0, |time, wait| Some(*time + wait).inspect(|later| *time = *later));
        arrivals.take_while(|&time| time < rate).count() as f64
    });
    (rates, counts)
}

proptest! {
    #[test]
    fn the_residual_of_a_sparse_fit_counts_its_zeros(shape in prop::collection::vec(2..9_usize, 2..5), rank in 1..30_usize, seed: u64) {
        let tensor = Stream::new(seed, "values").gaussian(shape.clone()).mapv(|value| if value < 0.3 { 0.0 } else { value });
        prop_assume!(tensor.sum() > 0.0);
        let (entries, start) = (non_zeros(&tensor), random::cp(&shape, rank, seed)?);
        let solution = Driver::new().max_iterations(1).solve(&Als::cp(rank).start_from(start.clone()), &SparseTensor::new(&entries))?;
        for (model, record) in [&start, &solution.model].into_iter().zip(&solution.history) {
            let error = relative_error(&model.to_dense()?, &tensor)?;
            prop_assert!((record.residual - error).abs() < 1e-3 * (1.0 + error));
            prop_assert!((SparseTensor::new(&entries).residual(model)? - error).abs() < 1e-3 * (1.0 + error));
        }
    }
}

#[test]
fn planted_sparse_terms_are_recovered_in_every_order() {
    for (shape, non_negative) in
        [(vec![40, 50, 60], false), (vec![40, 50, 60], true), (vec![14, 15, 16, 17], true)]
    {
        let recovers = |&seed: &u64| {
            let truth = counts(&shape, 3, seed).0;
            let found = exact(
                Als::cp(3).non_negative(non_negative),
                &SparseTensor::new(&non_zeros(&truth.to_dense().unwrap())),
            );
            match_terms(found.factors(), truth.factors()).unwrap().mean_angle() < 1e-5
        };
        assert!((0..20).filter(recovers).count() >= 19, "{shape:?}");
    }
}

#[test]
fn one_poisson_term_is_the_product_of_the_margins() {
    let tensor = counts(&[9, 8, 7], 3, 0).1;
    let margins =
        (0..3).map(|mode| tensor_core::unfold(&tensor, mode).unwrap().sum_axis(Axis(1)).insert_axis(Axis(1)));
    let expected = Cp::from_factors(margins.collect()).unwrap().to_dense().unwrap() / tensor.sum().powi(2);
    let found = exact(CpApr::new(1), &SparseTensor::new(&non_zeros(&tensor)));
    assert!(relative_error(&found.to_dense().unwrap(), &expected).unwrap() < 1e-7);
}

#[test]
fn the_poisson_loss_finds_the_rates_of_counts_better_than_least_squares() {
    for seed in 0..5 {
        let (rates, tensor) = counts(&[40, 30, 35], 4, seed);
        let error = |model: Cp| {
            relative_error(&model.to_dense().unwrap().abs().sqrt(), &rates.to_dense().unwrap().sqrt())
                .unwrap()
        };
        let (listed, observed, squares) =
            (non_zeros(&tensor), sampled(&tensor, 0.4), Als::cp(4).non_negative(true));
        let (poisson, plain) = (
            error(exact(CpApr::new(4), &SparseTensor::new(&listed))),
            error(exact(squares.clone(), &tensor)),
        );
        assert!(poisson < 0.8 * plain && poisson < 0.1, "{poisson} {plain}");
        let (poisson, plain) = (error(exact(CpApr::new(4), &observed)), error(exact(squares, &observed)));
        assert!(poisson < 0.9 * plain && poisson < 0.2, "{poisson} {plain}");
    }
    assert!(
        Driver::new()
            .solve(&CpApr::new(1), &non_zeros(&-ArrayD::ones(vec![3, 3])))
            .unwrap_err()
            .to_string()
            .contains("counts")
    );
}
