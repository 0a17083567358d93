//! Limits, cancellation and going on.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use retensor::sensing::Problem;
use retensor::*;

use crate::{completed, cp, error_in_gaps, gappy, noisy, tucker};

fn stopping_after(updates: usize) -> Options {
    let seen = Arc::new(AtomicUsize::new(0));
    Options::new().observer(move |_| {
        if seen.fetch_add(1, Ordering::Relaxed) < updates {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    })
}

#[test]
fn an_interrupted_search_gives_its_best_so_far_and_can_be_taken_up() {
    let truth = cp(&[16, 15, 14], 6);
    let data = gappy(&noisy(&truth, 0.1), 0.5);
    let finished = error_in_gaps(&completed(&data, &Options::new()).model, &data, &truth);
    for updates in [0, 30, 1500] {
        let cut = completed(&data, &stopping_after(updates));
        assert!(cut.stop_reason == StopReason::Cancelled && cut.tuning.provisional);
        let resumed =
            completed(&data, &Options::new().resume(cut.model, cut.tuning.to_string().parse().unwrap()));
        assert!(resumed.stop_reason.is_finished() && !resumed.tuning.provisional);
        assert!(error_in_gaps(&resumed.model, &data, &truth) < 1.1 * finished);
    }
}

#[test]
fn limits_are_reported_as_such() {
    let data = gappy(&tucker(&[20; 3], &[3; 3]), 0.3);
    for options in [
        Options::new().rank([3; 3]),
        Options::new().rank(9),
        Options::new().rank([3; 3]).solver(SolverKind::Niht),
    ] {
        let limited = completed(&data, &options.clone().max_iterations(2));
        assert_eq!((limited.stop_reason, limited.iterations()), (StopReason::IterationLimit, 2));
        assert_eq!(completed(&data, &options.time_limit(Duration::ZERO)).stop_reason, StopReason::TimeLimit);
        assert!(completed(&data, &Options::new().resume(limited.model, limited.tuning)).residual < 1e-6);
    }
}

#[test]
fn a_finished_model_goes_on_where_it_was() {
    let data = gappy(&noisy(&cp(&[14, 12, 13], 30), 0.3).mapv(f64::abs), 0.6);
    let first = completed(&data, &Options::new());
    let again = completed(&data, &Options::new().resume(first.model.clone(), first.tuning.clone()));
    assert_eq!((again.model.name(), again.model.ranks()), (first.model.name(), first.model.ranks()));
    assert!((again.residual / first.residual - 1.0).abs() < 0.05);
}

#[test]
fn every_solver_that_fits_completes_and_the_others_are_refused_with_a_list() {
    use SolverKind::*;
    let tubal = tensor_core::random::tubal([16, 16, 6], 1, 1.0, 0).unwrap().to_dense().unwrap();
    let cases = [
        (
            tucker(&[14; 3], &[2; 3]),
            ModelKind::Tucker,
            2,
            vec![Rcg, Rgrad, Niht, Tiht, StoTiht, Tsvrg, StoTam],
        ),
        (cp(&[14; 3], 2), ModelKind::Cp, 2, vec![Niht, Tiht, StoTiht, Tsvrg, Als]),
        (tubal, ModelKind::Tubal, 1, vec![Rcg, Niht, Tiht, StoTiht, Tsvrg, Tnn]),
    ];
    for (truth, kind, rank, fitting) in cases {
        let data = gappy(&truth, 0.6);
        for &solver in SolverKind::ALL {
            let options = Options::new().model(kind).rank(rank).solver(solver);
            if fitting.contains(&solver) {
                let outcome = completed(&data, &options);
                assert!(
                    outcome.solver == solver && error_in_gaps(&outcome.model, &data, &truth) < 1e-6,
                    "{kind} {solver}"
                );
            } else {
                let refusal =
                    complete(&Problem::from_dense(&data).unwrap(), &options).unwrap_err().to_string();
                assert!(
                    refusal.ends_with(
                        &fitting.iter().map(|solver| solver.name()).collect::<Vec<_>>().join(", ")
                    ),
                    "{refusal}"
                );
            }
        }
    }
}

#[test]
fn fill_keeps_the_observed_entries_and_hide_scores_the_rest() {
    let data = gappy(&noisy(&cp(&[12; 3], 2), 0.1), 0.8);
    let known = Problem::from_dense(&data).unwrap();
    let (kept, hidden) = hide(&known, 0.25, 0).unwrap();
    assert!((hidden.measurement_count() as f64 / known.measurement_count() as f64 - 0.25).abs() < 0.04);
    let model = complete(&kept, &Options::new().rank(2)).unwrap().model;
    assert!((score(&hidden, &model).unwrap() - 0.1).abs() < 0.03);
    assert!(
        fill(&known, &model)
            .unwrap()
            .iter()
            .zip(&data)
            .all(|(filled, given)| filled == given || (given.is_nan() && filled.is_finite()))
    );
}
