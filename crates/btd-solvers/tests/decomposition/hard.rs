//! Swamps and local minima.

use btd_solvers::Als;
use ndarray::Array2;
use solver_core::Driver;
use tensor_core::linalg::{norm, qr};
use tensor_core::metrics::{match_terms, relative_error};
use tensor_core::random::{self, Stream};
use tensor_core::{Cp, Factored, Ll1};

use crate::{exact, positive_ll1};

#[test]
fn nearly_collinear_terms_end_where_a_run_from_the_truth_does() {
    for seed in 0..5 {
        let mut stream = Stream::new(seed, "collinear");
        let mixing = Array2::<f64>::eye(5) * 0.1 + (4.96_f64.sqrt() - 0.1) / 5.0;
        let truth =
            Cp::from_factors((0..3).map(|_| qr(&stream.gaussian((40, 5))).unwrap().0.dot(&mixing)).collect())
                .unwrap();
        let clean = truth.to_dense().unwrap();
        let noisy = stream.gaussian(clean.raw_dim()) * (1e-4 * norm(&clean) / 253.0) + clean;
        let angle = |solver: Als<Cp>, driver: Driver| {
            match_terms(driver.solve(&solver, &noisy).unwrap().model.factors(), truth.factors())
                .unwrap()
                .mean_angle()
        };
        let (found, best) = (
            angle(Als::cp(5), Driver::new()),
            angle(Als::cp(5).start_from(truth.clone()), Driver::new().min_improvement(0.0)),
        );
        assert!(found < 1.05 * best && best < 0.01, "{seed}: {found} {best}");
    }
}

#[test]
fn planted_ll1_tensors_with_more_terms_than_bands_are_fitted_in_49_of_50_seeds() {
    for (shape, ranks, non_negative) in [
        ([30, 30, 3], [3; 5], true),
        ([30, 30, 3], [2; 5], true),
        ([30, 30, 3], [3; 5], false),
        ([20, 20, 12], [3; 5], true),
    ] {
        let error = |seed: u64| {
            let truth: Ll1 = if non_negative {
                positive_ll1(shape, &ranks, seed)
            } else {
                random::ll1(shape, &ranks, seed).unwrap()
            };
            let tensor = truth.to_dense().unwrap();
            relative_error(
                &exact(Als::ll1(&ranks).non_negative(non_negative), &tensor).to_dense().unwrap(),
                &tensor,
            )
            .unwrap()
        };
        let misses: Vec<f64> = (0..50).map(error).filter(|&error| error > 1e-8).collect();
        assert!(misses.len() <= 1, "{shape:?} {ranks:?} {non_negative}: {misses:?}");
    }
}

#[test]
fn sweeps_that_reuse_their_gram_matrices_end_at_the_least_squares_fit() {
    let truth = random::cp(&[40, 35, 30], 9, 0).unwrap().to_dense().unwrap();
    let size = tensor_core::linalg::norm(&truth) / (truth.len() as f64).sqrt();
    let noisy = Stream::new(0, "noise").gaussian(truth.raw_dim()) * (1e-7 * size) + &truth;
    let problem = crate::sampled(&noisy, 0.4);
    let solution = Driver::new().tolerance(0.0).solve(&Als::cp(9), &problem).unwrap();
    // Such a fit keeps the noise of its 927 unknowns among the 16,800 entries.
    let expected = 1e-7 * (927.0_f64 / 16_800.0).sqrt();
    let error = relative_error(&solution.model.to_dense().unwrap(), &truth).unwrap();
    assert!(
        error < 1.3 * expected && solution.history.iter().take(25).any(|record| record.residual < 1e-7),
        "{error}"
    );
}
