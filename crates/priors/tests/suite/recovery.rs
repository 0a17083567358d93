//! The loop under masks of several kinds.

use operators::Map;
use priors::ndarray::{ArrayD, ArrayViewMutD};
use priors::tensor_core::Factored;
use priors::tensor_core::metrics::relative_error;
use priors::tensor_core::random::Stream;
use priors::{Measured, PlugAndPlay, Quality, Recovery, Scene, Tiles, Unestimated};
use solver_core::{Cancel, Driver, StopReason};

use crate::{assert_honest, cube, error, on_threads, picture, video};

fn coin_flips(shape: &[usize]) -> ArrayD<f64> {
    Stream::new(0, "mask").uniform(shape).mapv(|draw| f64::from(draw < 0.5))
}

fn snapshot(mask: &ArrayD<f64>) -> Map<'static> {
    Map::identity(mask.shape()).unwrap().multiply(mask).unwrap().sum(2).unwrap()
}

fn solve(solver: &PlugAndPlay, map: &Map<'_>, values: &ArrayD<f64>) -> Recovery {
    Driver::new().solve(solver, &Measured::new(map, values).unwrap()).unwrap().model
}

/// That of the video whose frames are all the true mean frame, which is more than a snapshot shows plainly.
fn error_of_still(truth: &ArrayD<f64>) -> f64 {
    let mean = truth.mean_axis(priors::ndarray::Axis(2)).unwrap().insert_axis(priors::ndarray::Axis(2));
    relative_error(&mean.broadcast(truth.shape()).unwrap(), truth).unwrap()
}

#[test]
fn a_snapshot_gives_the_motion_and_keeps_its_measurements() {
    let (truth, map) = (video(8), snapshot(&coin_flips(&[64, 64, 8])));
    let values = map.apply(&truth).unwrap();
    let recovery = solve(&PlugAndPlay::new(Scene::Video), &map, &values);
    assert!(error(&recovery, &truth) < 0.2 * error_of_still(&truth));
    assert!(
        relative_error(&map.apply(&recovery.field.to_dense().unwrap()).unwrap(), &values).unwrap() < 1e-5
    );
    assert_honest(&recovery, &truth);
}

#[test]
fn a_mask_of_low_contrast_gains_from_being_known_as_a_snapshot() {
    let (truth, map) = (video(8), snapshot(&(0.4 + 0.4 * coin_flips(&[64, 64, 8]))));
    let problem = || Measured::new(&map, &map.apply(&truth).unwrap()).unwrap();
    let solver = PlugAndPlay::new(Scene::Video).quality(Quality::Fast);
    let [plain, told] = [problem(), problem().snapshots_of(8)]
        .map(|problem| error(&Driver::new().solve(&solver, &problem).unwrap().model, &truth));
    assert!(told < 0.7 * plain, "{told} against {plain}");
}

#[test]
fn a_spectral_snapshot_gives_the_spectra() {
    let truth = cube(12);
    let map = Map::identity(truth.shape())
        .unwrap()
        .multiply(&coin_flips(&[64, 64]))
        .unwrap()
        .sum_sheared(2, 1, 1.0)
        .unwrap();
    let recovery = solve(&PlugAndPlay::new(Scene::Cube), &map, &map.apply(&truth).unwrap());
    assert!(error(&recovery, &truth) < 0.2 * error_of_still(&truth));
}

#[test]
fn noise_is_found_and_kept_out() {
    let truth = picture(128, 64);
    let map = Map::identity(truth.shape()).unwrap().hadamard(0).unwrap().hadamard(1).unwrap();
    let deviation = 0.05 * (truth.len() as f64).sqrt();
    let values = map.apply(&truth).unwrap() + deviation * Stream::new(0, "noise").gaussian(truth.shape());
    let recovery = solve(&PlugAndPlay::new(Scene::Picture), &map, &values);
    assert!((0.7..1.1).contains(&(recovery.noise / deviation)), "{}", recovery.noise / deviation);
    let inverse = map.adjoint(&values).unwrap() / truth.len() as f64;
    assert!(error(&recovery, &truth) < 0.5 * relative_error(&inverse, &truth).unwrap());
    assert_honest(&recovery, &truth);
}

#[test]
fn rows_that_measure_nothing_show_the_noise_and_do_no_harm() {
    let (truth, mask) = (picture(64, 64), coin_flips(&[64, 64]));
    let map = Map::identity(truth.shape()).unwrap().multiply(&mask).unwrap();
    let values = map.apply(&truth).unwrap() + 0.02 * Stream::new(0, "noise").gaussian(truth.shape());
    let recovery = solve(&PlugAndPlay::new(Scene::Picture), &map, &values);
    assert!((recovery.noise / 0.02 - 1.0).abs() < 0.05 && error(&recovery, &truth) < 0.05);
}

#[test]
fn units_offsets_and_threads_change_nothing() {
    let (truth, map) = (video(4), snapshot(&coin_flips(&[64, 64, 4])));
    let run = |truth: &ArrayD<f64>| {
        solve(&PlugAndPlay::new(Scene::Video).quality(Quality::Fast), &map, &map.apply(truth).unwrap())
    };
    let plain = on_threads(1, || run(&truth));
    let threaded = on_threads(3, || run(&truth));
    assert_eq!((&plain.field, plain.estimated_error), (&threaded.field, threaded.estimated_error));
    // Rounding can change a match, so the two are close and not equal.
    let moved = (run(&(&truth * 1e40 + 1e46)).field.to_dense().unwrap() - 1e46) / 1e40;
    assert!((relative_error(&moved, &truth).unwrap() / error(&plain, &truth) - 1.0).abs() < 0.1);
}

#[test]
fn limits_give_the_result_so_far_and_no_estimate() {
    let truth = picture(64, 64);
    let map = Map::identity(truth.shape()).unwrap().multiply(&coin_flips(&[64, 64])).unwrap();
    let (problem, solver, cancel) = (
        Measured::new(&map, &map.apply(&truth).unwrap()).unwrap(),
        PlugAndPlay::new(Scene::Picture),
        Cancel::new(),
    );
    cancel.cancel();
    let cancelled = Driver::new().cancel(cancel).solve(&solver, &problem).unwrap();
    assert_eq!(
        (cancelled.stop_reason, cancelled.model.estimated_error),
        (StopReason::Cancelled, Err(Unestimated::CutShort))
    );
    let brief = Driver::new().solve(&solver.iterations(10), &problem).unwrap();
    assert!(
        brief.iterations() == 10
            && error(&brief.model, &truth) < error(&cancelled.model, &truth)
            && error(&cancelled.model, &truth) < 0.1
    );
}

#[test]
fn there_is_no_estimate_where_none_could_be_right() {
    let map = Map::identity(&[64, 64]).unwrap().hadamard(0).unwrap().hadamard(1).unwrap();
    let solver = PlugAndPlay::new(Scene::Picture).quality(Quality::Fast);
    let mut values = map.apply(&picture(64, 64)).unwrap();
    values[[0, 0]] = f64::NAN;
    assert_eq!(solve(&solver, &map, &values).estimated_error, Err(Unestimated::MeanUnseen));
    let map = Map::identity(&[64, 64]).unwrap().multiply(&coin_flips(&[64, 64])).unwrap();
    let mut values = map.apply(&picture(64, 64)).unwrap();
    values.slice_mut(priors::ndarray::s![10..30, 10..30]).fill(f64::NAN);
    assert_eq!(solve(&solver, &map, &values).estimated_error, Err(Unestimated::LargeGap));
    let white = map.apply(&Stream::new(0, "white").gaussian((64, 64))).unwrap();
    assert_eq!(solve(&solver, &map, &white).estimated_error, Err(Unestimated::NothingPredicted));
}

#[test]
fn other_priors_plug_in_and_one_that_gives_nan_is_an_error() {
    let truth = cube(12);
    let map = Map::identity(truth.shape()).unwrap().multiply(&coin_flips(truth.shape())).unwrap();
    let (values, solver) =
        (map.apply(&truth).unwrap(), PlugAndPlay::new(Scene::Video).quality(Quality::Fast));
    let idle = solve(&solver.clone().prior(|_: ArrayViewMutD<'_, f32>, _| Ok(())), &map, &values);
    assert!(
        error(&solve(&solver.clone().prior(Tiles::new(0)), &map, &values), &truth)
            < 0.5 * error(&idle, &truth)
    );
    let broken = |mut tensor: ArrayViewMutD<'_, f32>, _| {
        tensor.fill(f32::NAN);
        Ok(())
    };
    let refusal =
        Driver::new().solve(&solver.prior(broken), &Measured::new(&map, &values).unwrap()).unwrap_err();
    assert!(refusal.to_string().contains("finite"));
}
