//! Whether the factors of a CP model can be read.

use ndarray::{Array2, Axis};
use tensor_core::linalg::{norm, pseudo_inverse};
use tensor_core::metrics::match_terms;
use tensor_core::{Cp, Factored, Model, Result};

use super::Known;
use crate::Warning;
use crate::data::Fit;
use crate::plan::Plan;
use crate::recipe::{Recipe, Structure};
use crate::session::{Effort, Session};

/// A job gets this many starts by default if its first took fewer than so many multiply-adds.
const STARTS: usize = 3;
const SMALL_JOB: f64 = 2e8;
/// A start costs about as much as this many iterations.
const START_SWEEPS: usize = 30;
/// Two fits are equally good if their residuals differ by less than this share, or than rounding does.
const EQUAL: f64 = 1e-3;
const ROUNDING: f64 = 1e-7;
/// Factors whose match score is below this are different ones.
const SAME_FACTORS: f64 = 0.9;
/// Two terms are degenerate at a cosine below this (Kroonenberg, 2008), if each has this share of the model's norm.
const CANCELLING: f64 = -0.85;
const SIZEABLE: f64 = 0.01;
/// Entries of the least-squares core, at most.
const MAX_CORE: f64 = 3e5;

/// What to check before reading the factors of a CP model.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Diagnostics {
    /// How near the least-squares Tucker core for these factors is to CP's diagonal one, in percent (Bro and Kiers, 2003).
    /// Above 90 the rank is apt, and below 50 it is too high. There is none for a rank above the size of a mode.
    pub core_consistency: Option<f64>,
    /// The least factor match score of another start: the mean over paired terms of the product of their cosines in all modes.
    pub agreement: Option<f64>,
    /// The number of starts that were run.
    pub starts: usize,
}

/// Runs the further starts of a CP decomposition, and leaves the best as `best`.
pub(super) fn check(
    session: &mut Session<'_>,
    plan: &Plan<'_>,
    tensor: &impl Known,
    best: &mut Fit,
) -> Result<Option<Diagnostics>> {
    let (Model::Cp(first), 3..) = (&best.model, best.model.shape().len()) else { return Ok(None) };
    let work = tensor.count() as f64 * first.rank() as f64 * (best.history.len() + START_SWEEPS) as f64;
    let is_free =
        plan.options.solver.is_none() && plan.options.start.is_none() && best.stop_reason.is_finished();
    let starts = plan.options.starts.unwrap_or(if is_free && work < SMALL_JOB { STARTS } else { 1 });
    let (recipe, mut others) = (plan.recipe(Structure::Cp(first.rank())), Vec::new());
    for start in 1..starts as u64 {
        if session.interrupted.is_some() {
            break;
        }
        let mut other = session.run(
            tensor,
            &Recipe { seed: recipe.seed.wrapping_add(start), ..recipe.clone() },
            None,
            Effort::FULL,
            None,
        )?;
        if other.residual() + ROUNDING < (1.0 - EQUAL) * best.residual() {
            std::mem::swap(best, &mut other);
        }
        others.extend(session.interrupted.is_none().then_some(other));
    }
    let model = Cp::try_from(best.model.clone())?;
    let scores = others
        .iter()
        .map(|other| match_score(&other.model.clone().try_into()?, &model))
        .collect::<Result<Vec<f64>>>()?;
    let rivals = others
        .iter()
        .zip(&scores)
        .filter(|(other, _)| other.residual() <= (1.0 + EQUAL) * best.residual() + ROUNDING);
    let disagreement = rivals.map(|(_, &score)| score).filter(|&score| score < SAME_FACTORS).reduce(f64::min);
    session.warnings.extend(
        disagreement.map(|agreement| Warning::NotUnique { agreement }).into_iter().chain(degeneracy(&model)),
    );
    Ok(Some(Diagnostics {
        core_consistency: core_consistency(tensor, &model)?,
        agreement: scores.into_iter().reduce(f64::min),
        starts: others.len() + 1,
    }))
}

/// Of two normalized models.
fn match_score(other: &Cp, model: &Cp) -> Result<f64> {
    let partners = match_terms(other.factors(), model.factors())?.partners;
    let cosines = |(own, theirs): (&Array2<f64>, &Array2<f64>)| {
        (own * &theirs.select(Axis(1), &partners)).sum_axis(Axis(0)).abs()
    };
    let products = model.factors().iter().zip(other.factors()).map(cosines).reduce(|a, b| a * b);
    Ok(products.and_then(|products| products.mean()).unwrap_or(0.0).min(1.0))
}

/// The weights are spread evenly over the modes.
fn core_consistency(tensor: &impl Known, model: &Cp) -> Result<Option<f64>> {
    let (rank, shape) = (model.rank(), model.shape());
    if shape.iter().any(|&size| size < rank)
        || (rank as f64).powi(shape.len() as i32) > MAX_CORE
        || model.weights().iter().any(|&weight| weight <= 0.0)
    {
        return Ok(None);
    }
    let scales = model.weights().powf(1.0 / shape.len() as f64);
    let inverses =
        model.factors().iter().map(|factor| Ok(pseudo_inverse(factor, 1e-12)?.reversed_axes() / &scales));
    let mut core = tensor.project(inverses.collect::<Result<_>>()?)?;
    (0..rank).for_each(|term| core[&vec![term; shape.len()][..]] -= 1.0);
    Ok(Some(100.0 * (1.0 - norm(&core).powi(2) / rank as f64)))
}

/// A warning of the two terms that cancel most, if they nearly do.
pub(crate) fn degeneracy(model: &Cp) -> Option<Warning> {
    let products = model.term_products();
    let (norms, least) = (products.diag().sqrt(), SIZEABLE * products.sum().abs().sqrt());
    let pairs = products
        .indexed_iter()
        .filter(|&((first, second), _)| first < second && norms[first].min(norms[second]) > least);
    let cosines =
        pairs.map(|((first, second), product)| ([first, second], product / (norms[first] * norms[second])));
    let (terms, cosine) = cosines.min_by(|a, b| a.1.total_cmp(&b.1))?;
    (cosine < CANCELLING && model.factors().len() > 2).then_some(Warning::DegenerateTerms { terms, cosine })
}
