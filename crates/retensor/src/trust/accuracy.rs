//! The error to expect over all the gaps.

use ndarray::{Array1, Array2, Axis};
use tensor_core::random::Stream;
use tensor_core::{Model, Result};

use super::Trust;
use super::held::{GROUPS, transform_of};
use crate::Warning;
use crate::data::relative;

const RESAMPLINGS: usize = 200;
/// Where the real gaps look harder or easier than the held-out ones, the range follows them at most this far down and up.
const FOLLOWED: [f64; 2] = [0.6, 3.0];
/// A gap is remote if it is further from the data than all but this share of the held-out entries.
const REMOTE: f64 = 0.02;
/// There is a warning if this share of the gaps is remote, or if fewer gaps than this were held out.
const MANY_REMOTE: f64 = 0.2;
const FEW_GAPS: f64 = 10.0;
/// So there is if a range's ends differ by this factor, unless the error is slight.
const WIDE: f64 = 1.6;
const SLIGHT: f64 = 1e-3;
const ROUNDING: f64 = 1e-6;
/// Modes up to this long are reported slice by slice, and those up to this long may be channels.
const MAX_SLICES: usize = 4096;
const MAX_CHANNELS: usize = 64;
/// A matrix with sides in this ratio is a table of channels, even if neighbouring ones are alike.
const TALL: usize = 20;
const PAIRS: usize = 1500;

/// What held-out entries say of the error of the filled ones.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Accuracy {
    /// The relative error of the held-out entries.
    pub relative_error: f64,
    /// The 95% range of that on the missing ones, from resampling whole gaps. It is wider if those look harder or easier.
    pub range: [f64; 2],
    /// The root-mean-square error to expect, in the data's units.
    pub rmse: f64,
    /// That of linear interpolation along the smoothest mode, if any has an order.
    pub interpolation_rmse: Option<f64>,
    /// The modes along which neighbours are alike, the smoothest first. Sparse data has none.
    pub ordered_modes: Vec<usize>,
    /// The mode whose slices seem to be channels: in different units, or few and in no order.
    pub channel_mode: Option<usize>,
    /// For each mode, the figures of each slice. Empty for a mode of more than 4,096.
    pub slices: Vec<Vec<SliceAccuracy>>,
    /// The number of held-out entries that all this rests on.
    pub held_out: usize,
    /// Some of this process's held-out entries: the coordinates, the true value and the prediction.
    pub examples: Vec<(Vec<usize>, f64, f64)>,
}

/// The same for one slice, such as a channel.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct SliceAccuracy {
    /// The number of held-out entries. With none, the other figures are NaN.
    pub held_out: usize,
    /// The root-mean-square error on them.
    pub rmse: f64,
    /// That of linear interpolation.
    pub interpolation_rmse: Option<f64>,
    /// Their standard deviation: the error of filling them with their mean.
    pub deviation: f64,
}

impl Trust<'_> {
    /// For the final model. Also gives the reasons to doubt it.
    pub(crate) fn accuracy(&self, model: &Model) -> Result<(Accuracy, Vec<Warning>)> {
        let (held, problem) = (&self.held, self.problem());
        let truths = &held.covariates.fills + &held.errors;
        let mut groups = Array2::<f64>::zeros((GROUPS, 3));
        for ((&group, error), truth) in held.groups.iter().zip(&held.errors).zip(&truths) {
            groups.row_mut(group).scaled_add(1.0, &ndarray::aview1(&[error * error, truth * truth, 1.0]));
        }
        let groups = problem.sum_array(groups)?;
        let (totals, shift) = (groups.sum_axis(Axis(0)), self.shift()?);
        let (measured, count) = (relative(totals[0], totals[1].sqrt()), totals[2]);
        // The error on the real gaps is itself a draw, from so many entries.
        let missing =
            self.holdout.gaps.missing * problem.shape().iter().map(|&size| size as f64).product::<f64>();
        let widening = (1.0 + count / missing.max(count / 3.0)).sqrt() * (1.0 + 2.0 / held.gap_count);
        let [low, high] = resampled(&groups)
            .map(|end| if measured > 0.0 { measured * (end / measured).powf(widening) } else { 0.0 });
        // The final model has the held-out entries too, which lowers its error by up to the root of their share.
        let range = [
            low.min(measured) * shift.min(1.0) * (1.0 - self.holdout.share).sqrt(),
            high.max(measured) * shift.max(1.0),
        ];
        let rmse = |errors: &Array1<f64>| {
            problem.sum_value(errors.dot(errors)).map(|squares| (squares / count).sqrt())
        };
        let (ordered_modes, shape) = (self.surroundings.ordered.clone().unwrap_or_default(), problem.shape());
        let is_short = |&mode: &usize| {
            (2..=MAX_CHANNELS).contains(&shape[mode])
                && (!ordered_modes.contains(&mode)
                    || shape.len() == 2 && TALL * shape[mode] <= shape[1 - mode])
                && !ordered_modes.is_empty()
        };
        let example =
            |row: usize| (held.covariates.places.row(row).to_vec(), truths[row], held.covariates.fills[row]);
        let accuracy = Accuracy {
            relative_error: measured,
            range,
            rmse: rmse(&held.errors)?,
            interpolation_rmse: held.plain_errors.as_ref().map(rmse).transpose()?,
            channel_mode: transform_of(model)
                .and_then(|transform| transform.mode())
                .or_else(|| (0..shape.len()).filter(is_short).min_by_key(|&mode| shape[mode])),
            slices: (0..shape.len()).map(|mode| self.of_slices(mode, &truths)).collect::<Result<_>>()?,
            held_out: count as usize,
            examples: Stream::new(0, "examples")
                .subset(truths.len(), PAIRS.min(truths.len()))
                .into_iter()
                .map(example)
                .collect(),
            ordered_modes,
        };
        let remote = self.remote_share()?;
        let warning = match () {
            () if measured < ROUNDING || self.gaps.fills.is_empty() => None,
            () if remote > MANY_REMOTE => Some(Warning::UnlikeGaps { share: remote }),
            () if held.gap_count < FEW_GAPS && held.gap_size > 2.0 => {
                Some(Warning::FewGaps { gaps: held.gap_count.round() as usize })
            }
            () => (range[1] > SLIGHT.max(WIDE * range[0])).then_some(Warning::UncertainEstimate { range }),
        };
        Ok((accuracy, warning.into_iter().collect()))
    }

    /// How many times larger the relative error of the real gaps looks than that of the held-out entries.
    fn shift(&self) -> Result<f64> {
        let (own, fills) = (&self.spreads, &self.held.covariates.fills);
        let held = self.problem().sum_array(ndarray::array![own.dot(own), fills.dot(fills)])?;
        let (spreads, fills) = (self.spread.at(&self.gaps), &self.gaps.fills);
        let factor = (spreads.dot(&spreads) / held[0] * held[1] / fills.dot(fills)).sqrt();
        Ok(if factor.is_finite() { factor.clamp(FOLLOWED[0], FOLLOWED[1]) } else { 1.0 })
    }

    fn remote_share(&self) -> Result<f64> {
        let Some((held, gaps)) = self.held.covariates.densities().zip(self.gaps.densities()) else {
            return Ok(0.0);
        };
        let least = -super::upper_quantile(&-&held, REMOTE, self.problem())?;
        // A tenth less dense is no different.
        Ok(gaps.iter().filter(|&&density| density < least - 0.1).count() as f64 / gaps.len().max(1) as f64)
    }

    fn of_slices(&self, mode: usize, truths: &Array1<f64>) -> Result<Vec<SliceAccuracy>> {
        let (held, size) = (&self.held, self.problem().shape()[mode]);
        if size > MAX_SLICES {
            return Ok(Vec::new());
        }
        let (mut totals, base) = (Array2::<f64>::zeros((size, 5)), self.surroundings.height.base);
        for (row, &slice) in held.covariates.places.column(mode).iter().enumerate() {
            let (plain, truth) =
                (held.plain_errors.as_ref().map_or(0.0, |errors| errors[row]), truths[row] - base);
            totals.row_mut(slice).scaled_add(
                1.0,
                &ndarray::aview1(&[1.0, held.errors[row].powi(2), plain * plain, truth, truth * truth]),
            );
        }
        let of_slice = |totals: ndarray::ArrayView1<'_, f64>| {
            let means = &totals / totals[0];
            SliceAccuracy {
                held_out: totals[0] as usize,
                rmse: means[1].sqrt(),
                interpolation_rmse: held.plain_errors.as_ref().map(|_| means[2].sqrt()),
                deviation: (means[4] - means[3] * means[3]).abs().sqrt(),
            }
        };
        Ok(self.problem().sum_array(totals)?.rows().into_iter().map(of_slice).collect())
    }
}

/// The 2.5% and 97.5% points of the relative error when the groups are drawn with replacement.
fn resampled(groups: &Array2<f64>) -> [f64; 2] {
    let groups: Vec<[f64; 2]> =
        groups.rows().into_iter().filter(|group| group[2] > 0.0).map(|group| [group[0], group[1]]).collect();
    let mut stream = Stream::new(0, "resampling");
    let draw = |_| {
        let sums = groups
            .iter()
            .map(|_| groups[stream.index(groups.len())])
            .fold([0.0; 2], |sums, group| [sums[0] + group[0], sums[1] + group[1]]);
        relative(sums[0], sums[1].sqrt())
    };
    let mut errors: Vec<f64> = (0..RESAMPLINGS).map(draw).collect();
    errors.sort_by(f64::total_cmp);
    [errors[RESAMPLINGS / 40], errors[RESAMPLINGS - 1 - RESAMPLINGS / 40]]
}
