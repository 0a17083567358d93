//! Finding the CP terms that only fit noise, without another fit.

use ndarray::{Array2, Axis};
use tensor_core::linalg::matmul;
use tensor_core::{Cp, Model, Result};

use crate::data::Fit;
use crate::search::halving::Trial;
use crate::search::split::Split;

/// The trial's fit without the terms whose removal lowers the validation error, taken out one by one.
/// None if there are no such terms, or if there are several folds, whose data is small enough to try every rank.
pub(super) fn pruned(split: &Split<'_>, trial: &Trial) -> Result<Option<(usize, Fit)>> {
    let ([fold], Model::Cp(model)) = (split.folds.as_slice(), trial.model()) else { return Ok(None) };
    let Some(validation) = fold.validation.entries() else { return Ok(None) };
    let mut terms = Array2::zeros((validation.measurements().len(), model.rank()));
    validation.operator().for_each(|entry, index| {
        let mut row = terms.row_mut(entry);
        row.assign(model.weights());
        model.factors().iter().zip(index).for_each(|(factor, &at)| row *= &factor.row(at));
    });
    let products = validation.sum_array(matmul(&terms.t(), &terms)?)?;
    let mut with_errors = validation.sum_array(terms.t().dot(&*trial.errors))?;
    let mut kept: Vec<usize> = (0..model.rank()).collect();
    while kept.len() > 1 {
        let gains = kept.iter().map(|&term| 2.0 * with_errors[term] - products[(term, term)]).enumerate();
        let Some((place, _)) = gains.filter(|&(_, gain)| gain > 0.0).max_by(|a, b| a.1.total_cmp(&b.1))
        else {
            break;
        };
        with_errors -= &products.row(kept.remove(place));
    }
    if kept.len() == model.rank() {
        return Ok(None);
    }
    let factors = model.factors().iter().map(|factor| factor.select(Axis(1), &kept)).collect();
    let model = Cp::new(model.weights().select(Axis(0), &kept), factors)?.into();
    Ok(Some((kept.len(), Fit { model, ..trial.fits()[0].clone() })))
}
