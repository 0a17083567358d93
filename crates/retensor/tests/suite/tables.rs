//! Channels in different units, counts, and a single series.

use std::f64::consts::TAU;

use ndarray::{Array1, ArrayD, Axis, s};
use retensor::sensing::Problem;
use retensor::*;
use tensor_core::linalg::norm;
use tensor_core::random::Stream;

use crate::{completed, error_in_gaps, gappy};

/// Linear interpolation, held level beyond the ends.
fn interpolated(series: &[f64]) -> Array1<f64> {
    let is_known = |at: &usize| !series[*at].is_nan();
    Array1::from_shape_fn(series.len(), |at| {
        match ((0..=at).rfind(is_known), (at..series.len()).find(is_known)) {
            (Some(from), Some(to)) if from < to => {
                series[from] + (series[to] - series[from]) * (at - from) as f64 / (to - from) as f64
            }
            (from, to) => series[from.or(to).unwrap()],
        }
    })
}

/// Hours by channels: daily cycles and a shared drift under noise, a random walk, and a smooth curve with no noise.
fn weather(seed: u64) -> ArrayD<f64> {
    let mut stream = Stream::new(seed, "weather");
    let mut walks = stream.gaussian((1500, 2));
    walks.accumulate_axis_inplace(Axis(0), |before, step| *step += 0.98 * before);
    let noise = stream.gaussian((1500, 4));
    ArrayD::from_shape_fn(vec![1500, 6], |at| {
        let (hour, channel) = (at[0], at[1]);
        let (offset, unit) =
            [(15.0, 5.0), (1013.0, 8.0), (0.8, 0.01), (0.0, 3e4), (50.0, 2.0), (0.0, 1e-3)][channel];
        offset
            + unit
                * match channel {
                    4 => walks[(hour, 1)],
                    5 => (hour as f64 / 90.0).sin(),
                    _ => {
                        (TAU * hour as f64 / 24.0 + channel as f64).sin()
                            + 0.2 * walks[(hour, 0)]
                            + 0.3 * noise[(hour, channel)]
                    }
                }
    })
}

#[test]
fn no_channel_is_filled_worse_than_by_linear_interpolation() {
    for seed in 0..5 {
        let truth = weather(seed);
        let data = gappy(&truth, 0.8);
        let filled =
            fill(&Problem::from_dense(&data).unwrap(), &completed(&data, &Options::new()).model).unwrap();
        for channel in 0..6 {
            let [given, truth, filled] =
                [&data, &truth, &filled].map(|table| table.slice(s![.., channel]).to_owned());
            let ratio = norm(&(filled - &truth)) / norm(&(interpolated(&given.to_vec()) - &truth));
            assert!(ratio < if channel < 4 { 0.95 } else { 1.05 }, "seed {seed}, channel {channel}: {ratio}");
        }
    }
}

#[test]
fn counts_get_no_negative_fill() {
    let mut stream = Stream::new(0, "counts");
    let rates =
        tensor_core::Cp::from_factors([12, 10, 14].map(|size| stream.uniform((size, 3)).powi(3)).to_vec())
            .unwrap();
    let truth = (60.0 * rates.to_dense().unwrap() * stream.uniform(vec![12, 10, 14])).floor();
    let data = gappy(&truth, 0.6);
    let lowest = |options: &Options| {
        completed(&data, options).model.to_dense().unwrap().fold(0.0_f64, |low, &value| low.min(value))
    };
    assert!(lowest(&Options::new().model(ModelKind::Tucker)) < 0.0);
    assert_eq!(lowest(&Options::new()), 0.0);
}

#[test]
fn an_exact_low_rank_is_not_hidden_by_skew_or_units() {
    let mut stream = Stream::new(0, "factors");
    let mut factors = [20, 18, 6].map(|size| stream.gaussian((size, 3)).exp());
    for unit in [1.0, 100.0] {
        factors[2].row_mut(2).mapv_inplace(|value| unit * value);
        let truth = tensor_core::Cp::from_factors(factors.to_vec()).unwrap().to_dense().unwrap();
        let data = gappy(&truth, 0.6);
        let model = completed(&data, &Options::new()).model;
        assert_eq!((model.name(), model.ranks()), ("cp", vec![3]));
        assert!(error_in_gaps(&model, &data, &truth) < 1e-6);
    }
}

#[test]
fn a_single_series_keeps_its_cycle_through_a_gap() {
    let truth = ArrayD::from_shape_fn(vec![700, 1], |at| {
        5.0 + 2.0 * (TAU * at[0] as f64 / 50.0).sin() + at[0] as f64 / 500.0
    });
    let mut data = truth.clone();
    data.slice_mut(s![100..130, 0]).fill(f64::NAN);
    data.slice_mut(s![410..430, 0]).fill(f64::NAN);
    let outcome = completed(&data, &Options::new());
    let linear = norm(&(interpolated(data.as_slice().unwrap()) - truth.flatten()));
    assert!(norm(&(outcome.model.to_dense().unwrap() - &truth)) < 0.3 * linear);
    assert!(outcome.warnings.is_empty(), "{:?}", outcome.warnings);
}

#[test]
fn a_high_rank_is_found_behind_skew_or_units() {
    let mut stream = Stream::new(0, "factors");
    let skewed = [0; 3].map(|_| stream.gaussian((44, 16)).exp());
    let mut in_units = [0; 3].map(|_| stream.gaussian((44, 16)));
    in_units[2] *= &stream.uniform((44, 1)).mapv(|draw| 100_f64.powf(draw));
    for factors in [skewed, in_units] {
        let truth = tensor_core::Cp::from_factors(factors.to_vec()).unwrap().to_dense().unwrap();
        let data = gappy(&truth, 0.4);
        let model = completed(&data, &Options::new()).model;
        assert_eq!((model.name(), model.ranks()), ("cp", vec![16]));
        assert!(error_in_gaps(&model, &data, &truth) < 1e-6);
    }
}
