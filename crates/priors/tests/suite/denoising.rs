//! The priors by themselves, and the denoiser.

use operators::Complex32;
use priors::ndarray::{Array1, Array3, ArrayD, ArrayViewMutD, Axis};
use priors::tensor_core::Factored;
use priors::tensor_core::metrics::relative_error;
use priors::tensor_core::random::Stream;
use priors::{Denoiser, Groups, Noisy, Prior, Recovery, Scene, Tiles};
use solver_core::Driver;

use crate::{assert_honest, cube, error, on_threads, picture, video};

fn noisy(truth: &ArrayD<f64>, deviation: f64) -> ArrayD<f64> {
    truth + deviation * Stream::new(0, "noise").gaussian(truth.shape())
}

fn denoised(tensor: &ArrayD<f64>, scene: Scene) -> Recovery {
    Driver::new().solve(&Denoiser::new(scene), &Noisy::new(tensor, None).unwrap()).unwrap().model
}

/// The error of the mean of each 3 × 3 neighbourhood.
fn error_of_box_filter(tensor: &ArrayD<f64>, truth: &ArrayD<f64>) -> f64 {
    let sum = operators::Map::identity(tensor.shape()).unwrap().convolve(&ArrayD::ones(vec![3, 3])).unwrap();
    relative_error(&(sum.apply(tensor).unwrap() / sum.apply(&ArrayD::ones(tensor.shape())).unwrap()), truth)
        .unwrap()
}

#[test]
fn every_kind_of_scene_beats_a_box_filter_and_knows_its_noise_and_error() {
    for (truth, scene) in
        [(picture(96, 80), Scene::Picture), (video(8), Scene::Video), (cube(12), Scene::Cube)]
    {
        let tensor = noisy(&truth, 0.08);
        let recovery = denoised(&tensor, scene);
        assert!(error(&recovery, &truth) < 0.7 * error_of_box_filter(&tensor, &truth), "{scene}");
        assert!((recovery.noise / 0.08 - 1.0).abs() < 0.08, "{scene}: {}", recovery.noise);
        assert_honest(&recovery, &truth);
    }
}

#[test]
fn noise_that_differs_by_band_is_found_for_each() {
    let (truth, deviations) = (cube(12), Array1::linspace(0.02, 0.2, 12));
    let tensor = &truth + Stream::new(0, "noise").gaussian(truth.shape()) * &deviations;
    let found = Array1::from(Noisy::new(&tensor, None).unwrap().deviations()) / &deviations;
    assert!(found.iter().all(|ratio| (0.85..1.15).contains(ratio)), "{found}");
    let alike = Noisy::new(&tensor, Some(deviations.pow2().mean().unwrap().sqrt())).unwrap();
    let with_one_deviation = Driver::new().solve(&Denoiser::new(Scene::Cube), &alike).unwrap().model;
    assert!(error(&denoised(&tensor, Scene::Cube), &truth) < 0.7 * error(&with_one_deviation, &truth));
}

#[test]
fn units_offsets_and_threads_change_nothing() {
    let tensor = noisy(&video(4), 0.05);
    let plain = on_threads(1, || denoised(&tensor, Scene::Video).field);
    assert_eq!(plain, on_threads(3, || denoised(&tensor, Scene::Video).field));
    let moved = denoised(&(&tensor * 1e-30 + 1e-24), Scene::Video).field.to_dense().unwrap();
    assert!(relative_error(&((moved - 1e-24) * 1e30), &plain.to_dense().unwrap()).unwrap() < 1e-3);
}

#[test]
fn small_odd_and_constant_tensors_come_through() {
    for shape in [&[8, 8][..], &[9, 31], &[13, 8, 1], &[11, 17, 3], &[8, 9, 21], &[15, 10, 3, 2]] {
        let flat = ArrayD::from_elem(shape, 7.0);
        for &scene in Scene::candidates(shape) {
            assert!(error(&denoised(&flat, scene), &flat) < 1e-6);
            let tensor = noisy(&flat, 0.1);
            assert!(
                error(&denoised(&tensor, scene), &flat) < relative_error(&tensor, &flat).unwrap(),
                "{shape:?} as a {scene}"
            );
        }
    }
    assert!(Noisy::new(&ArrayD::zeros(vec![7, 30]), None).is_err());
    assert!(Groups::new(Scene::Picture, 0).shrink(ArrayD::zeros(vec![9; 3]).view_mut(), 0.1).is_err());
}

#[test]
fn a_prior_of_ones_own_gets_the_noise_on_its_scale() {
    let tensor = noisy(&picture(64, 64), 0.1) * 1000.0;
    let (low, high) =
        tensor.fold((f64::MAX, f64::MIN), |(low, high), &value| (low.min(value), high.max(value)));
    let to_level = |mut tensor: ArrayViewMutD<'_, f32>, noise: f32| {
        tensor.fill(noise);
        Ok(())
    };
    let recovery = Driver::new()
        .solve(&Denoiser::new(Scene::Picture).prior(to_level), &Noisy::new(&tensor, Some(100.0)).unwrap())
        .unwrap()
        .model;
    assert!((recovery.field.to_dense().unwrap()[[0, 0]] - low - 100.0).abs() < 1e-5 * (high - low));
    assert!(recovery.estimated_error.is_err());
}

#[test]
fn tiles_keep_a_series_of_locally_low_rank_and_remove_its_noise() {
    // Each half has its own course in time.
    let truth = Array3::from_shape_fn((40, 44, 20), |(row, column, frame)| {
        0.25 + (row as f64 / 9.0).cos() * (frame as f64 * if column < 22 { 0.3 } else { 0.7 }).sin() / 2.0
    })
    .into_dyn();
    let (tensor, mut tiles) = (noisy(&truth, 0.1), Tiles::new(0));
    let mut shrunk = tensor.mapv(|value| value as f32);
    (0..3).for_each(|_| tiles.shrink(shrunk.view_mut(), 0.1).unwrap());
    assert!(
        relative_error(&shrunk.mapv(f64::from), &truth).unwrap()
            < 0.4 * relative_error(&tensor, &truth).unwrap()
    );
    let mut kept = truth.index_axis(Axis(2), 3).mapv(|value| value as f32);
    tiles.shrink(kept.view_mut(), 0.0).unwrap();
    assert!(relative_error(&kept.mapv(f64::from), &truth.index_axis(Axis(2), 3)).unwrap() < 1e-6);
}

#[test]
fn complex_tiles_keep_a_long_series_at_no_noise_and_shrink_it_whatever_its_phase() {
    let course =
        |column: usize, frame: usize| Complex32::cis(frame as f32 * if column < 11 { 0.3 } else { -0.9 });
    let truth = Array3::from_shape_fn((21, 23, 70), |(row, column, frame)| {
        course(column, frame) * (row as f32 / 9.0).cos()
    });
    let draws = noisy(&ndarray::ArrayD::zeros(vec![21, 23, 70, 2]), 0.1);
    let given = Array3::from_shape_fn(truth.dim(), |(row, column, frame)| {
        let [re, im] = [0, 1].map(|part| draws[[row, column, frame, part]] as f32);
        truth[[row, column, frame]] + Complex32::new(re, im)
    });
    let shrunk = |mut series: Array3<Complex32>, noise: f32| {
        let mut tiles = Tiles::new(0);
        (0..3).for_each(|_| tiles.shrink_complex(series.view_mut(), noise).unwrap());
        series
    };
    let distance = |first: &Array3<Complex32>, second: &Array3<Complex32>| {
        (first - second).mapv(|miss| miss.norm_sqr()).sum().sqrt()
    };
    let (noise, result) = (distance(&given, &truth), shrunk(given.clone(), 0.14));
    assert!(distance(&shrunk(given.clone(), 0.0), &given) < 1e-4 * noise);
    assert!(distance(&result, &truth) < 0.4 * noise);
    let turn = Complex32::cis(1.0);
    assert!(distance(&shrunk(given * turn, 0.14), &(result * turn)) < 0.01 * noise);
}
