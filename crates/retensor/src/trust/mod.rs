//! How far to trust a completion, from what its fold models make of the held-out entries.
//!
//! | Module | Gives |
//! |---|---|
//! | [`held`] | The held-out entries' errors, and the [`covariates`] to how hard each was to fill |
//! | [`spread`] | The typical error as a function of those covariates |
//! | [`accuracy`] | The error to expect over all the gaps, and its range |
//! | [`intervals`] | The spread at every entry, scaled to hold a share of the calibration entries |

mod accuracy;
mod covariates;
mod held;
mod intervals;
mod spread;

pub use accuracy::{Accuracy, SliceAccuracy};
pub use intervals::Intervals;
use ndarray::Array1;
use sensing::{Entries, Problem};
use tensor_core::random::Stream;
use tensor_core::{Model, Result};

use self::covariates::{Covariates, Surroundings};
use self::held::Held;
use self::spread::Spread;
use crate::search::split::{Holdout, Split};

/// Missing entries that stand for them all.
const GAP_SAMPLE: usize = 8_000;
const BRIEF_SAMPLE: usize = 2_000;
/// An error this many times its spread is far out. Clean real data has up to 0.2% of such.
const FAR_OUT: f64 = 8.0;
/// Bad readings are suspected if far-out errors make up this share of the squares.
const SUSPICIOUS: f64 = 0.25;

pub(crate) struct Trust<'a> {
    holdout: &'a Holdout<'a>,
    surroundings: Surroundings,
    held: Held,
    spread: Spread,
    /// The spread at each held-out entry.
    spreads: Array1<f64>,
    /// Some of the real gaps, as the first fold sees them.
    gaps: Covariates,
}

impl<'a> Trust<'a> {
    /// `models` are those of the split's first folds. Entries that are `dropped` count only in [`mean_miss`](Self::mean_miss).
    /// A brief look takes few entries, which is enough where all the errors are rounding.
    pub(crate) fn new(
        holdout: &'a Holdout<'a>,
        split: &Split<'_>,
        models: &[Model],
        dropped: &[bool],
        is_dense: bool,
        is_brief: bool,
    ) -> Result<Self> {
        let surroundings = Surroundings::of(split, is_dense)?;
        let places = holdout
            .gaps
            .sample(if is_brief { BRIEF_SAMPLE } else { GAP_SAMPLE }, &mut Stream::new(0, "gap sample"))?;
        let share = if is_brief { BRIEF_SAMPLE as f64 / split.validation_count() as f64 } else { 1.0 };
        let (held, gaps) = Held::new(holdout, split, models, dropped, share, &surroundings, &places)?;
        let (spread, gaps) =
            (Spread::fit(&held, holdout.problem)?, gaps.in_observed_slices(holdout.problem.shape()));
        Ok(Self { holdout, spreads: spread.at(&held.covariates), surroundings, held, spread, gaps })
    }

    fn problem(&self) -> &Problem<Entries> {
        self.holdout.problem
    }

    /// The mode along which neighbours are most alike, if the data is dense and has one.
    pub(crate) fn smoothest_mode(&self) -> Option<usize> {
        self.surroundings.ordered.as_ref()?.first().copied()
    }

    /// The mean absolute error of all the held-out entries, and of those not dropped. A bad reading adds the same to
    /// the first whatever the model, so it can compare models that drop different entries.
    pub(crate) fn mean_miss(&self) -> Result<[f64; 2]> {
        let (own, [dropped_sum, dropped_count]) = (self.held.errors.abs().sum(), self.held.dropped);
        let sums = self.problem().sum_array(ndarray::array![
            own,
            self.held.errors.len() as f64,
            dropped_sum,
            dropped_count
        ])?;
        Ok([(sums[0] + sums[2]) / (sums[1] + sums[3]), sums[0] / sums[1]])
    }

    /// Whether a few errors far beyond their spread outweigh the rest, both as they are and as multiples of it.
    pub(crate) fn suspects_outliers(&self) -> Result<bool> {
        let mut sums = ndarray::Array2::zeros((2, 2));
        for ((error, spread), unit) in self.held.errors.iter().zip(&self.spreads).zip(&self.held.units) {
            let mut row = sums.row_mut(usize::from(error.abs() > FAR_OUT * spread));
            row += &ndarray::aview1(&[(error / spread).powi(2), (error / unit).powi(2)]);
        }
        let sums = self.problem().sum_array(sums)?;
        Ok(sums.columns().into_iter().all(|sums| sums[1] > SUSPICIOUS * sums.sum()))
    }

    /// The typical error at any entry of another model of this data, or of part of it.
    pub(crate) fn spread_of(&self, data: &Problem<Entries>, model: &Model) -> Result<Intervals> {
        self.spread.everywhere(&self.surroundings, data, model)
    }

    /// For the final model, which was fitted to `data`.
    pub(crate) fn intervals(&self, data: &Problem<Entries>, model: &Model, level: f64) -> Result<Intervals> {
        let intervals = self.spread_of(data, model)?;
        // The final model is a little rougher or smoother than a fold's, and has more data. That must not pass for a covariate.
        let (places, fills) =
            (&self.gaps.places, tensor_core::Factored::values_at(model, &self.gaps.places)?);
        let own: Array1<f64> = places
            .rows()
            .into_iter()
            .zip(fills)
            .map(|(index, fill)| intervals.spread(&index.to_vec(), fill))
            .collect();
        let gain = (self.spread.at(&self.gaps) / own).ln().mean().unwrap_or(0.0).exp();
        let ratios = self.held.for_calibration(&(&self.held.errors / &self.spreads), self.problem())?;
        let tail = (1.0 - level) / 2.0;
        // The entries of one gap miss together, so a few large gaps give only a rough quantile. Half its deviation is allowed for.
        let doubt = if self.held.gap_size > 2.0 { 0.5 * (tail / self.held.gap_count).sqrt() } else { 0.0 };
        let tail = tail - doubt.min(tail / 3.0);
        let [below, above] = [-1.0, 1.0].map(|side| upper_quantile(&(side * &ratios), tail, self.problem()));
        Ok(intervals.calibrated(level, [gain * below?, gain * above?]))
    }
}

/// The least value of zero or more that a new draw exceeds with probability `tail`, by bisection over all processes.
fn upper_quantile(values: &Array1<f64>, tail: f64, problem: &Problem<Entries>) -> Result<f64> {
    let mut values = values.to_vec();
    values.sort_by(f64::total_cmp);
    let beyond = tail * (problem.sum_value(values.len() as f64)? + 1.0);
    let (mut low, mut high) = (0.0_f64, 50.0);
    for _ in 0..36 {
        let middle = low.midpoint(high);
        let count = problem
            .sum_value((values.len() - values.partition_point(|&value| value <= middle.sinh())) as f64)?;
        *if count > (beyond - 1.0).max(0.0) { &mut low } else { &mut high } = middle;
    }
    // Past the largest value, the tail is taken to be that of Student's t with four degrees of freedom.
    Ok(high.sinh() / beyond.min(1.0).powf(0.25))
}
