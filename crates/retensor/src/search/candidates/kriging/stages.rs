//! Running passes, and weighing each one's fill against the one before.

use kriging::{Kriging, Pass, Variogram};
use sensing::{Entries, Problem};
use tensor_core::{AllReduce, Error, Factored, Field, Model, Result, memory};

use super::kinds;
use super::tiles::{self, Planner, Size};
use crate::data::{Fit, Measurements};
use crate::plan::Plan;
use crate::search::combine::dense::{dense_sum, to_field};
use crate::search::prepare;
use crate::session::{Effort, Found, Session};
use crate::{SolverKind, Tuning};

/// A pass with this weight does more than temper the fill before it.
pub(super) const STRONG: f64 = 0.9;

/// A pass, and the weight that its fill gets against the fill before it.
pub(super) type Stage = (f64, Pass);

pub(super) fn entries(data: &dyn Measurements) -> Result<&Problem<Entries>> {
    data.entries().ok_or_else(|| Error::invalid("the model", "kriging", "it needs observed entries"))
}

pub(super) fn run_pass(
    session: &mut Session<'_>,
    pass: &Pass,
    problem: &Problem<Entries>,
    start: &Fit,
) -> Result<Fit> {
    if Size::of(problem.shape(), 1) == Size::Large {
        memory::release_free();
    }
    let solver = Kriging::new([pass.clone()]).start_from(to_field(&start.model)?);
    let fit = session.solve(&tiles::describe(pass), &solver, problem, Effort::FULL)?;
    Ok(fit.following(&start.history))
}

pub(super) fn run_stages(
    session: &mut Session<'_>,
    stages: &[Stage],
    problem: &Problem<Entries>,
    start: Fit,
) -> Result<Fit> {
    stages.iter().try_fold(start, |before, (weight, pass)| {
        let after = run_pass(session, pass, problem, &before)?;
        blend(&before, *weight, after)
    })
}

/// The last strong stage and those after it, to be run again on a fill that they have shaped already.
pub(super) fn last_stages(stages: &[Stage], shape: &[usize]) -> Vec<Stage> {
    let strong = stages.iter().rposition(|(weight, _)| *weight > STRONG).unwrap_or(0);
    let count = if Size::of(shape, 1) == Size::Small { stages.len() } else { 2 };
    stages.iter().skip(strong).take(count).map(|(weight, pass)| (*weight, pass.clone().rounds(2))).collect()
}

pub(super) fn blend(before: &Fit, weight: f64, after: Fit) -> Result<Fit> {
    if weight == 1.0 {
        return Ok(after);
    }
    Ok(Fit {
        model: dense_sum(&[(weight, &after.model), (1.0 - weight, &before.model)])?.kriged(true).into(),
        ..after
    })
}

/// The w in [0, 1] that minimizes the squares of `(1 − w) before + w after` over all processes, and that sum.
pub(super) fn best_weight(
    before: &ndarray::Array1<f64>,
    after: &ndarray::Array1<f64>,
    peers: &dyn AllReduce,
) -> Result<(f64, f64)> {
    let step = after - before;
    let mut sums = [before.dot(before), before.dot(&step), step.dot(&step)];
    peers.sum(&mut sums)?;
    let [start, slope, curvature] = sums;
    let weight = if curvature > 0.0 { (-slope / curvature).clamp(0.0, 1.0) } else { 1.0 };
    Ok((weight, start + weight * (2.0 * slope + weight * curvature)))
}

/// Kriging with nothing to validate on: the entries are too few, or the caller's start has seen them all.
/// It repeats the last stages of a saved model, or else takes the kinds of mode from the variogram.
pub(crate) fn run_unvalidated(
    session: &mut Session<'_>,
    plan: &Plan<'_>,
    whole: &dyn Measurements,
) -> Result<Found> {
    let transform = prepare::choose(whole)?.unwrap_or_default();
    let prepared = prepare::observed(whole, &transform)?;
    let problem = prepared.problem();
    let start: Model = match plan.plain_start() {
        Some(start) => {
            let mut values = start.to_dense()?;
            values.indexed_iter_mut().for_each(|(index, value)| {
                *value = transform.invert(*value, ndarray::Dimension::slice(&index))
            });
            Field::from_dense(&values.view())?.into()
        }
        None => kriging::smooth(problem)?.into(),
    };
    let mut stages = plan.options.tuning.passes.clone();
    let to_run = if stages.is_empty() {
        let modes = kinds::first_guess(&Variogram::of(problem)?.ordered_modes(), problem.shape().len());
        stages = Planner::new(whole, 1).passes(&modes).into_iter().take(2).map(|pass| (1.0, pass)).collect();
        stages.clone()
    } else {
        last_stages(&stages, problem.shape())
    };
    session.transform = transform;
    let fit = run_stages(session, &to_run, problem, Fit::direct(start))?;
    Ok(Found {
        fit: Fit { model: session.transform.wrap(fit.model)?, ..fit },
        solver: SolverKind::Kriging,
        tuning: Tuning { passes: stages, ..Tuning::default() },
        estimated_error: None,
        fold_models: Vec::new(),
    })
}
