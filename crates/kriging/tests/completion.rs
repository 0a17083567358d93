//! The solver, used alone.

use kriging::sensing::Problem;
use kriging::solver_core::{Driver, StopReason};
use kriging::*;
use ndarray::{ArrayD, Axis, Dimension, array, s};
use tensor_core::Factored;
use tensor_core::random::Stream;

use Mode::*;

/// A smooth random field with a little noise.
fn field(shape: &[usize]) -> ArrayD<f64> {
    let mut stream = Stream::new(0, "waves");
    let waves: Vec<_> =
        (0..40).map(|_| (stream.gaussian(shape.len()) * 0.25, 7.0 * stream.uniform(1)[0])).collect();
    let at = |index: &[usize]| -> f64 {
        waves
            .iter()
            .map(|(k, phase)| (phase + index.iter().zip(k).map(|(&at, k)| at as f64 * k).sum::<f64>()).sin())
            .sum()
    };
    ArrayD::from_shape_fn(shape, |index| at(index.slice())) / 20_f64.sqrt() + 0.02 * stream.gaussian(shape)
}

fn gappy(truth: &ArrayD<f64>, share: f64) -> ArrayD<f64> {
    truth
        + &Stream::new(0, "gaps")
            .uniform(truth.raw_dim())
            .mapv(|draw| if draw < share { 0.0 } else { f64::NAN })
}

fn krige(data: &ArrayD<f64>, passes: &[Pass]) -> ArrayD<f64> {
    let solution =
        Driver::new().solve(&Kriging::new(passes.to_vec()), &Problem::from_dense(data).unwrap()).unwrap();
    assert!(solution.stop_reason.is_finished());
    solution.model.to_dense().unwrap()
}

fn rms(values: &ArrayD<f64>) -> f64 {
    values.pow2().mean().unwrap().sqrt()
}

#[test]
fn every_kind_of_mode_beats_the_start_and_keeps_what_was_observed() {
    for (shape, modes, sides) in [
        (vec![70, 50], vec![Ordered, Ordered], vec![]),
        (vec![70, 50], vec![Waves, Waves], vec![32, 32]),
        (vec![40, 30, 6], vec![Ordered, Ordered, Learned], vec![16, 16, 6]),
        (vec![5, 700], vec![Exchangeable, Ordered], vec![]),
        (vec![12, 11, 10, 9], vec![Ordered; 4], vec![8; 4]),
    ] {
        let truth = field(&shape);
        let data = gappy(&truth, 0.4);
        let fill = krige(&data, &[Pass::new(&modes).tiles(&sides)]);
        let start = smooth(&Problem::from_dense(&data).unwrap()).unwrap().to_dense().unwrap();
        let ratio = rms(&(&fill - &truth)) / rms(&(start - &truth));
        assert!(ratio < 0.7, "{modes:?}: {ratio}");
        assert!(fill.iter().zip(&data).all(|(fill, given)| given.is_nan() || (fill - given).abs() < 1e-6));
    }
}

#[test]
fn joining_and_folding_are_reshapes() {
    let data = gappy(&field(&[3, 20, 12]), 0.6);
    let flat = data.to_shape(vec![3, 240]).unwrap().into_owned();
    let from_zero = |data: &ArrayD<f64>, modes: &[Mode]| {
        let solver = Kriging::new([Pass::new(modes)])
            .start_from(Field::from_dense(&ArrayD::zeros(data.shape()).view()).unwrap());
        Driver::new().solve(&solver, &Problem::from_dense(data).unwrap()).unwrap().model.values().to_vec()
    };
    assert_eq!(from_zero(&data, &[Learned, Joined, Ordered]), from_zero(&flat, &[Learned, Ordered]));
    assert_eq!(from_zero(&data, &[Learned, Ordered, Ordered]), from_zero(&flat, &[Learned, Seasonal(12)]));
    assert!(
        krige(&flat, &[Pass::new(&[Learned, Seasonal(7)]).tiles(&[3, 100])])
            .iter()
            .all(|value| value.abs() < 5.0)
    );
}

#[test]
fn holes_dead_slices_and_constant_regions_get_sensible_fills() {
    let mut truth = field(&[96, 80, 12]) + 5.0;
    truth.slice_mut(s![..40, ..40, ..]).fill(3.0);
    let mut data = gappy(&truth, 0.5);
    data.slice_mut(s![50..90, 36..76, ..]).fill(f64::NAN);
    data.index_axis_mut(Axis(2), 6).fill(f64::NAN);
    for last in [Ordered, Learned] {
        let fill =
            krige(&data, &[32, 16].map(|side| Pass::new(&[Ordered, Ordered, last]).tiles(&[side, side, 12])));
        let errors = &fill - &truth;
        let within = |part: ndarray::ArrayView3<f64>| rms(&part.to_owned().into_dyn());
        assert!(fill.iter().all(|value| (0.0..10.0).contains(value)));
        assert!(within(errors.slice(s![..16, ..16, ..])) < 0.02, "the constant region");
        assert!(within(errors.slice(s![44.., ..32, 6..7])) < 0.2, "the dead slice");
        assert!(within(errors.slice(s![50..90, 36..76, ..])) < 1.2, "the hole");
    }
    let constant = gappy(&ArrayD::from_elem(vec![20, 20], -7.5), 0.5);
    assert!(krige(&constant, &[Pass::new(&[Ordered, Learned])]).iter().all(|&value| value == -7.5));
}

#[test]
fn tiles_leave_no_seams() {
    let truth = field(&[128, 256]);
    let errors = krige(&gappy(&truth, 0.2), &[Pass::new(&[Ordered; 2]).tiles(&[32, 32])]) - &truth;
    let steps = (&errors.slice(s![1.., ..]) - &errors.slice(s![..-1, ..])).pow2();
    let across = |first: usize| steps.slice(s![first..112;16, ..]).mean().unwrap().sqrt();
    assert!(across(15) < 1.25 * across(7), "{} at the tiles' edges, {} between", across(15), across(7));
}

#[test]
fn threads_and_units_do_not_change_the_result() {
    let (data, passes) =
        (gappy(&field(&[50, 40, 5]), 0.3), [Pass::new(&[Ordered, Ordered, Learned]).tiles(&[16, 16, 5])]);
    let on = |threads, scale: f64| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| krige(&(&data * scale), &passes)) / scale
    };
    let reference = on(1, 1.0);
    assert_eq!(on(3, 1.0), reference);
    assert!([1e-9, 1e9].iter().all(|&scale| rms(&(on(2, scale) - &reference)) < 1e-6));
}

#[test]
fn error_draws_are_the_size_of_the_true_errors_and_grow_in_a_hole() {
    let truth = field(&[96, 96]);
    let mut data = gappy(&truth, 0.4);
    data.slice_mut(s![40..50, 40..50]).fill(f64::NAN);
    let (problem, solver) = (
        Problem::from_dense(&data).unwrap(),
        Kriging::new([48, 32].map(|side| Pass::new(&[Ordered; 2]).tiles(&[side; 2]))),
    );
    let fill = Driver::new().solve(&solver, &problem).unwrap().model;
    let draws = solver.error_draws(&problem, &fill, 16, 0).unwrap();
    let deviations =
        (draws.iter().fold(ArrayD::zeros(truth.shape()), |sum, draw| sum + draw.pow2()) / 16.0).sqrt();
    let outside = |values: &ArrayD<f64>| rms(&values.slice(s![..36, ..]).to_owned().into_dyn());
    let ratio = outside(&deviations) / outside(&(fill.to_dense().unwrap() - &truth));
    assert!((0.5..2.0).contains(&ratio), "{ratio}");
    assert!(deviations[[45, 45]] > 2.0 * outside(&deviations));
    assert!(deviations.iter().zip(&data).all(|(&deviation, given)| (deviation > 0.0) == given.is_nan()));
}

#[test]
fn a_shuffled_mode_is_not_ordered() {
    let mut order: Vec<usize> = (0..40).collect();
    Stream::new(0, "shuffle").shuffle(&mut order);
    let data = gappy(&field(&[30, 40, 20]), 0.3);
    let ordered = |data: &ArrayD<f64>| {
        let mut modes = Variogram::of(&Problem::from_dense(data).unwrap()).unwrap().ordered_modes();
        modes.sort_unstable();
        modes
    };
    assert_eq!((ordered(&data), ordered(&data.select(Axis(1), &order))), (vec![0, 1, 2], vec![0, 2]));
}

#[test]
fn interpolation_is_linear_between_entries_and_flat_beyond() {
    let gap = f64::NAN;
    let problem =
        Problem::from_dense(&array![[gap, 1.0, gap, gap, 4.0, gap], [2.0, gap, 0.0, 5.0, gap, 1.0]]).unwrap();
    let expected = array![[1.0, 1.0, 2.0, 3.0, 4.0, 4.0], [2.0, 1.0, 0.0, 5.0, 3.0, 1.0]].into_dyn();
    assert!(rms(&(interpolate(&problem, 1).unwrap().to_dense().unwrap() - expected)) < 1e-6);
}

#[test]
fn a_run_that_is_cut_short_gives_its_last_whole_pass() {
    let problem = Problem::from_dense(&gappy(&field(&[40, 40]), 0.5)).unwrap();
    let passes = [Pass::new(&[Ordered; 2]), Pass::new(&[Ordered; 2]).tiles(&[16, 16])];
    let cut = Driver::new().max_iterations(1).solve(&Kriging::new(passes.clone()), &problem).unwrap();
    assert_eq!(cut.stop_reason, StopReason::IterationLimit);
    assert_eq!(cut.model, Driver::new().solve(&Kriging::new(passes[..1].to_vec()), &problem).unwrap().model);
}

#[test]
fn what_cannot_be_fitted_is_refused_with_the_way_out() {
    let refusal = |shape: &[usize], pass: &str| {
        let problem = Problem::from_coordinates(shape, &array![[0, 0], [1, 1]], &array![1.0, 2.0]).unwrap();
        let solve = |pass: Pass| Driver::new().solve(&Kriging::new([pass]), &problem);
        pass.parse().and_then(solve).unwrap_err().to_string()
    };
    for (shape, pass, cause) in [
        ([900_000, 900_000], "ordered,ordered//2/3/12", "cp or tucker"),
        ([4, 4], "ordered//2/3/12", "kinds"),
        ([4, 4], "ordered,joined//2/3/12", "no next one"),
        ([4, 4], "ordered,seasonal5//2/3/12", "period"),
        ([4, 4], "ordered,ordered/0x4/2/3/12", "at least 1"),
        ([4, 4], "ordered,smooth//2/3/12", "ordered, learned"),
    ] {
        assert!(refusal(&shape, pass).contains(cause), "{}", refusal(&shape, pass));
    }
    let pass = Pass::new(&[Joined, Seasonal(24), Waves]).tiles(&[1, 96, 8]).steps(5);
    assert_eq!(pass.to_string().parse::<Pass>().unwrap(), pass);
}

#[test]
fn only_a_fibre_that_the_fill_fails_on_is_mended() {
    // Every fibre has the same sharp peak, which is no fault.
    let usual =
        ArrayD::from_shape_fn(vec![20, 20, 60], |at| (at[0] + at[1]) as f64 / 40.0 + f64::from(at[2] == 30));
    let mut truth = usual.clone();
    truth
        .slice_mut(s![3, 4, ..])
        .iter_mut()
        .enumerate()
        .for_each(|(at, value)| *value = 5.0 + at as f64 / 20.0);
    let problem = Problem::from_dense(&gappy(&truth, 0.3)).unwrap();
    let mended = mend_rogue_fibres(&problem, &Field::from_dense(&usual.view()).unwrap(), 2).unwrap();
    let mut errors = mended.to_dense().unwrap() - &truth;
    assert!(rms(&errors.slice(s![3, 4, ..]).to_owned().into_dyn()) < 0.1);
    errors.slice_mut(s![3, 4, ..]).fill(0.0);
    assert!(rms(&errors) < 1e-6);
}
