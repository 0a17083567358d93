//! Choosing the model and the rank, and estimating the error.

use ndarray::{ArrayD, Dimension};
use retensor::*;
use tensor_core::random::{self, Stream};

use crate::{completed, cp, error_in_gaps, gappy, noisy, tucker};

#[test]
fn an_exact_rank_is_found() {
    let cases = [
        (tucker(&[30, 25, 20], &[3, 5, 4]), 0.3, "tucker", vec![3, 5, 4]),
        (tucker(&[40, 40, 40], &[9, 10, 11]), 0.3, "tucker", vec![9, 10, 11]),
        (tucker(&[12, 10, 11, 9], &[2, 3, 2, 3]), 0.3, "tucker", vec![2, 3, 2, 3]),
        (cp(&[25, 25, 25], 7), 0.3, "cp", vec![7]),
        (cp(&[9, 10, 8], 11), 0.85, "cp", vec![11]),
        (random::tubal([30, 30, 8], 3, 2.0, 0).unwrap().to_dense().unwrap(), 0.6, "tubal", vec![3]),
        (tucker(&[60, 50], &[4, 4]), 0.5, "tucker", vec![4, 4]),
    ];
    for (truth, share, kind, ranks) in cases {
        let data = gappy(&truth, share);
        let outcome = completed(&data, &Options::new());
        assert_eq!(
            (outcome.model.name(), outcome.model.ranks(), outcome.stop_reason),
            (kind, ranks, StopReason::Converged)
        );
        assert!(
            error_in_gaps(&outcome.model, &data, &truth) < 1e-6
                && outcome.estimated_error.unwrap() < 1e-6
                && outcome.warnings.is_empty()
        );
    }
}

#[test]
fn a_named_model_gets_its_rank_chosen() {
    let block_terms = random::ll1([20, 20, 15], &[3, 3], 0).unwrap().to_dense().unwrap();
    for (truth, kind, ranks) in [
        (cp(&[20; 3], 9), ModelKind::Cp, vec![9]),
        (cp(&[20; 3], 4), ModelKind::Tucker, vec![4; 3]),
        (block_terms, ModelKind::Ll1, vec![3, 3]),
    ] {
        let outcome = completed(&gappy(&truth, 0.4), &Options::new().model(kind));
        assert_eq!((outcome.model.name(), outcome.model.ranks()), (kind.name(), ranks));
    }
}

#[test]
fn small_noisy_tables_do_as_well_as_the_best_fixed_rank() {
    for truth in [
        cp(&[15, 14, 16], 3),
        tucker(&[16, 15, 14], &[3, 4, 2]),
        cp(&[7, 8, 6, 9], 4),
        tucker(&[8, 7, 9, 6], &[2, 3, 2, 2]),
    ] {
        let data = gappy(&noisy(&truth, 0.3), 0.6);
        let error = |options: Options| error_in_gaps(&completed(&data, &options).model, &data, &truth);
        let fixed = (1..6).flat_map(|rank| {
            [
                Options::new().rank(rank).solver(SolverKind::Als),
                Options::new().model(ModelKind::Tucker).rank(rank).solver(SolverKind::Rcg),
            ]
        });
        let (best, chosen) = (
            fixed.map(|options| error(options.max_iterations(100))).fold(f64::INFINITY, f64::min),
            error(Options::new()),
        );
        assert!(chosen < 1.05 * best, "{:?}: {chosen} against {best}", truth.shape());
    }
}

/// Smooth, and not of low rank.
fn field(shape: [usize; 3]) -> ArrayD<f64> {
    let mut stream = Stream::new(0, "waves");
    let waves: Vec<_> = (1..60)
        .map(|wave| {
            (stream.gaussian(3) * (0.03 * f64::from(wave).sqrt()), stream.uniform(1)[0], f64::from(wave))
        })
        .collect();
    let at = |index: &[usize]| {
        waves
            .iter()
            .map(|(direction, phase, wave)| {
                (7.0 * phase + (0..3).map(|mode| direction[mode] * index[mode] as f64).sum::<f64>()).sin()
                    / wave
            })
            .sum()
    };
    noisy(&ArrayD::from_shape_fn(shape.to_vec(), |index| at(index.slice())), 0.03)
}

#[test]
fn the_estimate_follows_the_pattern_of_the_gaps() {
    let truth = field([14, 16, 48]);
    let draws = Stream::new(0, "gaps").uniform(truth.raw_dim());
    type GapOf<'a> = &'a dyn Fn(&[usize]) -> [usize; 3];
    let patterns: [(&str, GapOf); 3] = [
        ("lone", &|at| [at[0], at[1], at[2]]),
        ("runs", &|at| [at[0], at[1], at[2] / 16]),
        ("fibres", &|at| [at[0], at[1], 0]),
    ];
    for (name, group) in patterns {
        let data = ArrayD::from_shape_fn(truth.raw_dim(), |at| {
            if draws[group(at.slice())] < 0.3 { f64::NAN } else { truth[at] }
        });
        let outcome = completed(&data, &Options::new());
        let ratio = outcome.estimated_error.unwrap() / error_in_gaps(&outcome.model, &data, &truth);
        assert!((1.0 / 1.5..1.5).contains(&ratio), "{name}: {ratio}");
    }
}

#[test]
fn noise_is_reported_as_not_low_rank() {
    let outcome =
        completed(&gappy(&(Stream::new(0, "noise").gaussian(vec![12, 13, 14]) + 3.0), 0.5), &Options::new());
    assert!(matches!(outcome.warnings[..], [Warning::NotLowRank { .. }]), "{:?}", outcome.warnings);
}

#[test]
fn a_tucker_rank_that_is_too_high_does_not_overfit() {
    let truth = tucker(&[25; 3], &[3; 3]);
    let data = gappy(&noisy(&truth, 0.2), 0.25);
    let [guarded, plain] = [Options::new(), Options::new().solver(SolverKind::Rcg)]
        .map(|options| completed(&data, &options.rank([12; 3]).max_iterations(150)));
    assert_eq!(guarded.model.ranks(), [12; 3]);
    assert!(matches!(guarded.warnings[..], [Warning::RankLowered { .. }]));
    assert!(error_in_gaps(&guarded.model, &data, &truth) < 0.3 * error_in_gaps(&plain.model, &data, &truth));
}

#[test]
fn units_and_threads_do_not_change_the_result() {
    let data = gappy(&noisy(&cp(&[14, 12, 13], 3), 0.1), 0.5);
    let on = |threads, scale: f64| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| completed(&(&data * scale), &Options::new())).model.to_dense().unwrap() / scale
    };
    let reference = on(1, 1.0);
    assert_eq!(on(3, 1.0), reference);
    for scale in [1e-9, 1e9] {
        assert!(tensor_core::metrics::relative_error(&on(1, scale), &reference).unwrap() < 1e-6);
    }
}

#[test]
fn sparse_noisy_data_is_fitted_down_to_its_noise() {
    let truth = random::cp(&[400, 400, 300], 6, 0).unwrap();
    let mut stream = Stream::new(0, "ratings");
    let places: std::collections::BTreeSet<[usize; 3]> =
        (0..100_000).map(|_| [400, 400, 300].map(|size| stream.index(size))).collect();
    let coordinates = ndarray::Array2::from(Vec::from_iter(places));
    let exact = truth.values_at(&coordinates).unwrap();
    let values = &exact + 0.4 * exact.std(0.0) * stream.gaussian(exact.len());
    let problem = sensing::Problem::from_coordinates(&truth.shape(), &coordinates, &values).unwrap();
    let outcome = complete(&problem, &Options::new()).unwrap();
    let elsewhere = coordinates.mapv(|at| (at + 1) % 300);
    let [found, wanted] =
        [outcome.model.values_at(&elsewhere), truth.values_at(&elsewhere)].map(Result::unwrap);
    // Least squares at the true rank leaves 0.4 × √(unknowns / entries), about 0.11.
    let error = tensor_core::metrics::relative_error(&found, &wanted).unwrap();
    assert!(outcome.model.name() == "cp" && error < 0.15, "{error}, {:?}", outcome.candidates);
}
