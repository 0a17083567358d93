use sensing::{Entries, Problem};
use solver_core::{Driver, StopReason};
use tensor_core::ndarray::{Array1, ArrayD, IxDyn};
use tensor_core::random::{self, Stream};
use tensor_core::{Cp, Factored};
use tucker_solvers::Riemannian;

use crate::{error_of, planted};

fn sampled(truth: &ArrayD<f64>, share: f64) -> Problem<Entries> {
    Problem::measure(Entries::random(truth.shape(), (truth.len() as f64 * share) as usize, 1).unwrap(), truth)
        .unwrap()
}

#[test]
fn every_order_is_completed() {
    for (shape, ranks, share) in [
        (vec![60, 50], vec![3, 3], 0.4),
        (vec![40, 30, 50], vec![3, 4, 5], 0.1),
        (vec![14, 15, 16, 17], vec![2, 3, 3, 2], 0.1),
        (vec![7, 8, 7, 8, 7], vec![2; 5], 0.2),
        (vec![30, 1, 40], vec![2, 1, 2], 0.5),
        (vec![10, 10, 10], vec![7, 7, 7], 0.9),
        (vec![30, 30, 3], vec![4, 4, 3], 0.5),
    ] {
        let truth = planted(&shape, &ranks, 0);
        for solver in [Riemannian::rcg(&ranks), Riemannian::rgrad(&ranks)] {
            let error = error_of(&solver, &sampled(&truth, share), &truth);
            assert!(error < 1e-6, "{shape:?}: {error}");
        }
    }
}

#[test]
fn conjugate_directions_save_iterations() {
    let problem = sampled(&planted(&[40; 3], &[4; 3], 0), 0.06);
    let iterations = |solver| Driver::new().solve(&solver, &problem).unwrap().iterations();
    assert!(3 * iterations(Riemannian::rcg(&[4; 3])) < 2 * iterations(Riemannian::rgrad(&[4; 3])));
}

#[test]
fn stages_recover_a_badly_conditioned_tensor() {
    let (_, factors) = random::tucker(&[40; 3], &[5; 3], 0).unwrap().into_parts();
    let truth = Cp::new(Array1::logspace(10.0, 0.0, -4.0, 5), factors).unwrap().to_dense().unwrap();
    assert!(error_of(&Riemannian::rcg(&[5; 3]), &sampled(&truth, 0.1), &truth) < 1e-8);
}

#[test]
fn a_rank_set_too_high_still_gives_the_tensor() {
    let truth = planted(&[30; 3], &[2; 3], 0);
    let problem = sampled(&truth, 0.3);
    assert!(error_of(&Riemannian::rcg(&[5; 3]), &problem, &truth) < 1e-6);
    assert_eq!(Driver::new().solve(&Riemannian::rcg(&[5; 3]), &problem).unwrap().model.ranks(), [5; 3]);
}

#[test]
fn zero_and_constant_tensors_are_completed() {
    for value in [0.0, 7.0] {
        let truth = ArrayD::from_elem(IxDyn(&[9, 8, 7]), value);
        assert!(error_of(&Riemannian::rcg(&[2; 3]), &sampled(&truth, 0.5), &truth) < 1e-6);
    }
}

#[test]
fn noisy_data_stalls_near_the_noise_and_a_warm_start_stays_there() {
    let truth = planted(&[30; 3], &[3; 3], 0);
    let problem = sampled(&(&truth + 1e-3 * Stream::new(0, "noise").gaussian(truth.raw_dim())), 0.3);
    let first = Driver::new().solve(&Riemannian::rcg(&[3; 3]), &problem).unwrap();
    assert_eq!(first.stop_reason, StopReason::Stalled);
    assert!(tensor_core::metrics::rmse(&first.model.to_dense().unwrap(), &truth).unwrap() < 3e-4);
    let again =
        Driver::new().solve(&Riemannian::rcg(&[3; 3]).start_from(first.model.clone()), &problem).unwrap();
    assert!((again.history[0].residual / first.residual() - 1.0).abs() < 1e-9);
}

#[test]
fn a_badly_conditioned_tensor_is_recovered_from_few_entries_in_19_of_20_seeds() {
    for digits in [2.0, 3.0] {
        let error = |seed: u64| {
            let (_, factors) = random::tucker(&[100; 3], &[5; 3], seed).unwrap().into_parts();
            let truth =
                Cp::new(Array1::logspace(10.0, 0.0, -digits, 5), factors).unwrap().to_dense().unwrap();
            error_of(&Riemannian::rcg(&[5; 3]), &sampled(&truth, 0.02), &truth)
        };
        let misses: Vec<f64> = (0..20).map(error).filter(|&error| error > 1e-6).collect();
        assert!(misses.len() <= 1, "{digits}: {} {misses:?}", misses.len());
    }
}
