//! A model that wins overall can still lose on one channel, such as a smooth one among noisy ones.

use std::rc::Rc;

use kriging::Mode;
use ndarray::{Array1, Array2, Axis, s};
use tensor_core::{Error, Result};

use super::dense::mixed;
use crate::data::{Fit, Measurements};
use crate::search::halving::{Arena, Setting, Step, Trial};
use crate::search::split::Split;
use crate::session::Session;

/// Validation entries that a slice needs to be judged by itself.
const MIN_ENTRIES: f64 = 20.0;
/// The baseline must gain this share of a slice's squared error, which is about 2% of its error.
const WORTH_MENDING: f64 = 0.04;
/// It must do so by this many standard errors, or chance would pick some among many slices.
/// Channels in their own units are known to differ, and need no such proof.
const SIGNIFICANT: f64 = 2.5;

type Fill = dyn Fn(&mut Session<'_>, &dyn Measurements, Option<usize>) -> Result<Fit>;

/// A fill that each channel is held against.
pub(super) struct Baseline {
    description: String,
    errors: Rc<Array1<f64>>,
    /// From a fold's training data and its number, or from all the data.
    fill: Rc<Fill>,
}

impl Baseline {
    pub(super) fn kept(trial: Trial) -> Self {
        let (description, errors) = (trial.setting.description.clone(), trial.errors.clone());
        let fill: Rc<Fill> = Rc::new(move |session, data, fold| {
            fold.map_or_else(|| trial.refit(session, data), |fold| Ok(trial.fits()[fold].clone()))
        });
        Self { description, errors, fill }
    }

    /// For a method that needs no start and little time. Its dense fills are made again if they are wanted, and
    /// `light` stands in for the trial that holds them.
    pub(super) fn forgotten(trial: &Trial, light: Trial) -> Self {
        let refit = trial.setting.refit.clone();
        Self {
            description: trial.setting.description.clone(),
            errors: trial.errors.clone(),
            fill: Rc::new(move |session, data, _| refit(&light, session, data)),
        }
    }
}

/// `best` with the `baseline` mixed into the slices that it improves, along the mode where those gain most.
pub(super) fn mended(arena: &mut Arena<'_, '_>, best: &Trial, baseline: &Baseline) -> Step<Option<Trial>> {
    let (split, step) = (arena.split, &*baseline.errors - &*best.errors);
    let slopes = &*best.errors * &step;
    let terms = [best.errors.pow2(), step.pow2(), slopes.pow2(), slopes];
    let totals = terms.iter().map(|term| slice_totals(split, term)).collect::<Result<Vec<_>>>()?;
    let of_slice = |mode: usize, slice: usize| {
        let [squares, curvature, scatter, slope] = [0, 1, 2, 3].map(|term| totals[term][mode][(slice, 0)]);
        let (count, weight) = (totals[0][mode][(slice, 1)], (-slope / curvature).clamp(0.0, 1.0));
        let gain = -weight * (2.0 * slope + weight * curvature) / squares;
        let is_clear = split.transform.mode() == Some(mode)
            || slope * slope > SIGNIFICANT.powi(2) * (scatter - slope * slope / count);
        if count >= MIN_ENTRIES && gain > WORTH_MENDING && is_clear { (weight, gain) } else { (0.0, 0.0) }
    };
    let of_mode = |(mode, &size): (usize, &usize)| {
        let (weights, gains): (Vec<f64>, Vec<f64>) = (0..size).map(|slice| of_slice(mode, slice)).unzip();
        (mode, weights, gains.iter().sum::<f64>() / size as f64)
    };
    let shape = split.whole.shape();
    // Channels are few beside their readings, and so have many validation entries each.
    let is_along = |mode: usize| {
        best.setting.tuning.passes.first().is_some_and(|(_, pass)| pass.modes()[mode] == Mode::Ordered)
            && split.transform.mode() != Some(mode)
    };
    let channels = shape.iter().enumerate().filter(|&(mode, &size)| {
        !is_along(mode)
            && size.saturating_mul(size) <= shape.iter().product()
            && size as f64 * MIN_ENTRIES <= split.validation_count() as f64
    });
    let Some((mode, weights, _)) =
        channels.map(of_mode).filter(|mode| mode.2 > 0.0).max_by(|a, b| a.2.total_cmp(&b.2))
    else {
        return Ok(None);
    };
    let count = weights.iter().filter(|&&weight| weight > 0.0).count();
    let mix = Rc::new(move |fit: &Fit, other: &Fit| {
        Ok(Fit { model: mixed(&fit.model, &other.model, mode, &weights)?.into(), ..fit.clone() })
    });
    let (parts, again) = ((best.clone(), baseline.fill.clone()), mix.clone());
    let setting = Setting {
        description: format!(
            "the best so far, with {} in {count} slices of mode {mode}",
            baseline.description
        ),
        recipe: None,
        refit: Rc::new(move |_, session, whole| {
            again(&parts.0.refit(session, whole)?, &parts.1(session, whole, None)?)
        }),
        ..best.setting.clone()
    };
    let trial = arena.fit_folds(setting, |session, fold| {
        mix(&best.fits()[fold], &(baseline.fill)(session, &*split.folds[fold].training, Some(fold))?)
    })?;
    arena.enter(&trial)?;
    Ok(Some(trial))
}

/// For each mode, each slice's sum of `terms` and its number of validation entries, over all folds and processes.
fn slice_totals(split: &Split<'_>, terms: &Array1<f64>) -> Result<Vec<Array2<f64>>> {
    let mut totals: Vec<_> = split.whole.shape().iter().map(|&size| Array2::zeros((size, 2))).collect();
    let mut rest = terms.slice(s![..]);
    for fold in &split.folds {
        let problem = fold.validation.entries().ok_or(Error::NoMeasurements)?;
        let own;
        (own, rest) = rest.split_at(Axis(0), problem.measurements().len());
        for (total, part) in totals.iter_mut().zip(problem.operator().slice_totals(&own)?) {
            *total += &problem.sum_array(part)?;
        }
    }
    Ok(totals)
}
