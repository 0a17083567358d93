//! Sparse decompositions, counts, and the checks of a CP model's factors.

use ndarray::{ArrayD, Axis};
use retensor::sensing::{Entries, Problem};
use retensor::{Factored, Loss, ModelKind, Options, Warning, decompose, decompose_sparse};
use tensor_core::Cp;
use tensor_core::metrics::relative_error;
use tensor_core::random::{self, Stream};

use crate::{completed, cp, error_in_gaps, gappy, noisy};

/// Three non-negative terms that are mostly zero, rounded to whole numbers.
pub fn counts(shape: &[usize]) -> (ArrayD<f64>, Problem<Entries>) {
    let factors = random::cp(shape, 3, 0)
        .unwrap()
        .into_parts()
        .1
        .into_iter()
        .map(|factor| factor.mapv(|value| 2.0 * value.max(0.0)));
    let tensor = Cp::from_factors(factors.collect()).unwrap().to_dense().unwrap().round();
    let entries =
        Problem::from_dense(&tensor.mapv(|count| if count == 0.0 { f64::NAN } else { count })).unwrap();
    (tensor, entries)
}

#[test]
fn a_list_is_decomposed_as_its_dense_tensor_is() {
    for shape in [vec![20, 25, 15], vec![9, 10, 11, 8], vec![30, 40]] {
        let (tensor, entries) = counts(&shape);
        let tucker = Options::new().model(ModelKind::Tucker).rank(2);
        for options in [
            Options::new().rank(3),
            Options::new().rank(3).non_negative(true),
            Options::new().rank(3).loss(Loss::Poisson),
            tucker,
        ] {
            let (sparse, dense) =
                (decompose_sparse(&entries, &options).unwrap(), decompose(&tensor, &options).unwrap());
            let error = relative_error(&sparse.model.to_dense().unwrap(), &tensor).unwrap();
            assert!(
                (sparse.residual - error).abs() < 1e-7 && error < 1.001 * dense.residual,
                "{shape:?} {options:?}: {error} {}",
                dense.residual
            );
        }
    }
}

#[test]
fn the_rank_of_counts_is_found_and_a_huge_shape_stays_sparse() {
    let (tensor, entries) = counts(&[20, 25, 15]);
    for options in [Options::new(), Options::new().loss(Loss::Poisson), Options::new().tolerance(0.1)] {
        assert_eq!(decompose_sparse(&entries, &options).unwrap().model.ranks(), [3], "{options:?}");
    }
    let spread = Problem::from_coordinates(
        &[20_000; 3],
        &(entries.operator().coordinates() * 700),
        entries.measurements(),
    )
    .unwrap();
    for options in [Options::new().rank(3), Options::new().rank([3, 3, 3])] {
        assert!(
            decompose_sparse(&spread, &options).unwrap().residual
                < 1.001 * decompose(&tensor, &options).unwrap().residual
        );
    }
    let given = gappy(&tensor, 0.5);
    let outcome = completed(&given, &Options::new().loss(Loss::Poisson));
    assert!(error_in_gaps(&outcome.model, &given, &tensor) < 0.1 && outcome.model.name() == "cp");
    assert!(decompose(&tensor, &Options::new().loss(Loss::Poisson).model(ModelKind::Tucker)).is_err());
}

#[test]
fn the_checks_pass_at_the_true_rank_and_fail_above_it() {
    let tensor = noisy(&cp(&[20, 18, 16], 3), 0.1);
    let [right, high] = [3, 6].map(|rank| decompose(&tensor, &Options::new().rank(rank)).unwrap());
    let checks = right.diagnostics.unwrap();
    assert!(
        checks.core_consistency.unwrap() > 99.0
            && checks.agreement.unwrap() > 0.999
            && checks.starts == 3
            && right.warnings.is_empty()
    );
    let checks = high.diagnostics.unwrap();
    assert!(checks.core_consistency.unwrap() < 50.0 && checks.agreement.unwrap() < 0.9, "{checks:?}");
    assert_eq!(
        decompose(&tensor, &Options::new().rank(3).starts(1)).unwrap().diagnostics.unwrap().agreement,
        None
    );
}

#[test]
fn a_tensor_with_no_best_approximation_is_warned_of() {
    // a∘a∘b + a∘b∘a + b∘a∘a has rank 3, and is a limit of tensors of rank 2.
    let pair = Stream::new(0, "vectors").gaussian((12, 2));
    let factors = [[0, 0, 1], [0, 1, 0], [1, 0, 0]].map(|columns| pair.select(Axis(1), &columns));
    let outcome =
        decompose(&Cp::from_factors(factors.into()).unwrap().to_dense().unwrap(), &Options::new().rank(2))
            .unwrap();
    assert!(
        outcome
            .warnings
            .iter()
            .any(|warning| matches!(warning, Warning::DegenerateTerms { terms: [0, 1], .. }))
    );
}

#[test]
fn a_residual_that_is_not_noise_is_warned_of() {
    let given = gappy(&noisy(&cp(&[25; 3], 4), 0.01), 0.3);
    let is_warned = |rank| {
        completed(&given, &Options::new().rank(rank))
            .warnings
            .iter()
            .any(|warning| matches!(warning, Warning::ResidualIsNotNoise { .. }))
    };
    assert!(is_warned(3) && !is_warned(4));
}
