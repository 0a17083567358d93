//! Complex tensors, as real ones with a last mode of two parts.

use ndarray::{ArrayD, Axis, Dimension};
use retensor::sensing::{Entries, Problem};
use retensor::{Factored, Options, complete, score};
use tensor_core::metrics::relative_error;
use tensor_core::random::Stream;
use tensor_core::tproduct::Complex64;

use crate::noisy;

/// A sum of complex rank-one terms, entry by entry.
fn planted(shape: &[usize], rank: usize, seed: u64) -> ArrayD<f64> {
    let mut stream = Stream::new(seed, "factors");
    let factors: Vec<_> = shape.iter().map(|&size| stream.gaussian((size, rank, 2))).collect();
    ArrayD::from_shape_fn([shape, &[2]].concat(), |index| {
        let term = |term: usize| {
            let rows = factors.iter().zip(index.slice());
            rows.map(|(factor, &row)| Complex64::new(factor[(row, term, 0)], factor[(row, term, 1)]))
                .product::<Complex64>()
        };
        let value: Complex64 = (0..rank).map(term).sum();
        [value.re, value.im][index[shape.len()]]
    })
}

/// This share of the values, and the others.
fn split(tensor: &ArrayD<f64>, share: f64, seed: u64) -> (Problem<Entries>, Problem<Entries>) {
    Problem::from_dense(tensor).unwrap().hide(1.0 - share, seed, tensor.ndim() - 1).unwrap()
}

#[test]
fn a_planted_complex_rank_completes_exactly() {
    // The real Tucker core of the third and of the last has more numbers than are observed.
    let cases: [(&[usize], _, _); 4] =
        [(&[30, 24], 3, 0.6), (&[12, 12, 12], 1, 0.3), (&[16, 16, 16], 8, 0.4), (&[8, 8, 8, 8], 4, 0.25)];
    for ((shape, rank, share), seed) in cases.into_iter().flat_map(|case| [(case, 0), (case, 1)]) {
        let truth = planted(shape, rank, seed);
        let outcome =
            complete(&split(&truth, share, seed).0, &Options::new().with_parts(truth.shape()).unwrap())
                .unwrap();
        let error = relative_error(&outcome.model.to_dense().unwrap(), &truth).unwrap();
        assert!(error < 1e-7, "{shape:?}, rank {rank}, seed {seed}: {error}");
    }
}

#[test]
fn one_part_is_no_hint_for_the_other() {
    // Each value's parts are equal and nothing else can be predicted, so only a split pair would give a small estimate.
    for (side, share) in [(40, 0.4), (300, 0.015)] {
        let values = Stream::new(0, "values").gaussian(vec![side, side]);
        let tensor = ndarray::stack(Axis(2), &[values.view(), values.view()]).unwrap();
        let outcome =
            complete(&split(&tensor, share, 0).0, &Options::new().with_parts(tensor.shape()).unwrap())
                .unwrap();
        assert!(outcome.estimated_error.unwrap() > 0.95, "{share}: {:?}", outcome.estimated_error);
    }
}

#[test]
fn under_noise_the_estimate_is_the_error_on_unseen_values() {
    let tensor = noisy(&planted(&[16, 16, 16], 3, 0), 0.1);
    let (kept, hidden) = split(&tensor, 0.3, 0);
    let outcome = complete(&kept, &Options::new().with_parts(tensor.shape()).unwrap()).unwrap();
    let (error, estimate) = (score(&hidden, &outcome.model).unwrap(), outcome.estimated_error.unwrap());
    assert!(error < 0.12 && (0.85..1.15).contains(&(estimate / error)), "{error}, estimated as {estimate}");
}

#[test]
fn a_slice_with_no_value_gets_the_mean_of_the_others() {
    let truth = planted(&[16, 16, 16], 8, 0);
    let mut gappy = truth.clone();
    gappy.index_axis_mut(Axis(0), 15).fill(f64::NAN);
    let outcome =
        complete(&split(&gappy, 0.4, 0).0, &Options::new().with_parts(truth.shape()).unwrap()).unwrap();
    let mean = truth.slice_axis(Axis(0), (..15).into()).mean_axis(Axis(0)).unwrap();
    assert!(
        relative_error(&outcome.model.to_dense().unwrap().index_axis(Axis(0), 15), &mean).unwrap() < 1e-7
    );
}
