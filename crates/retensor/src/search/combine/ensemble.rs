//! The weighted mean of the best trials.

use std::rc::Rc;

use ndarray::{Array1, Array2};
use tensor_core::{Average, Error, Model, Result};

use super::dense::dense_sum;
use crate::data::{Fit, relative};
use crate::search::halving::{Arena, Setting, Step, Trial};
use crate::search::split::Split;

/// Shares handed out one by one, each to the model that then helps most (Caruana et al., 2004).
/// Coarse weights cannot fit the validation data's noise.
const SHARES: usize = 12;

/// The best non-negative combination, if its error is below `to_beat`.
pub(super) fn of(arena: &mut Arena<'_, '_>, pool: &[Trial], to_beat: f64) -> Step<Option<Trial>> {
    let (weights, error) = weights(arena.split, pool)?;
    let mut members: Vec<(f64, Trial)> =
        weights.into_iter().zip(pool.iter().cloned()).filter(|&(weight, _)| weight > 0.0).collect();
    if members.len() < 2 || error >= to_beat {
        return Ok(None);
    }
    members.sort_by(|a, b| b.0.total_cmp(&a.0));
    let members = Rc::new(members);
    let (own, tunings) = (members.clone(), members.iter().map(|(_, member)| &member.setting.tuning));
    let setting = Setting {
        description: format!("average of {} models", members.len()),
        solver: members[0].1.setting.solver,
        tuning: tunings.clone().find(|tuning| tuning.ridge.is_some()).cloned().unwrap_or_default(),
        recipe: None,
        refit: Rc::new(move |_, session, whole| {
            let refit = |(weight, member): &(f64, Trial)| match session.interrupted {
                Some(_) => Ok((*weight, member.fits()[0].clone())),
                None => Ok((*weight, member.refit(session, whole)?)),
            };
            average(own.iter().map(refit).collect::<Result<_>>()?)
        }),
    };
    let trial = arena.fit_folds(setting, |_, fold| {
        average(members.iter().map(|(weight, member)| (*weight, member.fits()[fold].clone())).collect())
    })?;
    arena.enter(&trial)?;
    Ok(Some(trial))
}

/// The members' weights, and the error with them.
fn weights(split: &Split<'_>, pool: &[Trial]) -> Result<(Array1<f64>, f64)> {
    let pairs = pool.iter().flat_map(|first| pool.iter().map(|second| first.errors.dot(&*second.errors)));
    let mut products: Vec<f64> = pairs.collect();
    split.whole.peers().sum(&mut products)?;
    let products = Array2::from_shape_vec((pool.len(), pool.len()), products)?;
    let mut shares = Array1::<f64>::zeros(pool.len());
    for _ in 0..SHARES {
        let growth = 2.0 * products.dot(&shares) + products.diag();
        if let Some(member) = (0..pool.len()).min_by(|&a, &b| growth[a].total_cmp(&growth[b])) {
            shares[member] += 1.0;
        }
    }
    let weights = shares / SHARES as f64;
    let error = relative(weights.dot(&products.dot(&weights)).max(0.0), split.validation_norm());
    Ok((weights, error))
}

/// The weighted sum, with the first member's history. It stays factored if every member is.
fn average(fits: Vec<(f64, Fit)>) -> Result<Fit> {
    let members: Vec<(f64, &Model)> = fits
        .iter()
        .flat_map(|(weight, fit)| {
            fit.model.members().into_iter().map(move |(share, member)| (weight * share, member))
        })
        .collect();
    let model = if members.iter().any(|(_, member)| matches!(member, Model::Field(_))) {
        dense_sum(&members)?.into()
    } else {
        Average::new(members.into_iter().map(|(weight, member)| (weight, member.clone())).collect())?.into()
    };
    Ok(Fit { model, ..fits.into_iter().next().ok_or(Error::NoMeasurements)?.1 })
}
