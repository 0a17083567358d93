//! Measures for cubes whose last mode is the spectrum.

use ndarray::{ArrayRef, ArrayRef1, Axis, Dimension, RemoveAxis, Zip};

use crate::linalg::norm;
use crate::{Error, Result};

/// The angle between two vectors, in a form that stays accurate when it is small. `None` if one is zero.
pub(super) fn angle(a: &ArrayRef1<f64>, b: &ArrayRef1<f64>) -> Option<f64> {
    let (length_a, length_b) = (norm(a), norm(b));
    let chord =
        || Zip::from(a).and(b).fold(0.0, |sum, a, b| sum + (a / length_a - b / length_b).powi(2)).sqrt();
    (length_a > 0.0 && length_b > 0.0).then(|| 2.0 * (chord() / 2.0).min(1.0).asin())
}

fn last_axis<D: Dimension>(estimate: &ArrayRef<f64, D>, truth: &ArrayRef<f64, D>) -> Result<Axis> {
    Error::check_not_empty(truth.shape())?;
    Error::check_shape("the estimate", estimate.shape(), truth.shape())?;
    Ok(Axis(truth.ndim() - 1))
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then_some(sum / count)
}

/// SAM: the mean angle, in radians, between the estimated and the true spectrum of a pixel.
/// Pixels whose true spectrum is zero are left out. An estimate of zero counts as a right angle.
pub fn spectral_angle<D: Dimension>(estimate: &ArrayRef<f64, D>, truth: &ArrayRef<f64, D>) -> Result<f64> {
    let bands = last_axis(estimate, truth)?;
    let pixels =
        estimate.lanes(bands).into_iter().zip(truth.lanes(bands)).filter(|(_, truth)| norm(truth) > 0.0);
    Ok(mean(pixels.map(|(a, b)| angle(&a, &b).unwrap_or(std::f64::consts::FRAC_PI_2))).unwrap_or(0.0))
}

/// CC: the mean over bands of the correlation coefficient between the estimated and the true image.
/// Bands that are constant in the truth are left out. A constant estimate counts as 0.
pub fn cross_correlation<D: RemoveAxis>(
    estimate: &ArrayRef<f64, D>,
    truth: &ArrayRef<f64, D>,
) -> Result<f64> {
    let bands = last_axis(estimate, truth)?;
    let correlations = estimate.axis_iter(bands).zip(truth.axis_iter(bands)).filter_map(|(a, b)| {
        let [a, b] = [a, b].map(|image| &image.flatten() - image.mean().unwrap_or(0.0));
        (norm(&b) > 0.0).then(|| angle(&a, &b).map_or(0.0, f64::cos))
    });
    Ok(mean(correlations).unwrap_or(1.0))
}
