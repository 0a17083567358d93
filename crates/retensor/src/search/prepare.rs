//! Stage 2: a scale on which the errors are alike, so that least squares treats all entries fairly.

use ndarray::{Array1, Array2};
use sensing::{Entries, Problem};
use tensor_core::{Error, Link, Result, Transform};

use crate::data::{Measurements, Observed};

/// Neighbouring slices jump if their deviations differ by this factor, or their means lie this many deviations apart.
const JUMP: f64 = 4.0;
/// A mode has channels in different units if this share of its neighbours jump.
const MANY_JUMPS: f64 = 0.2;
/// In a mode short enough to be a table's columns, one jump by an order of magnitude is enough. In a longer one it may be a picture's border.
const LONE_JUMP: f64 = 10.0;
const FEW_SLICES: usize = 64;
/// A slice needs this many entries for its deviation to mean something.
const MIN_ENTRIES: f64 = 8.0;
/// Counts and concentrations, whose errors grow with their size, are skewed beyond this. It lies between the
/// skewness of a half-normal distribution, 1, and an exponential one's, 2.
const SKEWED: f64 = 1.6;

/// The mean and the deviation of one slice, if it has enough entries.
type Moments = Option<(f64, f64)>;

/// The way back from the better scale, if there is one: channels are standardized one by one, and skewed positive data is rooted.
pub(crate) fn choose(data: &dyn Measurements) -> Result<Option<Transform>> {
    let Some(problem) = data.entries() else { return Ok(None) };
    let (values, roots) = (problem.measurements(), Transform::default().with_link(Link::Square));
    let channels = standardization(problem, values, LONE_JUMP)?;
    if has_negative(problem)? || skewness(problem, &Transform::default())? <= SKEWED {
        return Ok(channels);
    }
    // Slices of one skewed quantity differ widely too, but far less so as roots.
    let Some((plain, rooted)) = channels.zip(standardization(problem, &values.sqrt(), JUMP)?) else {
        return Ok(Some(roots));
    };
    // Channels in different units are skewed together, whatever they are one by one.
    Ok(Some(if skewness(problem, &plain)? <= SKEWED { plain } else { rooted.with_link(Link::Square) }))
}

/// The same entries on the scale that `transform` leads back from.
pub(crate) fn observed(data: &dyn Measurements, transform: &Transform) -> Result<Observed<'static>> {
    let problem = data
        .entries()
        .ok_or_else(|| Error::invalid("the model", "transformed", "only completion can go on from it"))?;
    let mut values = problem.measurements().clone();
    problem.operator().for_each(|entry, index| values[entry] = transform.invert(values[entry], index));
    Observed::new(Box::new(crate::data::beside(problem, problem.operator().clone(), values)?))
}

pub(crate) fn has_negative(problem: &Problem<Entries>) -> Result<bool> {
    Ok(problem.sum_value(f64::from(problem.measurements().iter().any(|&value| value < 0.0)))? > 0.0)
}

/// That of the values above zero, on the scale that `transform` leads back from. A background of zeros would make anything look skewed.
fn skewness(problem: &Problem<Entries>, transform: &Transform) -> Result<f64> {
    let (given, mut values) = (problem.measurements(), Vec::new());
    problem.operator().for_each(|entry, index| {
        values.extend((given[entry] > 0.0).then(|| transform.invert(given[entry], index)))
    });
    let count = problem.sum_value(values.len() as f64)?.max(1.0);
    let mean_of = |term: &dyn Fn(f64) -> f64| {
        Ok::<_, Error>(problem.sum_value(values.iter().map(|&value| term(value)).sum())? / count)
    };
    let mean = mean_of(&|value| value)?;
    let deviation = mean_of(&|value| (value - mean).powi(2))?.sqrt();
    if deviation > 0.0 { mean_of(&|value| ((value - mean) / deviation).powi(3)) } else { Ok(0.0) }
}

/// Centres and scales the slices of the mode that looks most like channels in different units.
fn standardization(
    problem: &Problem<Entries>,
    values: &Array1<f64>,
    lone_jump: f64,
) -> Result<Option<Transform>> {
    // Taking the mean out first keeps the digits of a small spread about a large offset.
    let mean = problem.sum_value(values.sum())? / problem.measurement_count() as f64;
    let totals = |values: &Array1<f64>| -> Result<Vec<Array2<f64>>> {
        problem.operator().slice_totals(values)?.into_iter().map(|totals| problem.sum_array(totals)).collect()
    };
    let centred = values - mean;
    let moments = |(sums, squares): (&Array2<f64>, &Array2<f64>)| -> Vec<Moments> {
        let of_slice = |slice: usize| {
            let (count, own) = (sums[(slice, 1)], sums[(slice, 0)] / sums[(slice, 1)]);
            let variance = squares[(slice, 0)] / count - own * own;
            // What is left of a constant slice is rounding error.
            let deviation = if variance > 1e-14 * own * own { variance.sqrt() } else { 0.0 };
            (count >= MIN_ENTRIES).then_some((mean + own, deviation))
        };
        (0..sums.nrows()).map(of_slice).collect()
    };
    let modes: Vec<_> = totals(&centred)?.iter().zip(&totals(&centred.pow2())?).map(moments).collect();
    let shares = modes.iter().map(|slices| jump_share(slices, JUMP)).enumerate();
    let has_lone_jump =
        |slices: &[Moments]| slices.len() <= FEW_SLICES && jump_share(slices, lone_jump) > 0.0;
    let marked = shares.filter(|&(mode, share)| share >= MANY_JUMPS || has_lone_jump(&modes[mode]));
    let Some((mode, _)) = marked.max_by(|a, b| a.1.total_cmp(&b.1)) else { return Ok(None) };
    let mut deviations: Vec<f64> =
        modes[mode].iter().flatten().map(|slice| slice.1).filter(|&deviation| deviation > 0.0).collect();
    deviations.sort_by(f64::total_cmp);
    let typical = deviations[deviations.len() / 2];
    let (offsets, scales) = modes[mode]
        .iter()
        .map(|slice| match *slice {
            // The scale of a constant channel only sets how far a fill can stray from the constant.
            Some((mean, deviation)) => (mean, deviation.max(1e-9 * deviations[0])),
            None => (mean, typical),
        })
        .unzip();
    Transform::new(mode, offsets, scales).map(Some)
}

/// The share of neighbouring slices that differ by this `factor`. Constant slices have no unit to tell.
fn jump_share(slices: &[Moments], factor: f64) -> f64 {
    let known: Vec<(f64, f64)> = slices.iter().flatten().copied().filter(|slice| slice.1 > 0.0).collect();
    let is_jump = |pair: &&[(f64, f64)]| {
        let (narrow, wide) = (pair[0].1.min(pair[1].1), pair[0].1.max(pair[1].1));
        wide > factor * narrow || (pair[0].0 - pair[1].0).abs() > factor * wide
    };
    known.windows(2).filter(is_jump).count() as f64 / (slices.len() - 1).max(1) as f64
}
