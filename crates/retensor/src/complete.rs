//! Filling in missing entries.

use ndarray::ArrayD;
use sensing::{Entries, Problem};
use tensor_core::random::Stream;
use tensor_core::{Error, Factored, Model, Result};

use crate::data::{Measurements, Observed, predict, relative};
use crate::holdout::{Gaps, draw, split};
use crate::outliers::corrected_error;
use crate::plan::{Job, Plan};
use crate::search::{self, Fold, Found, Limits};
use crate::session::Session;
use crate::{Candidate, ModelKind, Options, Outcome, Warning};

/// Held-out entries enough to tell models apart. Small problems reach it with several folds.
const HELD_OUT_WANTED: f64 = 14_000.0;
const MAX_FOLDS: usize = 8;
/// With fewer entries than this, nothing is held out.
const MIN_ENTRIES: usize = 30;
/// Multiply-adds in one sweep of the largest regularized model, over all folds.
const SWEEP_BUDGET: f64 = 2.2e9;
/// Tubal fits transform whole tubes, which is wasteful when fewer than this share of the entries are observed.
const MIN_TUBAL_SHARE: f64 = 0.02;

/// Fits a low-rank model to the observed entries of a tensor.
///
/// By default it compares Tucker, CP and tubal models, their ranks and their regularization on
/// entries that it holds out in the pattern of the real gaps, averages models where that wins, and
/// refits on all the entries. With a rank given, held-out entries still guard against overfitting.
/// The dense tensor is never formed; [`fill`] does that.
pub fn complete(problem: &Problem<Entries>, options: &Options) -> Result<Outcome> {
    let mut session = Session::new(options);
    let mut plan = Plan::new(Job::Complete, options, problem.shape(), problem.peers().is_some())?;
    let whole = Observed::new(problem)?;
    rule_out_tubal(&mut plan, &whole)?;
    let spread = whole.spread()?;
    // A large offset would otherwise let a run stop before it has fitted anything else.
    session.tolerance = options.tolerance.unwrap_or((session.tolerance * spread).max(1e-14));

    let (folds, means) = if plan.holds_out() && whole.count() >= MIN_ENTRIES {
        make_folds(&plan, problem)?
    } else {
        Default::default()
    };
    let (shape, work) =
        (problem.shape(), (folds.len().max(1) * whole.count() * problem.shape().len()) as f64 / 2.0);
    let limits = Limits {
        // No tensor needs more terms than it has fibres along its longest mode.
        cp_rank: (shape.iter().copied().fold(1, usize::saturating_mul) / shape.iter().max().unwrap_or(&1))
            .min(256),
        tubal_rank: if shape.len() == 3 { shape[0].min(shape[1]) } else { 0 },
        affordable_rank: ((SWEEP_BUDGET / work).sqrt() as usize).clamp(24, 160),
        regularizes: true,
        spread: spread.max(f64::MIN_POSITIVE),
    };
    let found = search::solve(&mut session, &plan, &whole, &folds, &limits)?;
    let estimated_error = corrected_error(&mut session, &whole, &folds, &found)?.or(found.held_out_error);
    let Found { recipe, fit, held_out_error, .. } = found;

    if let (Some(error), Some(means)) = (held_out_error, means) {
        // Means that are nearly perfect, as on constant data, are no standard to fall short of.
        if error > 0.99 * means.error
            && means.error > 1e-6 * spread.max(1e-6)
            && session.interrupted.is_none()
        {
            session.warnings.push(Warning::NotLowRank { error, baseline: means.error });
        }
        session.candidates.insert(0, means);
    }
    session.warnings.extend(whole.empty.fill(fit.model.members()[0].1.clone())?.1);
    let residual = whole.residual(&fit.model)?;
    Ok(session.finish(recipe, fit, residual, estimated_error))
}

/// The dense tensor with the observed entries as they were given, and the model's values elsewhere.
pub fn fill(problem: &Problem<Entries>, model: &Model) -> Result<ArrayD<f64>> {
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
    let (kept, hidden) = split(&is_hidden);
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
    Ok(problem.relative(problem.squared_residual(&predict(problem.operator(), model)?)?))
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

/// The folds, and how well the best kind of mean fills their held-out entries.
fn make_folds(
    plan: &Plan<'_>,
    problem: &Problem<Entries>,
) -> Result<(Vec<Fold<'static>>, Option<Candidate>)> {
    let count = problem.measurement_count() as f64;
    let share = (4.0 * HELD_OUT_WANTED / count).min(0.1) / if plan.structure.is_some() { 2.0 } else { 1.0 };
    let wanted = if plan.structure.is_some() {
        1
    } else {
        ((HELD_OUT_WANTED / (share * count)).round() as usize).clamp(1, MAX_FOLDS)
    };
    let (gaps, mut stream) = (Gaps::of(problem)?, Stream::new(plan.options.seed, "held-out entries"));
    let modes: Vec<Option<usize>> =
        std::iter::once(None).chain((0..problem.shape().len()).map(Some)).collect();
    let (mut folds, mut misses, mut energy) = (Vec::new(), vec![0.0; modes.len()], 0.0);
    for _ in 0..wanted {
        let (kept, held) = split(&gaps.hold_out(share, &mut stream)?);
        if !(1.0..count).contains(&problem.sum_value(held.len() as f64)?) {
            continue;
        }
        let (training, held_out) = (
            Observed::new(Box::new(problem.subset(&kept)?))?,
            Observed::new(Box::new(problem.subset(&held)?))?,
        );
        for (miss, &mode) in misses.iter_mut().zip(&modes) {
            *miss += held_out.sum_of_squares(&held_out.errors(&training.means(mode)?.into())?)?;
        }
        energy += held_out.norm().powi(2);
        folds.push(Fold { training: Box::new(training), held_out: Box::new(held_out) });
    }
    let means =
        misses.into_iter().zip(modes).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(miss, mode)| Candidate {
            description: mode.map_or("the overall mean".to_owned(), |mode| {
                format!("the mean of each slice of mode {mode}")
            }),
            error: relative(miss, f64::sqrt(energy)),
        });
    Ok((folds, means))
}
