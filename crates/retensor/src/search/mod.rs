//! Choosing a model on a validation set, in five stages.
//!
//! | Stage | Takes | Gives |
//! |---|---|---|
//! | [`split`] | The data | A [`Split`]: folds whose validation entries lie like the real gaps |
//! | [`prepare`] | The data | A `Transform` to a scale on which errors are alike |
//! | [`candidates`] | The plan | [`Contender`]s, each a family of models with its own settings to try |
//! | [`halving`] | Those | The best [`Trial`]s, by successive halving on counted work |
//! | [`combine`] | Those | One trial: their ensemble, kriged where that helps, to be refitted on all the data |
//!
//! Every decision rests on sums over all processes and on counts of work, never on the clock. So one
//! seed gives one result.

pub(crate) mod candidates;
pub(crate) mod combine;
pub(crate) mod halving;
pub(crate) mod prepare;
pub(crate) mod split;
mod unvalidated;

pub use candidates::{Contender, Next};
pub use halving::{Arena, Fitting, Halt, Trial};
use solver_core::StopReason;
use tensor_core::{Error, Link, Result};

use self::candidates::Unprepared;
use self::halving::{Goal, Halving, Step};
use self::split::Split;
use crate::plan::Plan;
use crate::session::{Found, Session};
use crate::{SolverKind, Warning};

/// The data is fitted as it is if that leaves less than this share of the error on either scale, and loses
/// nothing on the prepared one. So it is for a low rank under noise, which preparing spoils.
const CLEARLY: f64 = 0.9;

/// Chooses what the plan leaves open, and fits it to all the data.
pub(crate) fn solve(session: &mut Session<'_>, plan: &Plan<'_>, split: &Split<'_>) -> Result<Found> {
    if let Some(structure) = &plan.structure {
        let (measurements, degrees_of_freedom) =
            (split.whole.count(), structure.degrees_of_freedom(split.whole.shape()));
        let is_regularized =
            plan.options.solver == Some(SolverKind::Tnn) || plan.options.tuning.ridge.is_some();
        if measurements < degrees_of_freedom && !is_regularized {
            session.warnings.push(Warning::Underdetermined { measurements, degrees_of_freedom });
        }
    }
    if split.folds.is_empty() {
        return unvalidated::solve(session, plan, split.whole);
    }
    session.searching = true;
    match search(session, plan, split) {
        Ok(found) => Ok(found),
        Err(Halt(Some(error))) => Err(error),
        Err(Halt(None)) => {
            session.incumbent.take().map(|incumbent| incumbent.found).ok_or(Error::NoMeasurements)
        }
    }
}

fn search(session: &mut Session<'_>, plan: &Plan<'_>, split: &Split<'_>) -> Step<Found> {
    let mut halving = Halving::new(plan, split);
    if let Some(transform) = if plan.prepares() { prepare::choose(split.whole)? } else { None } {
        // Preparing would hide an exact low rank, so the data is first tried as it is.
        halving.run(session, Goal::ExactFit)?;
        if !halving.is_solved(session) {
            let whole = prepare::observed(split.whole, &transform)?;
            let prepared = split.prepared(&whole, transform)?;
            let mut second = Halving::new(plan, &prepared);
            if prefers_prepared(session, &mut halving, &mut second)? {
                drop(halving);
                return conclude(session, plan, second);
            }
        }
    }
    halving.run(session, Goal::BestFit)?;
    conclude(session, plan, halving)
}

/// Runs the halving on the prepared scale. The job's incumbent is left on the scale that wins.
fn prefers_prepared(
    session: &mut Session<'_>,
    plain: &mut Halving<'_>,
    prepared: &mut Halving<'_>,
) -> Step<bool> {
    let mut plain_error = plain.hand_over(session, prepared.split)?;
    prepared.run(session, Goal::FirstSharpDrop)?;
    if plain.inherits_budget_from(prepared) {
        prepared.hand_over(session, plain.split)?;
        plain.run(session, Goal::ExactFit)?;
        if plain.is_solved(session) {
            return Ok(false);
        }
        plain_error = plain.hand_over(session, prepared.split)?;
        prepared.run(session, Goal::BestFit)?;
    }
    let (Some(own), Some(other)) = (plain.best(session), prepared.best(session)) else { return Ok(true) };
    let wins_in_own_units = own.reported_error < CLEARLY * other.reported_error;
    let is_linear = prepared.split.transform.link() == Link::Identity;
    if prepared.is_solved(session) && is_linear && plain.plan.kriges() && other.structure().is_some() {
        let exact = Unprepared(prepared.split.transform.wrap(other.model().clone())?, other.model().ranks());
        prepared.hand_over(session, plain.split)?;
        plain.admit(session, Box::new(exact))?;
        if plain.is_solved(session) {
            return Ok(false);
        }
        prepared.hand_over(session, prepared.split)?;
    }
    if plain_error > if wins_in_own_units { 1.0 } else { CLEARLY } * prepared.best_error() {
        return Ok(true);
    }
    prepared.hand_over(session, plain.split)?;
    Ok(false)
}

fn conclude(session: &mut Session<'_>, plan: &Plan<'_>, halving: Halving<'_>) -> Step<Found> {
    let split = halving.split;
    let winner = combine::combine(session, halving)?;
    session.searching = false;
    let first = &winner.fits()[0];
    if plan.structure.is_some() && first.stop_reason == StopReason::IterationLimit {
        return Ok(winner.found(first.clone(), split)?);
    }
    if plan.options.solver.is_some_and(|solver| solver != winner.setting.solver) {
        session.incumbent = None;
        return Ok(session.run_as_asked(plan, split.whole, winner.structure())?);
    }
    let fit = winner.refit(session, split.whole)?;
    Ok(winner.found(fit, split)?)
}
