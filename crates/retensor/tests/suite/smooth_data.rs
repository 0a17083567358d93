//! Kriging within the search: asked for, chosen, cut short, resumed and shared among processes.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Barrier, Mutex};

use ndarray::{ArrayD, Axis, s};
use retensor::kriging::Mode;
use retensor::sensing::Problem;
use retensor::*;
use tensor_core::AllReduce;
use tensor_core::metrics::relative_error;
use tensor_core::random::Stream;

use crate::{completed, error_in_gaps, gappy, noisy};

/// Waves in every direction along the first two modes, which give a high rank, mixed into the slices of the third.
fn scene(shape: [usize; 3]) -> ArrayD<f64> {
    let mut stream = Stream::new(0, "scene");
    let waves: Vec<_> = (0..90).map(|_| (0.35 * stream.gaussian(2), 7.0 * stream.uniform(1)[0])).collect();
    let mixing = stream.gaussian((3, shape[2]));
    let clean = ArrayD::from_shape_fn(shape.to_vec(), |at| {
        let wave = |(number, (k, phase)): (usize, &(ndarray::Array1<f64>, f64))| {
            mixing[(number % 3, at[2])] * (phase + k[0] * at[0] as f64 + k[1] * at[1] as f64).sin()
        };
        waves.iter().enumerate().map(wave).sum()
    });
    noisy(&clean, 0.02)
}

fn kriging() -> Options {
    Options::new().model(ModelKind::Kriging)
}

fn modes(outcome: &Outcome) -> &[Mode] {
    outcome.tuning.passes[0].1.modes()
}

#[test]
fn smooth_data_is_kriged_and_beats_low_rank_and_interpolation() {
    let truth = scene([64, 56, 5]);
    let data = gappy(&truth, 0.15);
    let error = |model: &Model| error_in_gaps(model, &data, &truth);
    let linear = kriging::interpolate(&Problem::from_dense(&data).unwrap(), 0).unwrap().into();
    let low_rank = completed(&data, &Options::new().model(ModelKind::Cp)).model;
    assert_eq!(low_rank.name(), "cp");
    for options in [Options::new(), kriging()] {
        let outcome = completed(&data, &options);
        assert_eq!((outcome.model.name(), outcome.solver), ("kriging", SolverKind::Kriging));
        assert_eq!(modes(&outcome), [Mode::Ordered, Mode::Ordered, Mode::Learned]);
        assert!(error(&outcome.model) < 0.8 * error(&low_rank).min(error(&linear)));
        assert!((0.7..1.4).contains(&(outcome.estimated_error.unwrap() / error(&outcome.model))));
    }
}

#[test]
fn a_shuffled_mode_is_learned() {
    let truth = scene([40, 60, 6]);
    for (mode, other) in [(0, 1), (1, 0)] {
        let size = truth.shape()[mode];
        let (keys, mut order) = (Stream::new(0, "order").uniform(size), (0..size).collect::<Vec<_>>());
        order.sort_by(|&a, &b| keys[a].total_cmp(&keys[b]));
        let outcome = completed(&gappy(&truth.select(Axis(mode), &order), 0.4), &kriging());
        assert_eq!((modes(&outcome)[mode], modes(&outcome)[other]), (Mode::Learned, Mode::Ordered));
    }
}

#[test]
fn a_kriged_model_takes_in_more_data() {
    let truth = scene([48, 40, 4]);
    let (few, more) = (gappy(&truth, 0.15), gappy(&truth, 0.4));
    let first = completed(&few, &kriging());
    let again = completed(
        &more,
        &Options::new().resume(first.model.clone(), first.tuning.to_string().parse().unwrap()),
    );
    assert_eq!((again.model.name(), &again.tuning), ("kriging", &first.tuning));
    assert!(error_in_gaps(&again.model, &more, &truth) < 0.7 * error_in_gaps(&first.model, &more, &truth));
}

#[test]
fn holes_dead_bands_and_constant_regions_are_filled_sensibly() {
    let mut truth = scene([48, 48, 8]);
    truth.slice_mut(s![..16, ..16, ..]).fill(2.0);
    let mut data = gappy(&truth, 0.5);
    data.slice_mut(s![24..44, 24..44, ..]).fill(f64::NAN);
    data.index_axis_mut(Axis(2), 3).fill(f64::NAN);
    let outcome = completed(&data, &kriging());
    let (filled, peak) =
        (outcome.model.to_dense().unwrap(), truth.fold(0.0_f64, |peak, value| peak.max(value.abs())));
    assert!(filled.iter().all(|value| value.abs() < 1.2 * peak));
    assert!(
        relative_error(&filled.slice(s![..10, ..10, ..3]), &truth.slice(s![..10, ..10, ..3])).unwrap() < 0.1
    );
    assert!(outcome.warnings.iter().any(|warning| matches!(warning, Warning::EmptySlices { mode: 2, .. })));
}

#[test]
fn sparse_data_stays_sparse_and_kriging_is_refused_with_a_way_out() {
    let truth = tensor_core::random::cp(&[300; 3], 2, 0).unwrap();
    let entries = sensing::Entries::random(&[300; 3], 30_000, 0).unwrap();
    let values =
        truth.values_at(&entries.coordinates()).unwrap() + 1e-3 * Stream::new(0, "noise").gaussian(30_000);
    let problem = Problem::new(entries, values).unwrap();
    assert!(complete(&problem, &kriging()).unwrap_err().to_string().contains("cp or tucker"));
    let outcome = complete(&problem, &Options::new()).unwrap();
    assert!(
        outcome.model.members().iter().all(|(_, member)| matches!(member, Model::Cp(_) | Model::Tucker(_)))
    );
}

#[test]
fn every_stage_can_be_cut_short_and_leaves_a_usable_model() {
    let truth = scene([24, 24, 3]).mapv(|value| (value / 8.0).exp());
    let data = gappy(&truth, 0.5);
    let run = |stop: usize| {
        let (seen, changes) =
            (Arc::new(AtomicUsize::new(0)), Arc::new(Mutex::new(Vec::<(String, usize)>::new())));
        let (counter, stages) = (seen.clone(), changes.clone());
        let options = Options::new().observer(move |update| {
            let number = counter.fetch_add(1, Ordering::Relaxed);
            stages.lock().unwrap().push((update.stage.split([' ', ',']).next().unwrap().to_owned(), number));
            if number < stop { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        (completed(&data, &options), seen.load(Ordering::Relaxed), changes.lock().unwrap().clone())
    };
    let (_, total, mut stages) = run(usize::MAX);
    stages.dedup_by(|next, kept| next.0 == kept.0);
    assert!(stages.iter().any(|(stage, _)| stage == "kriging"));
    for stop in stages.into_iter().map(|(_, number)| number + 1).chain([total - 2]) {
        let (outcome, seen, _) = run(stop);
        assert!(outcome.stop_reason == StopReason::Cancelled || outcome.stop_reason.is_finished());
        assert!(seen <= stop + 12, "{seen} updates after a stop at {stop}");
        assert!(error_in_gaps(&outcome.model, &data, &truth) < 1.0, "stopped at {stop}");
    }
}

struct Member(usize, Arc<(Barrier, Mutex<[Vec<f64>; 2]>)>);

impl AllReduce for Member {
    fn sum(&self, values: &mut [f64]) -> Result<()> {
        let (barrier, slots) = &*self.1;
        slots.lock().unwrap()[self.0] = values.to_vec();
        barrier.wait();
        let [first, second] = slots.lock().unwrap().clone();
        values
            .iter_mut()
            .zip(first.iter().zip(second))
            .for_each(|(sum, (first, second))| *sum = first + second);
        barrier.wait();
        Ok(())
    }

    fn rank_and_size(&self) -> Option<(usize, usize)> {
        Some((self.0, 2))
    }
}

#[test]
fn threads_units_and_processes_do_not_change_a_kriged_result() {
    let data = gappy(&scene([48, 40, 4]), 0.3);
    let on = |threads, scale: f64| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| completed(&(&data * scale), &Options::new()))
    };
    let (single, whole) = (on(1, 1.0), Problem::from_dense(&data).unwrap());
    let reference = single.model.to_dense().unwrap();
    assert_eq!((single.model.name(), &on(3, 1.0).model), ("kriging", &single.model));
    assert!(relative_error(&(on(1, 1e9).model.to_dense().unwrap() / 1e9), &reference).unwrap() < 1e-3);
    let (shared, coordinates) =
        (Arc::new((Barrier::new(2), Mutex::default())), whole.operator().coordinates());
    let share = |rank: usize| {
        let rows: Vec<usize> =
            (0..coordinates.nrows()).filter(|&row| coordinates[(row, 0)] % 2 == rank).collect();
        let (entries, values) =
            (whole.operator().subset(&rows)?, whole.measurements().select(Axis(0), &rows));
        complete(&Problem::share(entries, values, Arc::new(Member(rank, shared.clone())))?, &Options::new())
    };
    std::thread::scope(|scope| {
        for thread in [0, 1].map(|rank| scope.spawn(move || share(rank).unwrap())) {
            let outcome = thread.join().unwrap();
            assert_eq!(outcome.candidates.len(), single.candidates.len());
            assert!(relative_error(&outcome.model.to_dense().unwrap(), &reference).unwrap() < 1e-3);
        }
    });
}
