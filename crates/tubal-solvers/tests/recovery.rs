//! Recovery of planted tensors of low tubal rank.

use ndarray::{Array3, ArrayD, Axis, Ix3, s};
use sensing::{Entries, Fourier, Operator, Problem, Slicewise};
use solver_core::{Driver, Solution, Solver};
use tensor_core::metrics::relative_error;
use tensor_core::random::{self, Stream};
use tensor_core::{Factored, Tubal};
use tubal_solvers::*;

fn planted(shape: [usize; 3], rank: usize, condition: f64) -> ArrayD<f64> {
    random::tubal(shape, rank, condition, 0).unwrap().to_dense().unwrap()
}

fn local(truth: &ArrayD<f64>, per_slice: usize) -> Problem<Slicewise<'static>> {
    Problem::measure(Slicewise::gaussian(truth.shape().try_into().unwrap(), per_slice, 0).unwrap(), truth)
        .unwrap()
}

fn solve<P, S: Solver<P, Model = Tubal>>(
    solver: S,
    problem: &P,
    truth: &ArrayD<f64>,
) -> (f64, Solution<Tubal>) {
    let solution = Driver::new().tolerance(1e-11).solve(&solver, problem).unwrap();
    (relative_error(&solution.model.to_dense().unwrap(), truth).unwrap(), solution)
}

#[test]
fn the_scaled_method_does_not_feel_the_condition_number() {
    let operator = Slicewise::gaussian([20, 400, 20], 100, 0).unwrap();
    let iterations = [1.0, 2.0, 4.0, 100.0].map(|condition| {
        let truth = planted([20, 400, 20], 4, condition);
        let (error, solution) = solve(
            AltPgdMin::scaled(4),
            &Problem::measure(operator.window(0..100).unwrap(), &truth).unwrap(),
            &truth,
        );
        assert!(error < 1e-10, "{condition}: {error}");
        solution.iterations()
    });
    assert!(5 * iterations.iter().max().unwrap() <= 6 * iterations.iter().min().unwrap(), "{iterations:?}");
}

#[test]
fn every_start_and_step_works_for_odd_even_and_unit_tubes() {
    for tube in [1, 4, 5] {
        let truth = planted([8, 60, tube], 2, 2.0);
        let problem = local(&truth, 7 * tube);
        for start in [FirstBasis::Spectral, FirstBasis::Qr, FirstBasis::Random] {
            for solver in [
                AltPgdMin::scaled(2),
                AltPgdMin::plain(2),
                AltPgdMin::scaled(2).step(0.8),
                AltPgdMin::plain(2).step(0.8),
            ] {
                assert!(solve(solver.first_basis(start), &problem, &truth).0 < 1e-9, "{tube} {start:?}");
            }
        }
    }
}

#[test]
fn at_a_fixed_step_the_plain_method_slows_with_the_condition_number() {
    let truth = planted([8, 60, 4], 2, 4.0);
    let iterations = |solver: AltPgdMin| solve(solver.step(0.8), &local(&truth, 32), &truth).1.iterations();
    assert!(iterations(AltPgdMin::plain(2)) > 5 * iterations(AltPgdMin::scaled(2)));
}

#[test]
fn sample_splitting_converges() {
    let truth = planted([8, 60, 3], 2, 2.0);
    assert!(solve(AltPgdMin::scaled(2).sample_splitting(60), &local(&truth, 1200), &truth).0 < 1e-9);
}

#[test]
fn units_do_not_matter() {
    let (truth, matrices) = (planted([8, 40, 3], 2, 3.0), Stream::new(0, "test").gaussian((40, 18, 8, 3)));
    let iterations = [(1.0, 1.0), (1e-9, 1e9), (1e9, 1e9)].map(|(operator_scale, data_scale)| {
        let truth = &truth * data_scale;
        let (error, solution) = solve(
            AltPgdMin::scaled(2),
            &Problem::measure(Slicewise::new(&(&matrices * operator_scale)).unwrap(), &truth).unwrap(),
            &truth,
        );
        assert!(error < 1e-9);
        solution.iterations()
    });
    assert_eq!(iterations, [iterations[0]; 3]);
}

#[test]
fn singular_coefficients_give_the_right_answer() {
    for truth in [
        planted([10, 80, 7], 2, 2.0),
        ArrayD::from_elem(vec![10, 80, 7], 3.0),
        ArrayD::zeros(vec![10, 80, 7]),
    ] {
        for solver in [AltPgdMin::scaled(4), AltPgdMin::scaled(4).step(0.8)] {
            assert!(solve(solver, &local(&truth, 50), &truth).0 < 1e-8);
        }
    }
}

#[test]
fn too_few_measurements_are_refused_with_the_rank_that_would_work() {
    let truth = planted([10, 80, 7], 3, 1.0);
    for per_slice in [20, 21] {
        let refusal =
            Driver::new().solve(&AltPgdMin::scaled(3), &local(&truth, per_slice)).unwrap_err().to_string();
        assert!(
            refusal.contains("needs 23 measurements") && refusal.contains("would work is 2"),
            "{refusal}"
        );
    }
}

#[test]
fn a_learned_basis_recovers_a_new_slice() {
    let whole = random::tubal([9, 51, 4], 2, 2.0, 0).unwrap();
    let dense = whole.to_dense().unwrap().into_dimensionality::<Ix3>().unwrap();
    let (seen, new) = (dense.slice(s![.., ..50, ..]).to_owned().into_dyn(), dense.index_axis(Axis(1), 50));
    let model = solve(AltPgdMin::scaled(2), &local(&seen, 20), &seen).1.model;
    assert!(subspace_distance(model.left(), whole.left()).unwrap() < 1e-9);
    let matrices = Stream::new(1, "test").gaussian((12, 9, 4));
    let measurements: ndarray::Array1<f64> =
        matrices.outer_iter().map(|matrix| (&matrix * &new).sum()).collect();
    assert!(
        relative_error(&recover_slice(model.left(), &matrices, &measurements).unwrap(), &new).unwrap() < 1e-8
    );
    assert!(
        recover_slice(model.left(), &matrices.slice(s![..7, .., ..]), &measurements.slice(s![..7])).is_err()
    );
}

#[test]
fn the_subspace_distance_is_the_sine_of_the_angle() {
    let line = |angle: f64| {
        Array3::from_shape_fn(
            (2, 1, 3),
            |(row, _, depth)| if depth == 0 { 5.0 * [angle.cos(), angle.sin()][row] } else { 0.0 },
        )
    };
    assert!((subspace_distance(&line(0.2), &line(0.7)).unwrap() - 0.5_f64.sin()).abs() < 1e-14);
}

#[test]
fn both_completion_solvers_recover_a_planted_tensor() {
    for (tube, condition, scale) in [(9, 1.0, 1e-9), (10, 100.0, 1e9)] {
        let truth = planted([30, 34, tube], 2, condition) * scale;
        let problem =
            Problem::measure(Entries::random(truth.shape(), truth.len() / 2, 0).unwrap(), &truth).unwrap();
        assert!(solve(TubalRcg::new(2), &problem, &truth).0 < 1e-9);
        assert!(solve(Tnn::new(), &problem, &truth).0 < 1e-6);
        let fourier = Fourier::random(truth.shape(), problem.operator().measurement_count() / 2, 0).unwrap();
        assert!(solve(TubalRcg::new(2), &Problem::measure(fourier, &truth).unwrap(), &truth).0 < 1e-9);
    }
}

#[test]
fn truncation_keeps_a_wild_measurement_out_of_the_start() {
    let whole = random::tubal([8, 200, 3], 1, 1.0, 0).unwrap();
    let clean = local(&whole.to_dense().unwrap(), 30);
    let mut values = clean.measurements().clone();
    values[0] = 2.0 * clean.norm();
    let problem = Problem::new(clean.operator().clone(), values).unwrap();
    let distance = |multiple| {
        let solver = AltPgdMin::scaled(1).step(0.8).truncation(multiple);
        subspace_distance(
            Driver::new().max_iterations(0).solve(&solver, &problem).unwrap().model.left(),
            whole.left(),
        )
        .unwrap()
    };
    assert!(distance(9.0) < 0.2 && distance(f64::INFINITY) > 0.5);
}
