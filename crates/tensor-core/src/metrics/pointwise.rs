//! Measures of the entry-by-entry difference.

use ndarray::{ArrayRef, Dimension, Zip};

use crate::linalg::{norm, squared_distance};
use crate::{Error, Result};

fn distance<D: Dimension>(estimate: &ArrayRef<f64, D>, truth: &ArrayRef<f64, D>) -> Result<f64> {
    Error::check_shape("the estimate", estimate.shape(), truth.shape())?;
    let pairs = || Zip::from(estimate).and(truth);
    let squares = squared_distance(estimate, truth)?;
    Ok(if squares.is_normal() { squares.sqrt() } else { pairs().fold(0.0_f64, |sum, a, b| sum.hypot(a - b)) })
}

/// ‖estimate − truth‖ / ‖truth‖. It is 0 when the two are equal, even if both are zero.
pub fn relative_error<D: Dimension>(estimate: &ArrayRef<f64, D>, truth: &ArrayRef<f64, D>) -> Result<f64> {
    let distance = distance(estimate, truth)?;
    Ok(if distance == 0.0 { 0.0 } else { distance / norm(truth) })
}

/// The root of the mean squared difference.
pub fn rmse<D: Dimension>(estimate: &ArrayRef<f64, D>, truth: &ArrayRef<f64, D>) -> Result<f64> {
    Ok(distance(estimate, truth)? / (truth.len().max(1) as f64).sqrt())
}

/// The peak signal-to-noise ratio in decibels. The peak is the truth's largest magnitude.
pub fn psnr<D: Dimension>(estimate: &ArrayRef<f64, D>, truth: &ArrayRef<f64, D>) -> Result<f64> {
    let (peak, error) = (truth.fold(0.0_f64, |peak, value| peak.max(value.abs())), rmse(estimate, truth)?);
    Ok(if error == 0.0 { f64::INFINITY } else { 20.0 * (peak / error).log10() })
}
