//! Tests of the three jobs.

mod awkward;
mod choosing;
mod complex;
mod control;
mod distributed;
mod factors;
mod instruments;
mod other_jobs;
mod smooth_data;
mod tables;
mod trust;

use ndarray::ArrayD;
use retensor::sensing::Problem;
use retensor::{Factored, Options, Outcome, complete};
use tensor_core::linalg::norm;
use tensor_core::random::{self, Stream};

fn tucker(shape: &[usize], ranks: &[usize]) -> ArrayD<f64> {
    random::tucker(shape, ranks, 0).unwrap().to_dense().unwrap()
}

fn cp(shape: &[usize], rank: usize) -> ArrayD<f64> {
    random::cp(shape, rank, 0).unwrap().to_dense().unwrap()
}

/// Adds white noise of this size, relative to the tensor.
fn noisy(tensor: &ArrayD<f64>, size: f64) -> ArrayD<f64> {
    tensor
        + size * norm(tensor) / (tensor.len() as f64).sqrt()
            * Stream::new(0, "noise").gaussian(tensor.raw_dim())
}

/// Keeps this share of the entries, and makes the others NaN.
fn gappy(tensor: &ArrayD<f64>, share: f64) -> ArrayD<f64> {
    tensor
        + &Stream::new(0, "gaps")
            .uniform(tensor.raw_dim())
            .mapv(|draw| if draw < share { 0.0 } else { f64::NAN })
}

/// The error where `gappy` is NaN, relative to the truth there.
fn error_in_gaps(model: &impl Factored, gappy: &ArrayD<f64>, truth: &ArrayD<f64>) -> f64 {
    let in_gaps = gappy.mapv(|value| f64::from(value.is_nan()));
    tensor_core::metrics::relative_error(&(model.to_dense().unwrap() * &in_gaps), &(truth * &in_gaps))
        .unwrap()
}

/// Completes, and checks that the reported residual is the returned model's on the observed entries.
fn completed(gappy: &ArrayD<f64>, options: &Options) -> Outcome {
    let outcome = complete(&Problem::from_dense(gappy).unwrap(), options).unwrap();
    let flipped = gappy.mapv(|value| if value.is_nan() { 0.0 } else { f64::NAN });
    let residual = error_in_gaps(
        &outcome.model,
        &flipped,
        &gappy.mapv(|value| if value.is_nan() { 0.0 } else { value }),
    );
    assert!(
        (outcome.residual - residual).abs() <= 1e-12 + 1e-9 * residual,
        "{} reported, {residual} found",
        outcome.residual
    );
    outcome
}
