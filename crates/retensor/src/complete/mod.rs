//! Filling in missing entries.

mod attempt;
mod robust;

use std::borrow::Cow;

use ndarray::{ArrayD, Axis};
use sensing::{Entries, Problem};
use tensor_core::{Error, Factored, Field, Model, Result};

use self::attempt::{Attempt, plan_for, refit};
use crate::data::{Measurements, Observed, predict};
use crate::recipe::Structure;
use crate::search::split::Holdout;
use crate::session::Session;
use crate::{Options, Outcome, Tuning, Warning};

/// Fills in a tensor from its observed entries.
///
/// By default it compares low-rank models, interpolation and kriging on validation entries that lie
/// like the real gaps, combines them where that wins, and refits on all the entries. A tensor of
/// exactly low rank gets its plain model. With a rank given, validation still guards against
/// overfitting. Readings that are wildly improbable are left out of the fit if that helps, and listed
/// as [`Outcome::outliers`]. Only kriging and interpolation form the dense tensor, and never on sparse data.
///
/// A single series is a tensor of shape `[n, 1]`.
pub fn complete(problem: &Problem<Entries>, options: &Options) -> Result<Outcome> {
    if let Some(Cow::Owned(start)) =
        options.start.as_ref().map(|start| as_column(start, problem)).transpose()?
    {
        return complete(problem, &Options { start: Some(start), ..options.clone() });
    }
    let mut session = Session::new(options);
    let whole = Observed::new(problem)?;
    // A large offset would otherwise let a run stop before it has fitted anything else.
    session.tolerance = options.tolerance.unwrap_or((session.tolerance * whole.spread()?).max(1e-14));
    if let Some(level) = options.level.filter(|level| !(*level > 0.0 && *level < 1.0)) {
        return Err(Error::invalid(
            "the level of the intervals",
            level,
            "it must be between 0 and 1, such as 0.9",
        ));
    }
    let is_resumed = matches!(options.start, Some(Model::Transformed(_))) && !options.tuning.provisional;
    let plan = (!is_resumed).then(|| plan_for(&whole, options)).transpose()?.filter(|plan| plan.validates());
    let cold = without_start(options);
    let is_checked = plan.is_some() || options.level.is_some();
    let (validates, plan) =
        (plan.is_some(), plan.map(Ok).or_else(|| is_checked.then(|| plan_for(&whole, &cold))).transpose()?);
    let holdout = plan.as_ref().map(|plan| Holdout::draw(plan, problem)).transpose()?.flatten();
    let attempt = match plan.as_ref().zip(holdout.as_ref()) {
        Some((plan, holdout)) if validates => robust::search(&mut session, plan, holdout, &whole)?,
        check => {
            let found = refit(&mut session, &whole, options)?;
            Attempt::checked_apart(&mut session, found, check, &whole)?
        }
    };
    conclude(session, attempt, &whole, options)
}

/// The options for a model like the start that has seen none of the data.
fn without_start(options: &Options) -> Options {
    let mut cold = Options { start: None, tuning: Tuning::default(), ..options.clone() };
    if let Some(structure) =
        options.start.as_ref().and_then(|start| Structure::of(start).ok()).filter(|_| options.rank.is_none())
    {
        (cold.model, cold.rank) = (structure.kind(), Some(structure.rank()));
    }
    cold
}

fn conclude(
    mut session: Session<'_>,
    attempt: Attempt<'_>,
    whole: &Observed<'_>,
    options: &Options,
) -> Result<Outcome> {
    let (problem, Attempt { mut found, trust, kept, dropped }) = (whole.problem(), attempt);
    let (fitted, model) = (kept.as_ref().unwrap_or(whole), &found.fit.model);
    let empty_slices = whole.empty.warnings(model, problem)?.into_iter();
    session.warnings.extend(empty_slices.filter_map(|warning| of_wanted_slices(warning, options)));
    let outliers = match kept.as_ref().zip(trust.as_ref()) {
        Some((kept, trust)) => {
            robust::outliers(problem, &dropped, model, &trust.spread_of(kept.problem(), model)?)?
        }
        None => Vec::new(),
    };
    let residual = fitted.residual(model)?;
    let intervals = trust
        .as_ref()
        .zip(options.level)
        .map(|(trust, level)| trust.intervals(fitted.problem(), model, level))
        .transpose()?;
    let (mut accuracy, doubts) = trust.map(|trust| trust.accuracy(model)).transpose()?.unzip();
    session.warnings.extend(doubts.into_iter().flatten());
    session.warnings.extend((options.level.is_some() && intervals.is_none()).then_some(Warning::NoIntervals));
    found.estimated_error =
        accuracy.as_ref().map(|accuracy| accuracy.relative_error).or(found.estimated_error);
    if let (Model::Cp(model), Some(_)) = (model, &options.rank) {
        session.warnings.extend(crate::decompose::degeneracy(model));
    }
    let outcome = session.finish(found, residual);
    if let Some((accuracy, raised)) =
        accuracy.as_mut().zip(outcome.estimated_error).filter(|(own, raised)| *raised > own.relative_error)
    {
        accuracy.rmse = raised * fitted.norm() / (fitted.count() as f64).sqrt();
        (accuracy.relative_error, accuracy.range[1]) = (raised, accuracy.range[1].max(raised));
    }
    Ok(Outcome { accuracy, intervals, outliers, ..outcome })
}

/// A warning of empty slices, less those that are left out whole.
fn of_wanted_slices(mut warning: Warning, options: &Options) -> Option<Warning> {
    if let (Warning::EmptySlices { mode, indices, .. }, Some(places)) = (&mut warning, &options.left_out) {
        let Some(&size) = places.shape().get(*mode) else { return Some(warning) };
        indices.retain(|&slice| {
            places.index_axis(Axis(*mode), slice % size.max(1)).iter().any(|is_left| !is_left)
        });
        if indices.is_empty() {
            return None;
        }
    }
    Some(warning)
}

/// The dense tensor with the observed entries as they were given, and the model's values elsewhere.
pub fn fill(problem: &Problem<Entries>, model: &Model) -> Result<ArrayD<f64>> {
    let model = as_column(model, problem)?;
    Error::check_shape("the model", &model.shape(), problem.shape())?;
    let mut tensor = model.to_dense()?;
    problem.operator().for_each(|entry, index| tensor[index] = problem.measurements()[entry]);
    Ok(tensor)
}

/// Splits the entries into those to fit and about `share` of them to [`score`] the result on.
/// The choice depends only on the seed and each entry's coordinates.
pub fn hide(
    problem: &Problem<Entries>,
    share: f64,
    seed: u64,
) -> Result<(Problem<Entries>, Problem<Entries>)> {
    problem.hide(share, seed, problem.shape().len())
}

/// The model's error on these entries, relative to them.
pub fn score(problem: &Problem<Entries>, model: &Model) -> Result<f64> {
    let model = as_column(model, problem)?;
    Error::check_shape("the model", &model.shape(), problem.shape())?;
    Ok(problem.relative(problem.squared_residual(&predict(problem.operator(), &model)?)?))
}

/// The model of a single series, for the problem that holds the series as one column.
fn as_column<'m>(model: &'m Model, problem: &Problem<Entries>) -> Result<Cow<'m, Model>> {
    Ok(match *problem.shape() {
        [length, 1] if model.shape() == [length] => {
            Cow::Owned(Field::reshaped(model, problem.shape())?.into())
        }
        _ => Cow::Borrowed(model),
    })
}
