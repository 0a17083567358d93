//! Stage 1: setting validation data aside.

mod gaps;
mod holdout;
mod mask;
mod tracks;

use std::cell::OnceCell;

use kriging::Variogram;
use tensor_core::{Error, Result, Transform};

pub(crate) use self::gaps::partition;
pub(crate) use self::holdout::{Holdout, Role};
use super::prepare;
use crate::data::Measurements;

/// The share of the data that a fold validates on. More would leave the candidates a different problem.
pub(crate) const VALIDATION_SHARE: f64 = 0.1;
/// With fewer measurements than this, the validation set would be one or two, and none is taken.
pub(crate) const MIN_MEASUREMENTS: usize = 30;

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
