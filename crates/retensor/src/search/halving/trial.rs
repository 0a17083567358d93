//! One setting, fitted on every fold.

use std::rc::Rc;

use ndarray::Array1;
use tensor_core::{Model, Result};

use crate::data::{Fit, Measurements, relative};
use crate::recipe::{Recipe, Structure};
use crate::search::split::Split;
use crate::session::{Found, Session};
use crate::{SolverKind, Tuning};

/// An error this many times the typical one is an outlier.
const OUTLIER: f64 = 5.0;
/// An error below this share of the training residual only shows that the validation data missed what the model lacks.
const FLUKE: f64 = 1e-3;

/// Carries a trial over to all the data.
pub(crate) type Refit = Rc<dyn Fn(&Trial, &mut Session<'_>, &dyn Measurements) -> Result<Fit>>;

/// What a trial tries.
#[derive(Clone)]
pub(crate) struct Setting {
    pub(crate) description: String,
    pub(crate) solver: SolverKind,
    pub(crate) tuning: Tuning,
    /// For one of the stock low-rank models.
    pub(crate) recipe: Option<Recipe>,
    pub(crate) refit: Refit,
}

/// A setting's models, one for each fold, and their errors on the validation data.
#[derive(Clone)]
pub struct Trial {
    pub(crate) setting: Setting,
    /// Never empty. Only [`Trial::new`] sets it, so there is one for each fold.
    fits: Rc<[Fit]>,
    /// This process's validation errors, fold after fold.
    pub(crate) errors: Rc<Array1<f64>>,
    pub(crate) error: f64,
    /// The same with the largest errors damped (Huber's loss), so that one outlier cannot steer small decisions.
    pub(crate) damped_error: f64,
    /// The relative error in the caller's units.
    pub(crate) reported_error: f64,
}

impl Trial {
    /// Calls `fit` with the number of each fold, and scores the results.
    pub(crate) fn new<E: From<tensor_core::Error>>(
        split: &Split<'_>,
        setting: Setting,
        fit: impl FnMut(usize) -> Result<Fit, E>,
    ) -> Result<Self, E> {
        let fits = (0..split.folds.len()).map(fit).collect::<Result<Rc<[Fit]>, E>>()?;
        let (mut errors, mut reported) = (Vec::new(), [0.0; 2]);
        for (fold, fit) in split.folds.iter().zip(&*fits) {
            let own = fold.validation.errors(&fit.model)?;
            let [squares, energy] = in_callers_units(split, &*fold.validation, &own)?;
            reported = [reported[0] + squares, reported[1] + energy];
            errors.extend(own);
        }
        let errors = Array1::from(errors);
        let squares = split.whole.sum_of_squares(&errors)?;
        let knee = OUTLIER * (squares / split.validation_count() as f64).sqrt();
        let damped =
            errors.mapv(
                |error| if error.abs() > knee { (knee * (2.0 * error.abs() - knee)).sqrt() } else { error },
            );
        let (error, residual) = (relative(squares, split.validation_norm()), fits[0].residual());
        let is_fluke = setting.recipe.is_some() && residual.is_finite() && error < FLUKE * residual;
        Ok(Self {
            error: if is_fluke { residual } else { error },
            damped_error: relative(split.whole.sum_of_squares(&damped)?, split.validation_norm()),
            reported_error: if is_fluke { residual } else { relative(reported[0], reported[1].sqrt()) },
            errors: Rc::new(errors),
            setting,
            fits,
        })
    }

    /// The error on the validation data, relative to that data. The search minimizes it.
    pub fn error(&self) -> f64 {
        self.error
    }

    /// The model of the first fold.
    pub fn model(&self) -> &Model {
        &self.fits[0].model
    }

    pub(crate) fn fits(&self) -> &[Fit] {
        &self.fits
    }

    pub(crate) fn structure(&self) -> Option<&Structure> {
        self.setting.recipe.as_ref().map(|recipe| &recipe.structure)
    }

    pub(crate) fn refit(&self, session: &mut Session<'_>, whole: &dyn Measurements) -> Result<Fit> {
        (self.setting.refit)(self, session, whole)
    }

    /// One of its fits as a job's result.
    pub(crate) fn found(&self, fit: Fit, split: &Split<'_>) -> Result<Found> {
        let fold_models =
            self.fits.iter().map(|fit| split.transform.wrap(fit.model.clone())).collect::<Result<_>>()?;
        Ok(Found { fold_models, ..self.setting.found(fit, split, self.reported_error)? })
    }
}

impl Setting {
    pub(crate) fn found(&self, fit: Fit, split: &Split<'_>, estimated_error: f64) -> Result<Found> {
        Ok(Found {
            fit: Fit { model: split.transform.wrap(fit.model)?, ..fit },
            solver: self.solver,
            tuning: self.tuning.clone(),
            estimated_error: Some(estimated_error),
            fold_models: Vec::new(),
        })
    }
}

/// The sums of squares of the errors and of the data, over all processes.
pub(super) fn in_callers_units(
    split: &Split<'_>,
    validation: &dyn Measurements,
    errors: &Array1<f64>,
) -> Result<[f64; 2]> {
    let Some(problem) = validation.entries().filter(|_| split.transform != Default::default()) else {
        return Ok([validation.sum_of_squares(errors)?, validation.norm().powi(2)]);
    };
    let mut sums = [0.0; 2];
    problem.operator().for_each(|entry, index| {
        let [truth, guess] = [0.0, errors[entry]]
            .map(|error| split.transform.apply(problem.measurements()[entry] + error, index));
        sums = [sums[0] + (guess - truth).powi(2), sums[1] + truth * truth];
    });
    validation.peers().sum(&mut sums).and(Ok(sums))
}
