//! The feature similarity index.

use std::f64::consts::{FRAC_PI_2, PI};

use ndarray::{Array2, ArrayRef2, Axis, Zip, s};
use num_complex::Complex64;
use rustfft::FftDirection;

use super::ssim::check_images;
use crate::Result;

const SCALES: i32 = 4;
const ORIENTATIONS: usize = 4;
const SHORTEST_WAVELENGTH: f64 = 6.0;
/// The ratio of a log-Gabor filter's width to its centre frequency.
const BANDWIDTH: f64 = 0.55;
const ANGULAR_WIDTH: f64 = PI / ORIENTATIONS as f64 / 1.2;

/// FSIM (Zhang, Zhang, Mou and Zhang, 2011) of two grey images, with that paper's constants.
///
/// `range` is the span of the possible values, such as 255. Equal images give 1.
pub fn fsim(estimate: &ArrayRef2<f64>, truth: &ArrayRef2<f64>, range: f64) -> Result<f64> {
    check_images(estimate, truth, range, 3)?;
    let images = [estimate, truth].map(|image| shrink(image) * (255.0 / range));
    let [congruency_a, congruency_b] = images.each_ref().map(phase_congruency);
    let [gradient_a, gradient_b] = images.each_ref().map(gradient_magnitude);
    let likeness = |a: f64, b: f64, floor: f64| (2.0 * a * b + floor) / (a * a + b * b + floor);
    let pixels = Zip::from(&congruency_a).and(&congruency_b).and(&gradient_a).and(&gradient_b);
    let (score, weight) = pixels.fold((0.0, 0.0), |(score, total), &a, &b, &slope_a, &slope_b| {
        let weight = a.max(b);
        (score + weight * likeness(a, b, 0.85) * likeness(slope_a, slope_b, 160.0), total + weight)
    });
    Ok(score / weight)
}

/// Averages blocks of pixels until the shorter side is near 256.
fn shrink(image: &ArrayRef2<f64>) -> Array2<f64> {
    let block = ((image.nrows().min(image.ncols()) as f64 / 256.0).round_ties_even() as usize).max(1);
    Zip::from(image.exact_chunks((block, block))).map_collect(|patch| patch.sum() / patch.len() as f64)
}

/// By the Scharr operator, with zeros outside the image.
fn gradient_magnitude(image: &Array2<f64>) -> Array2<f64> {
    let mut padded = Array2::zeros((image.nrows() + 2, image.ncols() + 2));
    padded.slice_mut(s![1..=image.nrows(), 1..=image.ncols()]).assign(image);
    let slope = |patch: ndarray::ArrayView2<f64>| {
        (&patch.row(2) - &patch.row(0)).dot(&ndarray::aview1(&[3.0, 10.0, 3.0])) / 16.0
    };
    Zip::from(padded.windows((3, 3))).map_collect(|patch| slope(patch).hypot(slope(patch.t())))
}

fn transform(mut image: Array2<Complex64>, direction: FftDirection) -> Array2<Complex64> {
    for _ in 0..2 {
        let ((len, count), mut columns) = (image.dim(), Vec::from_iter(image.t().iter().copied()));
        crate::fft::plan_complex(len, direction).process(&mut columns);
        image = Array2::from_shape_fn((count, len), |(column, at)| columns[column * len + at]);
    }
    let scale = if direction == FftDirection::Inverse { image.len() as f64 } else { 1.0 };
    image.mapv(|value| value / scale)
}

/// One log-Gabor filter in the frequency domain, under a low-pass that removes the corners.
fn filter(shape: (usize, usize), scale: i32, orientation: usize) -> Array2<f64> {
    let frequency = |index: usize, size: usize| {
        (((index + size / 2) % size) as f64 - (size / 2) as f64) / (size - size % 2) as f64
    };
    let (centre, heading) =
        (1.0 / (SHORTEST_WAVELENGTH * 2_f64.powi(scale)), orientation as f64 * PI / ORIENTATIONS as f64);
    Array2::from_shape_fn(shape, |(row, column)| {
        let (x, y) = (frequency(row, shape.0), frequency(column, shape.1));
        let (radius, turn) = (x.hypot(y), (-y).atan2(x) - heading);
        let radial = -(radius / centre).ln().powi(2) / (2.0 * BANDWIDTH.ln().powi(2));
        let angular = -turn.sin().atan2(turn.cos()).powi(2) / (2.0 * ANGULAR_WIDTH * ANGULAR_WIDTH);
        (radial + angular).exp() / (1.0 + (radius / 0.45).powi(30))
    })
}

/// Kovesi's measure of how well the phases of the filters' responses agree across scales.
fn phase_congruency(image: &Array2<f64>) -> Array2<f64> {
    let spectrum = transform(image.mapv(Complex64::from), FftDirection::Forward);
    let (mut energy, mut amplitude) = (Array2::<f64>::zeros(image.dim()), Array2::<f64>::zeros(image.dim()));
    for orientation in 0..ORIENTATIONS {
        let filters: Vec<_> = (0..SCALES).map(|scale| filter(image.dim(), scale, orientation)).collect();
        let mut responses = ndarray::Array3::zeros((filters.len(), image.nrows(), image.ncols()));
        for (mut response, filter) in responses.outer_iter_mut().zip(&filters) {
            response.assign(&transform(&spectrum * filter, FftDirection::Inverse));
        }
        let threshold = noise_threshold(
            &filters,
            responses.index_axis(Axis(0), 0).iter().map(Complex64::norm_sqr).collect(),
        );
        Zip::from(&mut energy).and(&mut amplitude).and(responses.lanes(Axis(0))).for_each(
            |energy, amplitude, scales| {
                let mean_phase = scales.sum() / (scales.sum().norm() + f64::EPSILON);
                let agreement: f64 = scales
                    .iter()
                    .map(|response| response * mean_phase.conj())
                    .map(|turned| turned.re - turned.im.abs())
                    .sum();
                *energy += (agreement - threshold).max(0.0);
                *amplitude += scales.iter().map(|response| response.norm()).sum::<f64>();
            },
        );
    }
    (energy + f64::EPSILON) / (amplitude + f64::EPSILON)
}

/// The energy that noise alone would reach. Its power is read from the median response at the
/// finest scale, and its energy is taken to be Rayleigh distributed.
fn noise_threshold(filters: &[Array2<f64>], mut finest_powers: Vec<f64>) -> f64 {
    let pixels = finest_powers.len();
    let median = *finest_powers.select_nth_unstable_by((pixels - 1) / 2, f64::total_cmp).1;
    let noise_power = median / 2_f64.ln() / filters[0].pow2().sum();
    let all_scales =
        filters.iter().fold(Array2::<Complex64>::zeros(filters[0].dim()), |sum, filter| sum + filter);
    let spatial_energy = pixels as f64
        * transform(all_scales, FftDirection::Inverse).iter().map(|value| value.re * value.re).sum::<f64>();
    let rayleigh = (noise_power * spatial_energy).sqrt();
    // The mean plus two standard deviations; 1.7 is Kovesi's correction for this form of the measure.
    rayleigh * (FRAC_PI_2.sqrt() + 2.0 * (2.0 - FRAC_PI_2).sqrt()) / 1.7
}
