//! Filling in missing entries.

use std::borrow::Cow;

use ndarray::{ArrayD, Axis};
use sensing::{Entries, Problem};
use tensor_core::random::Stream;
use tensor_core::{Error, Factored, Field, Link, Model, Result, Transform, Transformed};

use crate::data::{Measurements, Observed, predict};
use crate::plan::{Job, Plan};
use crate::search::candidates::best_means;
use crate::search::split::{self, Split, draw, partition};
use crate::search::{self, prepare};
use crate::session::{Found, Session};
use crate::{ModelKind, Options, Outcome, Warning};

/// Tubal fits transform whole tubes, which is wasteful when fewer than this share of the entries are observed.
const MIN_TUBAL_SHARE: f64 = 0.02;
/// Unless kriging is asked for, data with a smaller share observed stays sparse.
const MIN_DENSE_SHARE: f64 = 0.005;
/// A factored model with up to this many entries is checked for negative values. A larger one is taken to have some.
const MAX_CHECKED: usize = 1 << 24;

/// Fills in a tensor from its observed entries.
///
/// By default it compares low-rank models, interpolation and kriging on validation entries that lie
/// like the real gaps, combines them where that wins, and refits on all the entries. A tensor of
/// exactly low rank gets its plain model. With a rank given, validation still guards against
/// overfitting. Only kriging and interpolation form the dense tensor, and never on sparse data.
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
    let found = match &options.start {
        Some(Model::Transformed(start))
            if !options.tuning.provisional && options.model != ModelKind::Kriging =>
        {
            go_on_from(&mut session, start, &whole, options)?
        }
        _ => find(&mut session, &whole, options)?,
    };
    let empty_slices = whole.empty.warnings(&found.fit.model, problem)?.into_iter();
    session.warnings.extend(empty_slices.filter_map(|warning| of_wanted_slices(warning, options)));
    let residual = whole.residual(&found.fit.model)?;
    Ok(session.finish(found, residual))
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

fn find(session: &mut Session<'_>, whole: &Observed<'_>, options: &Options) -> Result<Found> {
    let problem = whole.problem();
    let mut plan = Plan::new(Job::Complete, options, problem.shape(), problem.peers().is_some())?;
    rule_out_tubal(&mut plan, whole)?;
    rule_out_kriging(&mut plan, problem)?;
    let split = Split::new(whole, split::of_entries(&plan, problem)?);
    let mut found = search::solve(session, &plan, &split)?;
    let is_exact = found.estimated_error.is_some_and(|error| session.is_exact(error));
    if let (Some(error), false, None) = (found.estimated_error, is_exact, session.interrupted)
        && let Some((_, means)) = best_means(&split)?
    {
        // Means that are nearly perfect, as on constant data, are no standard to fall short of.
        if error > 0.99 * means.error && means.error > 1e-6 * whole.spread()?.max(1e-6) {
            session.warnings.push(Warning::NotLowRank { error, baseline: means.error });
        }
        if !plan.prepares() {
            session.candidates.insert(0, means);
        }
    }
    let is_free = plan.prepares() && (plan.plain_start().is_none() || plan.kriges());
    if is_free && !is_exact && !prepare::has_negative(problem)? {
        found.fit.model = without_negatives(found.fit.model)?;
    }
    Ok(found)
}

/// Fits the model inside `start` on the scale on which it was first fitted.
fn go_on_from(
    session: &mut Session<'_>,
    start: &Transformed,
    whole: &Observed<'_>,
    options: &Options,
) -> Result<Found> {
    Error::check_shape("the starting model", &start.shape(), whole.shape())?;
    let mut transform = start.transform().clone();
    if transform.link() == Link::NonNegative && prepare::has_negative(whole.problem())? {
        transform = transform.with_link(Link::Identity);
    }
    let inner = Options { start: Some(start.model().clone()), ..options.clone() };
    session.transform = transform.clone();
    let mut found = find(session, &prepare::observed(whole, &transform)?, &inner)?;
    found.fit.model = transform.wrap(found.fit.model)?;
    Ok(found)
}

/// Holds a model at zero or above. A factored one that is so already stays as it is.
fn without_negatives(model: Model) -> Result<Model> {
    let floored = |transform: &Transform| match transform.link() {
        Link::Identity => transform.clone().with_link(Link::NonNegative),
        _ => transform.clone(),
    };
    let is_small = model.shape().into_iter().fold(1, usize::saturating_mul) <= MAX_CHECKED;
    Ok(match model {
        Model::Field(field) => {
            let transform = floored(field.transform());
            field.with_transform(transform)?.into()
        }
        Model::Transformed(model) => {
            Transformed::new(model.model().clone(), floored(model.transform()))?.into()
        }
        plain if is_small && plain.to_dense()?.iter().all(|&value| value >= 0.0) => plain,
        plain => Transformed::new(plain, floored(&Transform::default()))?.into(),
    })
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
    let (salt, mut is_hidden) = (Stream::new(seed, "hidden entries").index(usize::MAX), Vec::new());
    problem.operator().for_each(|_, index| is_hidden.push(draw(salt, index.iter().copied()) < share));
    let (kept, hidden) = partition(&is_hidden);
    if !(1.0..problem.measurement_count() as f64).contains(&problem.sum_value(hidden.len() as f64)?) {
        return Err(Error::invalid(
            "the share to hide",
            share,
            format!("it must hide some of the {} known entries and keep some", problem.measurement_count()),
        ));
    }
    Ok((problem.subset(&kept)?, problem.subset(&hidden)?))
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

fn rule_out_tubal(plan: &mut Plan<'_>, whole: &Observed<'_>) -> Result<()> {
    let empty = whole.empty.along(2).first();
    if let (Some(slice), [ModelKind::Tubal]) = (empty, plan.kinds.as_slice()) {
        return Err(Error::invalid(
            "a slice of the last mode with no observed entry",
            slice,
            "the tubal model cannot fill it; use tucker or cp",
        ));
    }
    if plan.kinds.len() > 1 && (empty.is_some() || whole.problem().gain()? < MIN_TUBAL_SHARE) {
        plan.kinds.retain(|&kind| kind != ModelKind::Tubal);
    }
    Ok(())
}

fn rule_out_kriging(plan: &mut Plan<'_>, problem: &Problem<Entries>) -> Result<()> {
    if plan.kinds == [ModelKind::Kriging] {
        return kriging::check_dense(problem);
    }
    if plan.kriges() && (problem.gain()? < MIN_DENSE_SHARE || kriging::check_dense(problem).is_err()) {
        plan.kinds.retain(|&kind| kind != ModelKind::Kriging);
    }
    Ok(())
}
