//! Intervals, the estimate's range, and outliers.

use ndarray::{Array2, ArrayD, Dimension};
use retensor::sensing::Problem;
use retensor::{Factored, Intervals, Options, Outcome, SolverKind, Warning, complete, fill};
use tensor_core::random::Stream;

use crate::{cp, noisy};

/// NaN in about `share` of the entries.
fn with_gaps(tensor: &ArrayD<f64>, share: f64) -> ArrayD<f64> {
    tensor
        + Stream::new(1, "gaps")
            .uniform(tensor.raw_dim())
            .mapv(|draw| if draw < share { f64::NAN } else { 0.0 })
}

fn run(given: &ArrayD<f64>, options: Options) -> (Outcome, ArrayD<f64>) {
    let problem = Problem::from_dense(given).unwrap();
    let outcome = complete(&problem, &options).unwrap();
    let filled = fill(&problem, &outcome.model).unwrap();
    (outcome, filled)
}

/// The mean of `figure` over the gaps for which it gives one.
fn in_gaps(given: &ArrayD<f64>, figure: impl Fn(&[usize]) -> Option<f64>) -> f64 {
    let gaps = given.indexed_iter().filter(|(_, value)| value.is_nan());
    gaps.filter_map(|(index, _)| figure(index.slice())).collect::<ndarray::Array1<f64>>().mean().unwrap()
}

fn rmse(given: &ArrayD<f64>, filled: &ArrayD<f64>, truth: &ArrayD<f64>) -> f64 {
    in_gaps(given, |at| Some((filled[at] - truth[at]).powi(2))).sqrt()
}

/// Waves in six channels. The noise is 0.02 in the even ones and 0.2 in the odd ones.
fn sensors() -> ArrayD<f64> {
    let noise = Stream::new(0, "noise").gaussian((1500, 6));
    let wave = |(time, channel): (usize, usize)| {
        (time as f64 / 25.0 + channel as f64).sin() + [0.02, 0.2][channel % 2] * noise[(time, channel)]
    };
    Array2::from_shape_fn((1500, 6), wave).into_dyn()
}

#[test]
fn intervals_hold_their_share_in_quiet_and_noisy_channels_and_change_no_fill() {
    let (truth, given) = (sensors(), with_gaps(&sensors(), 0.3));
    let (outcome, filled) = run(&given, Options::new().intervals(0.9));
    assert_eq!(filled, run(&given, Options::new()).1);
    let [lower, upper] =
        outcome.intervals.unwrap().fill(&Problem::from_dense(&given).unwrap(), &outcome.model).unwrap();
    assert!(
        given
            .iter()
            .zip(lower.iter().zip(&upper))
            .all(|(given, ends)| given.is_nan() || ends == (given, given))
    );
    let accuracy = outcome.accuracy.unwrap();
    for (parity, noise) in [0.02, 0.2].into_iter().enumerate() {
        let own = |figure: &dyn Fn(&[usize]) -> f64| {
            in_gaps(&given, |at| (at[1] % 2 == parity).then(|| figure(at)))
        };
        let (coverage, width) = (
            own(&|at| f64::from((lower[at]..=upper[at]).contains(&truth[at]))),
            own(&|at| upper[at] - lower[at]),
        );
        // Nine tenths of a normal distribution are 3.29 deviations wide.
        assert!(
            (0.86..0.94).contains(&coverage) && (3.0..4.2).contains(&(width / noise)),
            "{coverage} {width}"
        );
        let channel = accuracy.slices[1][parity];
        assert!(
            (0.85..1.3).contains(&(channel.rmse / noise))
                // Interpolation adds the noise of two neighbours, and sometimes of only one.
 && (1.1..1.45).contains(&(channel.interpolation_rmse.unwrap() / noise)),
            "{channel:?}"
        );
    }
    let error = rmse(&given, &filled, &truth) / in_gaps(&given, |at| Some(truth[at].powi(2))).sqrt();
    assert!(
        accuracy.range[0] < error && error < accuracy.range[1] && accuracy.range[1] < 1.3 * accuracy.range[0],
        "{error} {:?}",
        accuracy.range
    );
    assert_eq!((accuracy.channel_mode, outcome.outliers.len()), (Some(1), 0));
}

#[test]
fn intervals_widen_with_the_distance_from_the_data() {
    let mut walk = Stream::new(0, "walk").gaussian((6000, 1)).into_dyn();
    walk.accumulate_axis_inplace(ndarray::Axis(0), |before, own| *own += before);
    let given =
        ArrayD::from_shape_fn(walk.raw_dim(), |at| if at[0] % 61 < 21 { f64::NAN } else { walk[&at] });
    let (outcome, filled) = run(&given, Options::new().intervals(0.9));
    let [lower, upper] = outcome.intervals.unwrap().of_tensor(&filled).unwrap();
    let [edge, middle] = [0, 10].map(|depth| {
        in_gaps(&given, |at| (at[0] % 61 == depth && at[0] > 21).then(|| upper[at] - lower[at]))
    });
    // Those of a Brownian bridge are in the ratio of 2.4.
    assert!((1.7..3.2).contains(&(middle / edge)), "{edge} {middle}");
}

#[test]
fn every_way_of_running_gives_intervals_that_need_no_tensor_and_survive_saving() {
    let truth = noisy(&cp(&[60, 60, 60], 2), 0.1);
    let (given, places) = (
        with_gaps(&truth, 0.9),
        Array2::from_shape_fn((3600, 3), |(row, mode)| [row / 60, row % 60, row % 59][mode]),
    );
    let start = run(&given, Options::new().rank(2)).0.model;
    let ways = [
        Options::new().rank(2),
        Options::new().rank(2).solver(SolverKind::Als),
        Options::new().solver(SolverKind::Rgrad),
        Options::new().start_from(start),
    ];
    for options in ways {
        let outcome = run(&given, options.clone().intervals(0.8)).0;
        let intervals = Intervals::from_vectors(&outcome.intervals.as_ref().unwrap().to_vectors()).unwrap();
        let [lower, upper] = intervals.at(&outcome.model, &places).unwrap();
        let held = (0..3600)
            .filter(|&row| (lower[row]..=upper[row]).contains(&truth[&places.row(row).to_vec()[..]]))
            .count();
        assert!((2700..3060).contains(&held) && Some(intervals) == outcome.intervals, "{options:?}: {held}");
    }
    assert!(complete(&Problem::from_dense(&given).unwrap(), &Options::new().intervals(1.0)).is_err());
}

#[test]
fn spikes_are_listed_and_do_little_harm() {
    for (truth, options) in
        [(sensors(), Options::new()), (noisy(&cp(&[24, 24, 24], 2), 0.05), Options::new().rank(2))]
    {
        let (clean, peak) =
            (with_gaps(&truth, 0.3), truth.fold(0.0_f64, |peak, value| peak.max(value.abs())));
        // Spikes at a fixed period would be a pattern, which a model rightly learns.
        let spiked = &clean
            + Stream::new(0, "spikes")
                .uniform(clean.raw_dim())
                .mapv(|draw| if draw < 0.02 { 3.0 * peak } else { 0.0 });
        let (outcome, filled) = run(&spiked, options.clone());
        let [plain, best] = [(&spiked, false), (&clean, true)]
            .map(|(given, robust)| rmse(&clean, &run(given, options.clone().robust(robust)).1, &truth));
        let robust = rmse(&clean, &filled, &truth);
        assert!(robust < 1.1 * best && plain > 1.3 * best, "{robust} {plain} {best}");
        let found =
            outcome.outliers.iter().filter(|outlier| outlier.value != clean[&outlier.index[..]]).count();
        assert_eq!(found, spiked.iter().zip(&clean).filter(|(spiked, clean)| spiked > clean).count());
        assert!(
            10 * outcome.outliers.len() < 11 * found
                && outcome.outliers.iter().all(|outlier| filled[&outlier.index[..]] == outlier.value)
        );
    }
}

#[test]
fn a_peak_that_every_channel_shows_is_no_outlier() {
    let mut truth = sensors();
    truth
        .indexed_iter_mut()
        .for_each(|(at, value)| *value += 8.0 * (-((at[0] % 150) as f64 - 75.0).powi(2) / 4.0).exp());
    let given = with_gaps(&truth, 0.3);
    let (outcome, filled) = run(&given, Options::new());
    assert!(outcome.outliers.is_empty() && filled == run(&given, Options::new().robust(false)).1);
}

#[test]
fn a_gap_unlike_any_that_can_be_held_out_is_warned_of() {
    let truth = ArrayD::from_shape_fn(vec![60, 60], |at| {
        (at[0] as f64 / 5.0).sin() * ((at[1] * at[0]) as f64 / 150.0).cos()
    });
    let given =
        ArrayD::from_shape_fn(truth.raw_dim(), |at| if at[0] + at[1] > 75 { f64::NAN } else { truth[&at] });
    let is_doubt =
        |warning: &Warning| matches!(warning, Warning::UnlikeGaps { .. } | Warning::FewGaps { .. });
    assert!(run(&(noisy(&truth, 0.01) + 0.0 * given), Options::new()).0.warnings.iter().any(is_doubt));
}

#[test]
fn a_slanted_track_is_held_out_whole() {
    // Each track has a value of its own, so nothing can be known of an unseen one.
    let values = Stream::new(0, "tracks").gaussian(700);
    let is_seen = Stream::new(0, "seen").uniform(700).mapv(|draw| draw < 0.25);
    let given = ArrayD::from_shape_fn(vec![600, 100], |at| {
        Some(at[0] + at[1] / 8).filter(|&track| is_seen[track]).map_or(f64::NAN, |track| values[track])
    });
    let outcome = run(&given, Options::new()).0;
    assert!(
        outcome.estimated_error.unwrap() > 0.85 && outcome.model.shape() == [600, 100],
        "{:?}",
        outcome.estimated_error
    );
}
