//! Decomposition and completion of planted CP and LL1 tensors.

#[path = "decomposition/hard.rs"]
mod hard;
#[path = "decomposition/sparse.rs"]
mod sparse;
#[path = "decomposition/unmixing.rs"]
mod unmixing;

use btd_solvers::*;
use estimators::{L1, NonNegative, Saga, Sarah, Sgd, Svrg};
use ndarray::{Array3, ArrayD, Axis, s};
use sensing::{Entries, Problem};
use solver_core::{Driver, Solution, Solver};
use tensor_core::metrics::{match_columns, match_terms, relative_error};
use tensor_core::random::{self, Stream};
use tensor_core::{Cp, Error, Factored, Ll1};

fn exact<P, S: Solver<P>>(solver: S, problem: &P) -> S::Model {
    Driver::new().tolerance(1e-12).solve(&solver, problem).unwrap().model
}

fn positive_ll1(shape: [usize; 3], ranks: &[usize], seed: u64) -> Ll1 {
    Ll1::new(random::ll1(shape, ranks, seed).unwrap().factors().clone().map(|factor| factor.abs()), ranks)
        .unwrap()
}

fn sampled(truth: &ArrayD<f64>, share: f64) -> Problem<Entries> {
    Problem::measure(Entries::random(truth.shape(), (truth.len() as f64 * share) as usize, 0).unwrap(), truth)
        .unwrap()
}

fn same_terms(found: &Ll1, truth: &Ll1) -> bool {
    let maps = |model: &Ll1| tensor_core::unfold(&model.abundances().unwrap(), 0).unwrap().reversed_axes();
    match_terms(&[found.spectra().clone(), maps(found)], &[truth.spectra().clone(), maps(truth)])
        .unwrap()
        .angles
        .iter()
        .all(|&angle| angle < 1e-8)
        && relative_error(&found.to_dense().unwrap(), &truth.to_dense().unwrap()).unwrap() < 1e-8
}

#[test]
fn planted_cp_terms_are_recovered_in_19_of_20_seeds() {
    for (shape, rank) in
        [(vec![20, 20, 20], 5), (vec![10, 10, 10], 12), (vec![30, 25, 4], 10), (vec![8, 7, 6, 5], 6)]
    {
        let recovers = |&seed: &u64| {
            let truth = random::cp(&shape, rank, seed).unwrap();
            let found = exact(Als::cp(rank), &truth.to_dense().unwrap());
            match_terms(found.factors(), truth.factors()).unwrap().angles.iter().all(|&angle| angle < 1e-8)
                && relative_error(found.weights(), truth.normalized().weights()).unwrap() < 1e-8
        };
        assert!((0..20).filter(recovers).count() >= 19, "{shape:?}");
    }
}

#[test]
fn planted_ll1_terms_are_recovered_in_19_of_20_seeds() {
    for (shape, ranks) in
        [([20, 20, 20], vec![3, 3, 3]), ([20, 25, 30], vec![2, 4, 3, 5]), ([10, 11, 12], vec![4, 4, 4])]
    {
        let recovers = |truth: Ll1, non_negative| {
            same_terms(
                &exact(Als::ll1(&ranks).non_negative(non_negative), &truth.to_dense().unwrap()),
                &truth,
            )
        };
        assert!(
            (0..20).filter(|&seed| recovers(random::ll1(shape, &ranks, seed).unwrap(), false)).count() >= 19,
            "{shape:?}"
        );
        assert!(
            (0..20).filter(|&seed| recovers(positive_ll1(shape, &ranks, seed), true)).count() >= 19,
            "{shape:?}, non-negative"
        );
    }
}

#[test]
fn layout_and_units_do_not_matter() {
    let truth = random::cp(&[9, 8, 7], 3, 0).unwrap().to_dense().unwrap()
        + 0.05 * Stream::new(0, "noise").gaussian(vec![9, 8, 7]);
    let reference = exact(Als::cp(3), &truth).to_dense().unwrap();
    for scale in [1e-9, 1e9] {
        let fortran = (&truth * scale).t().as_standard_layout().into_owned().reversed_axes();
        assert!(
            relative_error(&(exact(Als::cp(3), &fortran).to_dense().unwrap() / scale), &reference).unwrap()
                < 1e-6
        );
    }
}

#[test]
fn observed_entries_give_the_planted_terms() {
    for (shape, rank, share) in
        [(vec![25, 20, 30], 6, 0.2), (vec![9, 8, 10, 7], 4, 0.35), (vec![40, 50], 3, 0.5)]
    {
        let truth = random::cp(&shape, rank, 0).unwrap().to_dense().unwrap();
        assert!(
            relative_error(&exact(Als::cp(rank), &sampled(&truth, share)).to_dense().unwrap(), &truth)
                .unwrap()
                < 1e-8,
            "{shape:?}"
        );
    }
    for non_negative in [false, true] {
        let recovers = |&seed: &u64| {
            let truth = positive_ll1([20, 22, 15], &[3, 2], seed);
            let found = exact(
                Als::ll1(&[3, 2]).non_negative(non_negative),
                &sampled(&truth.to_dense().unwrap(), 0.4),
            );
            assert!(!non_negative || found.factors().iter().flatten().all(|&value| value >= 0.0));
            same_terms(&found, &truth)
        };
        assert!((0..20).filter(recovers).count() >= 19);
    }
}

#[test]
fn most_starts_find_every_term_of_a_high_rank_from_few_entries() {
    let is_quick = |&seed: &u64| {
        let problem = sampled(&random::cp(&[100; 3], 30, seed).unwrap().to_dense().unwrap(), 0.2);
        Driver::new().tolerance(1e-3).max_iterations(10).solve(&Als::cp(30), &problem).unwrap().residual()
            <= 1e-3
    };
    let quick = (0..20).filter(is_quick).count();
    assert!(quick >= 19, "{quick}");
}

#[test]
fn most_runs_find_weak_terms_under_a_large_offset() {
    let recovers = |&seed: &u64| {
        let truth = random::cp(&[20; 3], 3, seed).unwrap().to_dense().unwrap() + 1e4;
        relative_error(&exact(Als::cp(4), &sampled(&truth, 0.3)).to_dense().unwrap(), &truth).unwrap() < 1e-10
    };
    let recovered = (0..20).filter(recovers).count();
    assert!(recovered >= 19, "{recovered}");
}

#[test]
fn a_ridge_tames_too_many_terms_and_smoothness_helps_smooth_data() {
    let wave = |size: usize, phase: f64| {
        ndarray::Array2::from_shape_fn((size, 2), |(row, term)| {
            (phase + (term + 1) as f64 * row as f64 / 9.0).sin()
        })
    };
    let truth =
        Cp::from_factors(vec![wave(30, 0.0), wave(25, 1.0), wave(20, 2.0)]).unwrap().to_dense().unwrap();
    let problem = sampled(&(&truth + 0.2 * Stream::new(0, "noise").gaussian(truth.raw_dim())), 0.08);
    let error = |solver: Als<Cp>| {
        relative_error(
            &Driver::new().max_iterations(60).solve(&solver, &problem).unwrap().model.to_dense().unwrap(),
            &truth,
        )
        .unwrap()
    };
    let errors = [
        error(Als::cp(8).ridge(1e-4)),
        error(Als::cp(8).ridge(0.3)),
        error(Als::cp(8).ridge(0.1).smoothness(&[50.0; 3])),
    ];
    assert!(errors[1] < 0.5 * errors[0] && errors[2] < 0.8 * errors[1], "{errors:?}");
}

fn after(
    epochs: usize,
    solver: &impl Solver<ArrayD<f64>, Model = Ll1>,
    tensor: &ArrayD<f64>,
) -> Solution<Ll1> {
    Driver::new().max_iterations(epochs).solve(solver, tensor).unwrap()
}

#[test]
fn slightly_negative_data_gets_non_negative_factors_and_a_true_residual() {
    let tensor = positive_ll1([16, 18, 20], &[2, 3], 0).to_dense().unwrap()
        + 0.1 * Stream::new(0, "noise").gaussian(vec![16, 18, 20]);
    assert!(tensor.iter().any(|&value| value < 0.0));
    for solution in [
        after(300, &Als::ll1(&[2, 3]).non_negative(true), &tensor),
        after(600, &Mvntf::new(&[2, 3]), &tensor),
        after(600, &Midas::new(&[2, 3]), &tensor),
    ] {
        assert!(solution.model.factors().iter().flatten().all(|&value| value >= 0.0));
        assert!(
            (relative_error(&solution.model.to_dense().unwrap(), &tensor).unwrap() / solution.residual()
                - 1.0)
                .abs()
                < 1e-6
        );
        assert!(solution.residual() < 0.08, "{}", solution.residual());
    }
}

#[test]
fn midas_converges_with_every_estimator_and_inertia_speeds_it() {
    let tensor = positive_ll1([24, 20, 30], &[3, 2], 1).to_dense().unwrap();
    let midas = || Midas::new(&[3, 2]);
    for solver in [
        midas().estimator(Sgd::default()),
        midas().estimator(Saga::default()),
        midas().estimator(Sarah::default()),
        midas().estimator(Svrg::default()),
    ] {
        let residuals =
            [0, 1, 3].map(|steps| after(60, &solver.clone().inertial_steps(steps), &tensor).residual());
        assert!(
            residuals[2] < 0.1 && residuals[2] < residuals[1] && residuals[1] < residuals[0],
            "{solver:?}: {residuals:?}"
        );
    }
    assert!(
        (after(20, &midas(), &(&tensor * 1e9)).residual()
            / after(20, &midas(), &(&tensor * 1e-9)).residual()
            - 1.0)
            .abs()
            < 1e-6
    );
    assert!(matches!(
        Driver::new().solve(
            &midas().step(50.0).prox(estimators::Unconstrained, estimators::Unconstrained, NonNegative),
            &tensor
        ),
        Err(Error::Diverged { .. })
    ));
}

#[test]
fn midas_reads_a_strided_view_and_applies_each_factors_penalty() {
    let tensor = positive_ll1([12, 14, 16], &[2, 2], 0).to_dense().unwrap();
    let mut spread = Array3::from_elem((24, 14, 32), f64::NAN);
    spread.slice_mut(s![..;2, .., ..;-2]).assign(&tensor);
    let driver = Driver::new().max_iterations(30);
    let from_view = driver.solve(&Midas::new(&[2, 2]), &spread.slice(s![..;2, .., ..;-2])).unwrap().model;
    assert!(
        relative_error(
            &from_view.to_dense().unwrap(),
            &after(30, &Midas::new(&[2, 2]), &tensor).model.to_dense().unwrap()
        )
        .unwrap()
            < 1e-9
    );
    let zeros = |solver: Midas| {
        after(100, &solver, &tensor).model.factors()[2].iter().filter(|&&value| value == 0.0).count()
    };
    assert!(
        zeros(Midas::new(&[2, 2]).prox(NonNegative, NonNegative, L1::new(3e-4).unwrap()))
            > zeros(Midas::new(&[2, 2]))
    );
}

#[test]
fn the_sum_to_one_penalty_gives_abundances_and_spectra_in_the_datas_units() {
    // The maps w and 1 − w, with w of rank one and pure pixels at both ends.
    let ramp = |size: usize| ndarray::Array1::linspace(0.0, 1.0, size);
    let share = &ramp(15).insert_axis(Axis(1)) * &ramp(17);
    let spectra = Stream::new(0, "test").uniform((25, 2)) * 500.0;
    let tensor = Array3::from_shape_fn((15, 17, 25), |(i, j, k)| {
        share[(i, j)] * spectra[(k, 0)] + (1.0 - share[(i, j)]) * spectra[(k, 1)]
    })
    .into_dyn();
    for solution in [
        after(1000, &Als::ll1(&[2, 2]).non_negative(true).sum_to_one(1.0), &tensor),
        after(1000, &Mvntf::new(&[2, 2]).sum_to_one(1.0), &tensor),
    ] {
        let sums = solution.model.abundances().unwrap().sum_axis(Axis(0));
        assert!(
            solution.residual() < 0.03 && sums.iter().all(|sum| (sum - 1.0).abs() < 0.1),
            "{}",
            solution.residual()
        );
    }
    let found = after(1000, &Als::ll1(&[2, 2]).non_negative(true).sum_to_one(1.0), &tensor).model;
    assert!(match_columns(found.spectra(), &spectra).unwrap().mean_angle() < 0.05);
}

#[test]
fn degenerate_input_gives_a_finite_answer_and_bad_input_an_error() {
    for value in [0.0, 4.0] {
        let tensor = ArrayD::from_elem(vec![6, 5, 7], value);
        for non_negative in [false, true] {
            assert!(
                relative_error(
                    &exact(Als::cp(3).non_negative(non_negative), &tensor).to_dense().unwrap(),
                    &tensor
                )
                .unwrap()
                    < 1e-8
            );
            assert!(
                relative_error(
                    &exact(Als::ll1(&[2, 2]).non_negative(non_negative), &tensor).to_dense().unwrap(),
                    &tensor
                )
                .unwrap()
                    < 1e-8
            );
        }
    }
    let mut tensor = ArrayD::ones(vec![6, 5, 7]);
    assert!(
        Driver::new().solve(&Als::ll1(&[6]), &tensor).unwrap_err().to_string().contains("between 1 and 5")
    );
    assert!(matches!(Driver::new().solve(&Als::cp(0), &tensor), Err(Error::InvalidRank { .. })));
    assert!(matches!(Driver::new().solve(&Als::cp(usize::MAX), &tensor), Err(Error::OutOfMemory { .. })));
    tensor[[1, 2, 3]] = f64::NAN;
    assert!(Driver::new().solve(&Midas::new(&[2]), &tensor).unwrap_err().to_string().contains("[1, 2, 3]"));
}

#[test]
fn a_large_non_negative_cube_falls_steadily_to_its_noise_and_reports_true_residuals() {
    let clean = positive_ll1([70, 60, 150], &[4, 3, 5], 0).to_dense().unwrap();
    let cube = Stream::new(0, "noise").gaussian(clean.raw_dim()) * 0.01 * clean.mean().unwrap() + &clean;
    let mut residuals = Vec::new();
    let solver = Als::ll1(&[4, 3, 5]).non_negative(true);
    let solution = Driver::new().max_iterations(150).solve_observed(
        &solver,
        &cube,
        |progress: &solver_core::Progress<'_, Ll1>| {
            residuals.push(relative_error(&progress.model()?.to_dense()?, &cube)?);
            Ok(std::ops::ControlFlow::Continue(()))
        },
    );
    assert!(
        solution
            .unwrap()
            .history
            .iter()
            .zip(&residuals)
            .all(|(record, true_one)| (record.residual - true_one).abs() < 1e-9)
    );
    assert!(residuals.is_sorted_by(|a, b| a + 1e-12 >= *b));
    assert!(residuals[residuals.len() - 1] < 1.02 * relative_error(&clean, &cube).unwrap(), "{residuals:?}");
}

#[test]
fn on_a_cube_the_printed_scaling_is_a_step_divided_by_the_side() {
    let tensor = random::ll1([8; 3], &[2, 2], 0).unwrap().to_dense().unwrap().mapv(f64::abs);
    let [printed, rescaled] =
        [Midas::new(&[2, 2]).step(0.4).printed_scaling(true), Midas::new(&[2, 2]).step(0.05)]
            .map(|solver| Driver::new().max_iterations(5).solve(&solver, &tensor).unwrap().model);
    assert_eq!(printed, rescaled);
}
