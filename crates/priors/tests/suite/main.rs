//! The tests of `priors`.

mod denoising;
mod recovery;

use priors::Recovery;
use priors::ndarray::{Array2, Array3, ArrayD};
use priors::tensor_core::Factored;
use priors::tensor_core::metrics::relative_error;

/// Discs and stripes on a slope, between 0 and 1. At `time` some of them have moved.
fn scene(row: usize, column: usize, time: f64) -> f64 {
    let (y, x) = (row as f64, column as f64);
    let disc = |top: f64, left: f64, radius: f64| (radius - (y - top).hypot(x - left)).clamp(0.0, 1.0);
    let stripes = ((y + x / 2.0 - 50.0) / 2.0).clamp(0.0, 1.0) * (0.7 * x - 0.4 * y).sin();
    0.25 + 0.002 * x + 0.4 * disc(18.0, 16.0 + 1.5 * time, 9.0) - 0.2 * disc(30.0 - time, 45.0, 7.0)
        + 0.15 * stripes
}

fn picture(rows: usize, columns: usize) -> ArrayD<f64> {
    Array2::from_shape_fn((rows, columns), |(row, column)| scene(row, column, 0.0)).into_dyn()
}

fn video(frames: usize) -> ArrayD<f64> {
    Array3::from_shape_fn((64, 64, frames), |(row, column, frame)| scene(row, column, frame as f64))
        .into_dyn()
}

/// Two materials, whose shares are the scene.
fn cube(bands: usize) -> ArrayD<f64> {
    let mix = |(row, column, band): (usize, usize, usize)| {
        let (share, place) = (scene(row, column, 0.0), band as f64 / bands as f64);
        share * (1.0 - place / 2.0) + (1.0 - share) * 0.3 * (3.0 * place).sin()
    };
    Array3::from_shape_fn((64, 64, bands), mix).into_dyn()
}

fn error(recovery: &Recovery, truth: &ArrayD<f64>) -> f64 {
    relative_error(&recovery.field.to_dense().unwrap(), truth).unwrap()
}

#[track_caller]
fn assert_honest(recovery: &Recovery, truth: &ArrayD<f64>) {
    let ratio = error(recovery, truth) / recovery.estimated_error.unwrap();
    assert!((0.5..2.0).contains(&ratio), "the true error is {ratio} times the estimate");
}

fn on_threads<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
}
