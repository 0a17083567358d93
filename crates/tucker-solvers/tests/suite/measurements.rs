use estimators::{Saga, Sarah, StepRule};
use sensing::{Dense, Entries, Fourier, Operator, Problem};
use solver_core::{Driver, Solver};
use tensor_core::ndarray::ArrayD;
use tensor_core::random::{self, Stream};
use tensor_core::{Error, Factored, Truncate, TubalRank, Tucker, TuckerRank};
use tucker_solvers::{Riemannian, StoTam, Thresholding};

use crate::{error_of, planted};

fn thresholding_family<T: Truncate + Clone>(rank: T) -> [(&'static str, Thresholding<T>); 6] {
    [
        ("niht", Thresholding::niht(rank.clone())),
        ("tiht", Thresholding::tiht(rank.clone())),
        ("stotiht", Thresholding::stotiht(rank.clone())),
        ("tsvrg", Thresholding::tsvrg(rank.clone())),
        ("saga", Thresholding::stotiht(rank.clone()).estimator(Saga::default())),
        ("sarah", Thresholding::stotiht(rank).estimator(Sarah::default())),
    ]
}

fn assert_all_recover<O: Operator>(operator: O, truth: &ArrayD<f64>, ranks: &[usize]) {
    let problem = Problem::measure(operator, truth).unwrap();
    let check = |name: &str, solver: &dyn Solver<Problem<O>, Model = Tucker>| {
        let error = error_of(solver, &problem, truth);
        assert!(error < 1e-6, "{name} on {:?}: {error}", truth.shape());
    };
    check("rcg", &Riemannian::rcg(ranks));
    check("rgrad", &Riemannian::rgrad(ranks));
    check("stotam", &StoTam::new(ranks));
    thresholding_family(TuckerRank::new(ranks)).iter().for_each(|(name, solver)| check(name, solver));
}

#[test]
fn default_steps_recover_from_eight_times_the_degrees_of_freedom_at_any_scale() {
    let cases: [(&[usize], &[usize]); 3] =
        [(&[10, 10, 15], &[2, 2, 2]), (&[12, 9, 10], &[3, 4, 2]), (&[6, 5, 6, 5], &[2; 4])];
    for (seed, (shape, ranks)) in (0..).zip(cases) {
        let truth = planted(shape, ranks, seed);
        let matrix = Stream::new(seed, "operator")
            .gaussian((8 * TuckerRank::new(ranks).degrees_of_freedom(shape), truth.len()));
        for (operator_scale, data_scale) in [(1.0, 1.0), (1e-9, 1e-9), (1e9, 1e9), (1e9, 1e-9)] {
            assert_all_recover(
                Dense::new(&matrix * operator_scale, shape).unwrap(),
                &(&truth * data_scale),
                ranks,
            );
        }
    }
}

#[test]
fn every_solver_works_on_fourier_measurements_and_sampled_entries() {
    let truth = planted(&[12, 13, 14], &[2, 3, 2], 0);
    assert_all_recover(Fourier::random(truth.shape(), 400, 0).unwrap(), &truth, &[2, 3, 2]);
    assert_all_recover(Entries::random(truth.shape(), 1100, 0).unwrap(), &truth, &[2, 3, 2]);
}

#[test]
fn thresholding_serves_tubal_rank() {
    let truth = random::tubal([14, 12, 5], 1, 1.0, 0).unwrap().to_dense().unwrap();
    let problem = Problem::measure(Dense::gaussian(truth.shape(), 700, 0).unwrap(), &truth).unwrap();
    for (name, solver) in thresholding_family(TubalRank::new(1)) {
        assert!(error_of(&solver, &problem, &truth) < 1e-6, "{name}");
    }
}

#[test]
fn the_papers_fixed_step_converges_and_a_large_one_is_an_error() {
    let (truth, ranks) = (planted(&[10, 10, 15], &[2; 3], 3), [2; 3]);
    let problem = Problem::measure(Dense::gaussian(truth.shape(), 400, 0).unwrap(), &truth).unwrap();
    assert!(error_of(&StoTam::new(&ranks).batch_size(40).step(25.0 / 400.0), &problem, &truth) < 1e-6);
    assert!(
        error_of(
            &Thresholding::stotiht(TuckerRank::new(&ranks)).batch_size(40).step(25.0 / 400.0),
            &problem,
            &truth
        ) < 1e-6
    );
    for step in [3.0, 1e4, 1e300] {
        for (name, solver) in thresholding_family(TuckerRank::new(&ranks)) {
            assert!(
                matches!(Driver::new().solve(&solver.step(step), &problem), Err(Error::Diverged { .. })),
                "{name} at {step}"
            );
        }
        assert!(
            matches!(
                Driver::new().solve(&StoTam::new(&ranks).step(10.0 * step), &problem),
                Err(Error::Diverged { .. })
            ),
            "stotam at {step}"
        );
    }
    let refusal = Driver::new().solve(&StoTam::new(&ranks).batch_size(8), &problem).unwrap_err();
    assert!(refusal.to_string().contains("core's 8 entries"));
}

#[test]
fn a_decaying_step_ends_closer_than_a_fixed_one_on_noisy_data() {
    let truth = planted(&[8, 8, 8], &[2, 2, 2], 0);
    let operator = Dense::gaussian(truth.shape(), 800, 0).unwrap();
    let noisy = operator.apply(&truth).unwrap() + 0.01 * Stream::new(0, "noise").gaussian(800);
    let problem = Problem::new(operator, noisy).unwrap();
    let error = |rule| {
        let solver = Thresholding::stotiht(TuckerRank::new(&[2, 2, 2])).batch_size(80).step_rule(rule);
        let model =
            Driver::new().min_improvement(0.0).max_iterations(60).solve(&solver, &problem).unwrap().model;
        tensor_core::metrics::relative_error(&model.to_dense().unwrap(), &truth).unwrap()
    };
    assert!(error(StepRule::Decaying { initial: 0.6, halved_at: 2.0 }) < 0.6 * error(StepRule::Fixed(0.6)));
}
