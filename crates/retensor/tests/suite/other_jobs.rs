//! Recovery and decomposition.

use retensor::sensing::{Dense, Fourier, Problem, Slicewise};
use retensor::*;
use tensor_core::metrics::relative_error;
use tensor_core::random;

use crate::{cp, noisy, tucker};

fn error(outcome: &Outcome, truth: &ndarray::ArrayD<f64>) -> f64 {
    relative_error(&outcome.model.to_dense().unwrap(), truth).unwrap()
}

#[test]
fn recovery_chooses_the_model_and_its_rank() {
    let tubal = random::tubal([10, 10, 6], 1, 1.0, 0).unwrap().to_dense().unwrap();
    for (truth, kind, ranks) in [
        (tucker(&[10, 9, 8], &[2, 3, 4]), "tucker", vec![2, 3, 4]),
        (cp(&[10, 9, 8], 3), "cp", vec![3]),
        (tubal, "tubal", vec![1]),
    ] {
        let outcome = recover(
            &Problem::measure(Dense::gaussian(truth.shape(), 450, 0).unwrap(), &truth).unwrap(),
            &Options::new(),
        )
        .unwrap();
        assert_eq!((outcome.model.name(), outcome.model.ranks()), (kind, ranks));
        assert!(error(&outcome, &truth) < 1e-6);
    }
}

#[test]
fn thresholding_recovers_cp_rank_under_any_operator() {
    let truth = cp(&[10, 9, 8], 3);
    for solver in [SolverKind::Niht, SolverKind::Tiht, SolverKind::StoTiht, SolverKind::Tsvrg] {
        let options = Options::new().rank(3).solver(solver);
        assert!(
            error(
                &recover(
                    &Problem::measure(Dense::gaussian(truth.shape(), 600, 0).unwrap(), &truth).unwrap(),
                    &options
                )
                .unwrap(),
                &truth
            ) < 1e-6
        );
        assert!(
            error(
                &recover(
                    &Problem::measure(Fourier::random(truth.shape(), 300, 0).unwrap(), &truth).unwrap(),
                    &options
                )
                .unwrap(),
                &truth
            ) < 1e-6
        );
    }
}

#[test]
fn too_few_measurements_get_a_warning_with_both_numbers() {
    let truth = tucker(&[10, 10, 15], &[2; 3]);
    let problem = Problem::measure(Dense::gaussian(truth.shape(), 50, 0).unwrap(), &truth).unwrap();
    let warning = recover(&problem, &Options::new().rank([2; 3])).unwrap().warnings[0].to_string();
    assert!(warning.contains("50 measurements") && warning.contains("66 degrees of freedom"), "{warning}");
    let hopeless = tucker(&[10, 10, 15], &[9; 3]);
    let problem = Problem::measure(Dense::gaussian(hopeless.shape(), 200, 0).unwrap(), &hopeless).unwrap();
    assert!(matches!(
        recover(&problem, &Options::new()).unwrap().warnings[..],
        [Warning::NothingRecovered { .. }]
    ));
}

#[test]
fn local_recovery_chooses_its_rank() {
    let truth = random::tubal([10, 60, 5], 3, 2.0, 0).unwrap().to_dense().unwrap();
    let outcome = recover_local(
        &Problem::measure(Slicewise::gaussian([10, 60, 5], 40, 0).unwrap(), &truth).unwrap(),
        &Options::new(),
    )
    .unwrap();
    assert!(
        outcome.model.ranks() == [3]
            && outcome.solver == SolverKind::AltScalePgdMin
            && error(&outcome, &truth) < 1e-8
    );
}

#[test]
fn a_tolerance_gives_the_smallest_rank_that_meets_it() {
    let tubal = random::tubal([14, 15, 6], 3, 2.0, 0).unwrap().to_dense().unwrap();
    let block_terms = random::ll1([14, 15, 16], &[3, 3], 0).unwrap().to_dense().unwrap();
    let cases = [
        (tucker(&[14, 15, 16], &[3, 4, 5]), ModelKind::Tucker, vec![3, 4, 5]),
        (cp(&[14, 15, 16], 5), ModelKind::Cp, vec![5]),
        (tubal, ModelKind::Tubal, vec![3]),
        (block_terms, ModelKind::Ll1, vec![3, 3]),
    ];
    for (truth, kind, ranks) in cases {
        let tensor = noisy(&truth, 0.01);
        let outcome = decompose(&tensor, &Options::new().model(kind).tolerance(0.02)).unwrap();
        assert_eq!((outcome.model.ranks(), outcome.stop_reason), (ranks.clone(), StopReason::Converged));
        assert!(outcome.residual <= 0.02 && (error(&outcome, &tensor) - outcome.residual).abs() < 1e-8);
        if kind != ModelKind::Tubal {
            assert_eq!(
                decompose(&tensor, &Options::new().model(kind)).unwrap().model.ranks(),
                ranks,
                "{kind} without a tolerance"
            );
        }
    }
}

#[test]
fn decomposition_solvers_are_ordered_as_their_theory_says() {
    let tensor = noisy(&cp(&[12, 13, 14], 12), 0.2).mapv(f64::abs);
    let residual = |options: Options| decompose(&tensor, &options.max_iterations(200)).unwrap().residual;
    assert!(
        residual(Options::new().rank([3; 3]))
            < residual(Options::new().rank([3; 3]).solver(SolverKind::Hosvd))
    );
    let block_terms = Options::new().rank(Rank::Terms(2, 3)).non_negative(true);
    for solver in [SolverKind::Midas, SolverKind::Mvntf] {
        assert!(residual(block_terms.clone()) < 1.01 * residual(block_terms.clone().solver(solver)));
    }
    assert!(
        decompose(&tensor, &Options::new().model(ModelKind::Tucker).non_negative(true))
            .unwrap_err()
            .to_string()
            .contains("cp or ll1")
    );
}

/// Stands for a solver from outside.
#[derive(Clone)]
struct Outsider;

impl Contender for Outsider {
    fn advance(&mut self, arena: &mut Arena<'_, '_>) -> Result<Next, Halt> {
        let solver = tucker_solvers::Riemannian::rcg(&[2, 3, 4]);
        arena.attempt("outsider", None, move |fitting| {
            let problem = fitting.problem()?;
            fitting.solve(&solver, &problem)
        })?;
        Ok(Next::Done)
    }
}

#[test]
fn an_outside_solver_takes_part_in_recovery() {
    let truth = noisy(&tucker(&[10, 9, 8], &[2, 3, 4]), 0.05);
    let problem = Problem::measure(Dense::gaussian(truth.shape(), 450, 0).unwrap(), &truth).unwrap();
    let outcome = recover(&problem, &Options::new().contender(Outsider)).unwrap();
    let own = outcome.candidates.iter().find(|candidate| candidate.description == "outsider").unwrap();
    assert!(own.error < 0.08 && error(&outcome, &truth) < 0.08, "{own:?}");
}

#[test]
fn measurements_that_are_all_equal_can_still_be_held_out() {
    let mut truth = tucker(&[10, 9, 8], &[3, 3, 3]);
    truth /= tensor_core::linalg::norm(&truth);
    let mut matrix = random::Stream::new(0, "rows").gaussian((500, 720));
    matrix.rows_mut().into_iter().for_each(|mut row| {
        let excess = row.dot(&truth.flatten()) - 1.0;
        row.scaled_add(-excess, &truth.flatten());
    });
    let problem =
        Problem::new(Dense::new(matrix, truth.shape()).unwrap(), ndarray::Array1::ones(500)).unwrap();
    let outcome = recover(&problem, &Options::new()).unwrap();
    assert!(error(&outcome, &truth) < 1e-6 && outcome.estimated_error.is_some());
}

#[test]
fn with_too_little_to_hold_out_the_rank_is_still_sought_and_the_job_says_so() {
    let truth = tucker(&[3, 3, 3], &[2, 2, 2]);
    let problem = Problem::measure(Dense::gaussian(truth.shape(), 26, 0).unwrap(), &truth).unwrap();
    let outcome = recover(&problem, &Options::new()).unwrap();
    assert!(error(&outcome, &truth) < 1e-5 && matches!(outcome.warnings[..], [Warning::NotValidated { .. }]));
}

#[test]
fn values_whose_squares_vanish_are_refused_rather_than_given_rank_one() {
    let refusal = decompose(&(tucker(&[8, 8, 8], &[3, 3, 3]) * 1e-170), &Options::new()).unwrap_err();
    assert!(refusal.to_string().contains("rescale"));
}

#[test]
fn no_spare_term_hides_where_nothing_is_measured() {
    let blocks = ndarray::ArrayD::from_shape_fn(vec![6; 3], |at| {
        f64::from(at[0] / 2 == at[1] / 2 && at[1] / 2 == at[2] / 2)
    });
    for seed in 0..8 {
        let rows: Vec<usize> = (0..216).filter(|entry| (entry + seed) % 13 != 0).collect();
        let matrix = ndarray::Array2::eye(216).select(ndarray::Axis(0), &rows);
        let problem = Problem::measure(Dense::new(matrix, &[6; 3]).unwrap(), &blocks).unwrap();
        let outcome = recover(&problem, &Options::new().seed(seed as u64)).unwrap();
        assert!(error(&outcome, &blocks) < 1e-4, "seed {seed}: {:?}", outcome.candidates);
    }
}
