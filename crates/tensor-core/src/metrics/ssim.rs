//! The structural similarity index.

use ndarray::{Array1, Array2, ArrayRef2, Axis, Zip};

use crate::{Error, Result};

const WINDOW: usize = 11;
const SIGMA: f64 = 1.5;

pub(super) fn check_images(
    estimate: &ArrayRef2<f64>,
    truth: &ArrayRef2<f64>,
    range: f64,
    least_side: usize,
) -> Result<()> {
    Error::check_shape("the estimate", estimate.shape(), truth.shape())?;
    Error::check_positive("the range of the image", range)?;
    if truth.nrows().min(truth.ncols()) < least_side {
        return Err(Error::invalid(
            "the image's shape",
            format!("{:?}", truth.shape()),
            format!("each side must be at least {least_side}"),
        ));
    }
    Ok(())
}

/// SSIM (Wang, Bovik, Sheikh and Simoncelli, 2004), with an 11 × 11 Gaussian window of width 1.5.
///
/// `range` is the span of the possible values, such as 255. Equal images give 1.
pub fn ssim(estimate: &ArrayRef2<f64>, truth: &ArrayRef2<f64>, range: f64) -> Result<f64> {
    check_images(estimate, truth, range, WINDOW)?;
    let (a, b) = (estimate / range, truth / range);
    let [mean_a, mean_b, squares, cross] = [&a, &b, &(&a * &a + &b * &b), &(&a * &b)].map(local_mean);
    let (luminance_floor, contrast_floor) = (0.01 * 0.01, 0.03 * 0.03);
    let total =
        Zip::from(&mean_a).and(&mean_b).and(&squares).and(&cross).fold(0.0, |total, a, b, squares, cross| {
            let luminance = (2.0 * a * b + luminance_floor) / (a * a + b * b + luminance_floor);
            total
                + luminance * (2.0 * (cross - a * b) + contrast_floor)
                    / (squares - a * a - b * b + contrast_floor)
        });
    Ok(total / cross.len() as f64)
}

/// The weighted mean of every window that lies wholly inside the image.
fn local_mean(image: &Array2<f64>) -> Array2<f64> {
    let bell = Array1::from_shape_fn(WINDOW, |index| {
        (-(index as f64 - (WINDOW / 2) as f64).powi(2) / (2.0 * SIGMA * SIGMA)).exp()
    });
    let window = &bell * &bell.view().insert_axis(Axis(1)) / bell.sum().powi(2);
    Zip::from(image.windows((WINDOW, WINDOW)))
        .map_collect(|patch| Zip::from(patch).and(&window).fold(0.0, |sum, a, b| sum + a * b))
}
