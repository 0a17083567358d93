//! Leaving out readings that the model finds wildly improbable.
//!
//! A model that keeps its observed entries cannot doubt them, so each is predicted by a fit that has not seen it.

use ndarray::{Array1, Axis};
use sensing::{Entries, Operator, Problem};
use tensor_core::random::{Stream, hashed};
use tensor_core::{Error, Factored, Field, Model, Result};

use super::attempt::{Attempt, refit};
use crate::data::{Measurements, Observed, predict};
use crate::plan::Plan;
use crate::search::split::Holdout;
use crate::session::Session;
use crate::trust::Trust;
use crate::{Intervals, Options, Outlier};

/// The entries are predicted in so many parts, each from the others.
const PARTS: usize = 4;
/// A reading is improbable at this many times its mean absolute error, which is about 4.8 normal deviations.
const IMPROBABLE: f64 = 6.0;
/// One that was dropped is not listed if the final model misses it by less than this many.
const CLEARED: f64 = 4.0;
/// A miss below this share of the data's deviation is rounding error.
const ROUNDING: f64 = 1e-6;
/// The mean of ln |e| less the logarithm of the mean of |e|, for errors between normal and Laplace.
const LOG_OFFSET: f64 = -0.48;
/// Each round's model is sharper, and shows smaller outliers.
const MAX_ROUNDS: usize = 4;
/// The rounds end when the list changes by less than this share.
const SETTLED: f64 = 0.1;
/// Leaving readings out must gain this share of the error. Real peaks are worth more than that.
const WORTH_DROPPING: f64 = 0.03;
/// Another round follows one that gained this share, or that left more to suspect.
const WORTH_REPEATING: f64 = 0.15;

/// The plain search, and then searches without the outliers for as long as each gains on the held-out entries.
pub(super) fn search<'a>(
    session: &mut Session<'_>,
    plan: &Plan<'_>,
    holdout: &'a Holdout<'a>,
    whole: &Observed<'_>,
) -> Result<Attempt<'a>> {
    let (problem, none) = (holdout.problem, vec![false; holdout.problem.measurements().len()]);
    let mut best =
        Attempt::search(session, plan, holdout, whole, none, None)?.ok_or(Error::NoMeasurements)?;
    let is_open = |session: &Session<'_>, attempt: &Attempt<'_>| {
        session.interrupted.is_none()
            && attempt.found.estimated_error.is_some_and(|error| !session.is_exact(error))
    };
    let is_suspect = plan.options.robust
        && is_open(session, &best)
        && best.trust.as_ref().map_or(Ok(false), Trust::suspects_outliers)?;
    for round in 0..if is_suspect { MAX_ROUNDS } else { 0 } {
        let Some(trust) = &best.trust else { break };
        let Some(dropped) =
            session.aside(|session| improbable(session, plan.options, &best, trust, whole))?
        else {
            break;
        };
        let count = |is_counted: &dyn Fn(usize) -> bool| {
            problem.sum_value((0..dropped.len()).filter(|&row| is_counted(row)).count() as f64)
        };
        if count(&|row| dropped[row] != best.dropped[row])? <= SETTLED * count(&|row| dropped[row])? {
            break;
        }
        let kept = Observed::new(Box::new(
            problem.subset(&(0..dropped.len()).filter(|&row| !dropped[row]).collect::<Vec<_>>())?,
        ))?;
        let earlier = session.begin_again();
        let next = Attempt::search(session, plan, holdout, whole, dropped, Some(kept))?
            .filter(|_| session.interrupted.is_none());
        let ([before, _], after) = (
            trust.mean_miss()?,
            next.as_ref().and_then(|next| next.trust.as_ref()).map(Trust::mean_miss).transpose()?,
        );
        let margin = if round == 0 { WORTH_DROPPING } else { 0.0 };
        let Some(next) = next.filter(|_| after.is_some_and(|[all, kept]| all < before - margin * kept))
        else {
            session.go_back(earlier);
            break;
        };
        best = next;
        let gained_little = after.is_some_and(|[all, kept]| all > before - WORTH_REPEATING * kept);
        if gained_little && !best.trust.as_ref().map_or(Ok(false), Trust::suspects_outliers)? {
            break;
        }
    }
    Ok(best)
}

/// Whether each entry is improbable under the attempt's model. None if the job was ended meanwhile.
fn improbable(
    session: &mut Session<'_>,
    options: &Options,
    attempt: &Attempt<'_>,
    trust: &Trust<'_>,
    whole: &Observed<'_>,
) -> Result<Option<Vec<bool>>> {
    let (problem, salt, mut parts) =
        (whole.problem(), Stream::new(options.seed, "parts").index(usize::MAX), Vec::new());
    problem
        .operator()
        .for_each(|_, index| parts.push((hashed(salt, index.iter().copied()) * PARTS as f64) as usize));
    let least = ROUNDING * whole.spread()? * whole.norm() / (whole.count() as f64).sqrt();
    let mut ratios = Array1::zeros(parts.len());
    for part in 0..PARTS {
        let rows: Vec<usize> =
            (0..parts.len()).filter(|&row| parts[row] != part && !attempt.dropped[row]).collect();
        let training = Observed::new(Box::new(problem.subset(&rows)?))?;
        let start = forgetting(&attempt.found.fit.model, problem, training.problem(), &rows, trust)?;
        let options = Options { solver: None, ..options.clone() }.resume(start, attempt.found.tuning.clone());
        let model = refit(session, &training, &options)?.fit.model;
        if session.interrupted.is_some() {
            return Ok(None);
        }
        let (fills, spread) =
            (predict(problem.operator(), &model)?, trust.spread_of(training.problem(), &model)?);
        problem.operator().for_each(|row, index| {
            let miss = (problem.measurements()[row] - fills[row]).abs();
            if parts[row] == part && miss > least {
                ratios[row] = miss / spread.spread(index, fills[row]);
            }
        });
    }
    // These fits have less data than those that the spread was learned from. The few outliers hardly move a mean of logarithms.
    let logarithms: Vec<f64> = ratios
        .iter()
        .filter(|&&ratio| ratio > 0.0)
        .map(|ratio: &f64| ratio.clamp(0.01, IMPROBABLE).ln())
        .collect();
    let sums = problem.sum_array(ndarray::array![logarithms.iter().sum(), logarithms.len() as f64])?;
    let limit = IMPROBABLE * (sums[0] / sums[1] - LOG_OFFSET).exp();
    Ok(Some(ratios.iter().map(|&ratio| ratio > limit).collect()))
}

/// A start for `training`, which has the given `rows`. A dense model holds the other readings too, and would
/// learn to expect them, so there it is interpolated.
fn forgetting(
    model: &Model,
    problem: &Problem<Entries>,
    training: &Problem<Entries>,
    rows: &[usize],
    trust: &Trust<'_>,
) -> Result<Model> {
    let (Model::Field(_), Some(mode)) = (model, trust.smoothest_mode()) else { return Ok(model.clone()) };
    let (own, plain) = (
        predict(problem.operator(), model)?,
        predict(problem.operator(), &kriging::interpolate(training, mode)?.into())?,
    );
    let mut change = plain - own;
    rows.iter().for_each(|&row| change[row] = 0.0);
    let values = model.to_dense()? + problem.sum_array(problem.operator().adjoint(&change)?)?;
    Ok(Field::from_dense(&values.view())?.kriged(true).into())
}

/// This process's dropped entries, less those that only looked improbable beside a bad one. `spread` is the model's.
pub(super) fn outliers(
    problem: &Problem<Entries>,
    dropped: &[bool],
    model: &Model,
    spread: &Intervals,
) -> Result<Vec<Outlier>> {
    let rows: Vec<usize> = (0..dropped.len()).filter(|&row| dropped[row]).collect();
    if rows.is_empty() {
        return Ok(Vec::new());
    }
    let places = problem.operator().coordinates().select(Axis(0), &rows);
    let entries = places.rows().into_iter().zip(rows).zip(model.values_at(&places)?);
    Ok(entries
        .map(|((index, row), expected)| Outlier {
            index: index.to_vec(),
            value: problem.measurements()[row],
            expected,
        })
        .filter(|own| (own.value - own.expected).abs() > CLEARED * spread.spread(&own.index, own.expected))
        .collect())
}
