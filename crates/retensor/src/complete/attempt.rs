//! One search for a model of the observed entries, or of most of them.

use sensing::{Entries, Problem};
use tensor_core::{Error, Factored, Link, Model, Result, Transform, Transformed};

use crate::data::{Measurements, Observed};
use crate::plan::{Job, Plan};
use crate::search::candidates::best_means;
use crate::search::split::{Holdout, Split};
use crate::search::{self, prepare};
use crate::session::{Found, Session};
use crate::trust::Trust;
use crate::{ModelKind, Options, Warning};

/// Tubal fits transform whole tubes, which is wasteful when fewer than this share of the entries are observed.
const MIN_TUBAL_SHARE: f64 = 0.02;
/// Unless kriging is asked for, data with a smaller share observed stays sparse.
const MIN_DENSE_SHARE: f64 = 0.005;
/// A factored model with up to this many entries is checked for negative values. A larger one is taken to have some.
const MAX_CHECKED: usize = 1 << 24;

pub(super) struct Attempt<'a> {
    pub(super) found: Found,
    pub(super) trust: Option<Trust<'a>>,
    /// For each of this process's entries, whether it was left out as an outlier.
    pub(super) dropped: Vec<bool>,
    /// The others, if any was.
    pub(super) kept: Option<Observed<'static>>,
}

impl<'a> Attempt<'a> {
    /// Searches with `kept`, which lacks the `dropped` entries, or else with the whole. None if too little is left.
    pub(super) fn search(
        session: &mut Session<'_>,
        plan: &Plan<'_>,
        holdout: &'a Holdout<'a>,
        whole: &Observed<'_>,
        dropped: Vec<bool>,
        kept: Option<Observed<'static>>,
    ) -> Result<Option<Self>> {
        let Some(folds) = holdout.folds(&dropped)? else { return Ok(None) };
        let split = Split::new(kept.as_ref().map_or(whole as &dyn Measurements, |kept| kept), folds);
        let mut found = find(session, plan, &split)?;
        let mut models = std::mem::take(&mut found.fold_models);
        // A solver that was asked for has run on all the data, and on no fold.
        if let ([], Some(_), Some(solver)) = (&models[..], plan.options.level, plan.options.solver) {
            let options = Options {
                solver: Some(solver),
                ..super::without_start(&plan.options.clone().start_from(found.fit.model.clone()))
            };
            models = fit_apart(session, &split, &options)?;
        }
        let is_exact = found.estimated_error.is_some_and(|error| session.is_exact(error));
        let trust = trust(plan, holdout, &split, &models, &dropped, is_exact)?;
        drop(split);
        Ok(Some(Self { found, trust, dropped, kept }))
    }

    /// A result that had no validation. With a plan and a holdout, a second fit on the first fold stands in for it.
    pub(super) fn checked_apart(
        session: &mut Session<'_>,
        found: Found,
        check: Option<(&Plan<'_>, &'a Holdout<'a>)>,
        whole: &Observed<'_>,
    ) -> Result<Self> {
        let mut attempt = Self {
            found,
            trust: None,
            dropped: vec![false; whole.problem().measurements().len()],
            kept: None,
        };
        if let Some((plan, holdout)) = check
            && let Some(folds) = holdout.folds(&attempt.dropped)?
        {
            let split = Split::new(whole, folds);
            let models = fit_apart(session, &split, plan.options)?;
            attempt.trust = trust(plan, holdout, &split, &models, &attempt.dropped, false)?;
        }
        Ok(attempt)
    }
}

fn trust<'a>(
    plan: &Plan<'_>,
    holdout: &'a Holdout<'a>,
    split: &Split<'_>,
    models: &[Model],
    dropped: &[bool],
    is_exact: bool,
) -> Result<Option<Trust<'a>>> {
    // Wide gaps need the distances to the data, whatever the model.
    let is_dense = !is_exact
        && (plan.kriges() || holdout.gaps.volume() > 1.0 && kriging::check_dense(holdout.problem).is_ok());
    let is_brief = is_exact && plan.options.level.is_none();
    (!models.is_empty()).then(|| Trust::new(holdout, split, models, dropped, is_dense, is_brief)).transpose()
}

/// The model that a job of its own finds for the first fold, unless the time has run out.
fn fit_apart(session: &mut Session<'_>, split: &Split<'_>, options: &Options) -> Result<Vec<Model>> {
    let Some(training) = split.folds[0].training.entries().filter(|_| session.interrupted.is_none()) else {
        return Ok(Vec::new());
    };
    let options = Options { level: None, ..options.clone() };
    let found = session.aside(|session| {
        let training = Observed::new(training)?;
        let plan = plan_for(&training, &options)?;
        let holdout =
            plan.validates().then(|| Holdout::draw(&plan, training.problem())).transpose()?.flatten();
        let folds = holdout
            .map(|holdout| holdout.folds(&vec![false; training.problem().measurements().len()]))
            .transpose()?;
        find(session, &plan, &Split::new(&training, folds.flatten().unwrap_or_default()))
    })?;
    Ok(vec![found.fit.model])
}

pub(super) fn plan_for<'p>(whole: &Observed<'_>, options: &'p Options) -> Result<Plan<'p>> {
    let problem = whole.problem();
    let mut plan = Plan::new(Job::Complete, options, problem.shape(), problem.peers().is_some())?;
    rule_out_tubal(&mut plan, whole)?;
    rule_out_kriging(&mut plan, problem)?;
    Ok(plan)
}

/// Fits all the data, with nothing held out.
pub(super) fn refit(session: &mut Session<'_>, whole: &Observed<'_>, options: &Options) -> Result<Found> {
    match &options.start {
        Some(Model::Transformed(start))
            if !options.tuning.provisional && options.model != ModelKind::Kriging =>
        {
            go_on_from(session, start, whole, options)
        }
        _ => find(session, &plan_for(whole, options)?, &Split::new(whole, Vec::new())),
    }
}

fn find(session: &mut Session<'_>, plan: &Plan<'_>, split: &Split<'_>) -> Result<Found> {
    let mut found = search::solve(session, plan, split)?;
    let is_exact = found.estimated_error.is_some_and(|error| session.is_exact(error));
    if let (Some(error), false, None) = (found.estimated_error, is_exact, session.interrupted)
        && let Some((_, means)) = best_means(split)?
    {
        // Means that are nearly perfect, as on constant data, are no standard to fall short of.
        if error > 0.99 * means.error && means.error > 1e-6 * split.whole.spread()?.max(1e-6) {
            session.warnings.push(Warning::NotLowRank { error, baseline: means.error });
        }
        if !plan.prepares() {
            session.candidates.insert(0, means);
        }
    }
    let is_free = plan.prepares() && (plan.plain_start().is_none() || plan.kriges());
    if is_free && !is_exact && !prepare::has_negative(split.whole.entries().ok_or(Error::NoMeasurements)?)? {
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
    let mut found = refit(session, &prepare::observed(whole, &transform)?, &inner)?;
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
