//! Stage 1: setting validation data aside.

mod gaps;

use std::cell::OnceCell;

use kriging::Variogram;
use sensing::{Entries, Problem};
use tensor_core::random::Stream;
use tensor_core::{AllReduce, Error, Result, Transform};

use self::gaps::Gaps;
pub(crate) use self::gaps::{draw, partition};
use super::prepare;
use crate::data::{Measurements, Observed};
use crate::plan::Plan;

/// The share of the data that a fold validates on. More would leave the candidates a different problem.
pub(crate) const VALIDATION_SHARE: f64 = 0.1;
/// With fewer measurements than this, the validation set would be one or two, and none is taken.
pub(crate) const MIN_MEASUREMENTS: usize = 30;
/// So many validation entries give an error to about 1%. Small problems reach that by cross-validation.
const ENOUGH: f64 = 7_000.0;
/// Beyond this many, more of them would only take entries from the fit.
const PLENTY: f64 = 56_000.0;
const MAX_FOLDS: usize = 8;
/// Dense candidates cost by the tensor's size, so all folds together have at most this many entries, observed or not.
const DENSE_ENTRIES: f64 = 500_000.0;

/// One division of the data.
pub(crate) struct Fold<'a> {
    pub(crate) training: Box<dyn Measurements + 'a>,
    pub(crate) validation: Box<dyn Measurements + 'a>,
}

/// The data and its folds, on one scale.
pub(crate) struct Split<'a> {
    pub(crate) whole: &'a dyn Measurements,
    /// None if nothing is to be validated.
    pub(crate) folds: Vec<Fold<'a>>,
    /// From this scale to the caller's.
    pub(crate) transform: Transform,
    variogram: OnceCell<Variogram>,
}

impl<'a> Split<'a> {
    pub(crate) fn new(whole: &'a dyn Measurements, folds: Vec<Fold<'a>>) -> Self {
        Self { whole, folds, transform: Transform::default(), variogram: OnceCell::new() }
    }

    /// The same folds on the scale of `whole`, which `transform` leads back from.
    pub(crate) fn prepared<'b>(
        &self,
        whole: &'b dyn Measurements,
        transform: Transform,
    ) -> Result<Split<'b>> {
        let fold = |fold: &Fold<'_>| {
            Ok(Fold {
                training: Box::new(prepare::observed(&*fold.training, &transform)?),
                validation: Box::new(prepare::observed(&*fold.validation, &transform)?),
            })
        };
        let folds = self.folds.iter().map(fold).collect::<Result<_>>()?;
        Ok(Split { transform, ..Split::new(whole, folds) })
    }

    /// It takes the dense tensor's room for a moment.
    pub(crate) fn variogram(&self) -> Result<&Variogram> {
        if let Some(known) = self.variogram.get() {
            return Ok(known);
        }
        let variogram = Variogram::of(self.whole.entries().ok_or(Error::NoMeasurements)?)?;
        Ok(self.variogram.get_or_init(|| variogram))
    }

    /// The number of validation measurements, over all folds and processes.
    pub(crate) fn validation_count(&self) -> usize {
        self.folds.iter().map(|fold| fold.validation.count()).sum()
    }

    /// Their norm.
    pub(crate) fn validation_norm(&self) -> f64 {
        self.folds.iter().map(|fold| fold.validation.norm().powi(2)).sum::<f64>().sqrt()
    }
}

/// Folds of observed entries.
pub(crate) fn of_entries(plan: &Plan<'_>, problem: &Problem<Entries>) -> Result<Vec<Fold<'static>>> {
    if !plan.validates() || problem.measurement_count() < MIN_MEASUREMENTS {
        return Ok(Vec::new());
    }
    let count = problem.measurement_count() as f64;
    let share = (PLENTY / count).min(VALIDATION_SHARE);
    let affordable = if plan.kriges() { DENSE_ENTRIES * problem.gain()? / count } else { f64::INFINITY };
    // At a given rank, validation only guards against overfitting.
    let (share, wanted) = match plan.structure {
        Some(_) => (share / 2.0, 1),
        None => (share, ((ENOUGH / (share * count)).round().min(affordable) as usize).clamp(1, MAX_FOLDS)),
    };
    let (gaps, mut stream, mut folds) = (
        Gaps::of(problem, plan.options.left_out.as_deref())?,
        Stream::new(plan.options.seed, "held-out entries"),
        Vec::new(),
    );
    for _ in 0..MAX_FOLDS {
        let (kept, held) = partition(&gaps.hold_out(share, &mut stream)?);
        let mut held_count = [held.len() as f64];
        problem.sum(&mut held_count)?;
        if (1.0..count).contains(&held_count[0]) {
            let [training, validation] =
                [kept, held].map(|rows| Observed::new(Box::new(problem.subset(&rows)?)));
            folds.push(Fold { training: Box::new(training?), validation: Box::new(validation?) });
        }
        if folds.len() == wanted {
            break;
        }
    }
    Ok(folds)
}
