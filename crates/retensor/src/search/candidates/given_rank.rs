//! The model and the rank that the caller asked for, guarded against overfitting and local minima.

use solver_core::StopReason;

use super::low_rank::{Pace, TRIAL_PACE};
use super::{Contender, Next, penalties};
use crate::Warning;
use crate::recipe::{Recipe, Structure};
use crate::search::halving::{Arena, Step, Trial};
use crate::session::Effort;

/// Spare CP terms lead out of a local minimum, which often has one term too few where it matters.
const SPARE_TERMS: usize = 2;

/// If they leave less than this share of an error that is more than slight, the rank's own fit has missed something.
const FAR_BETTER: f64 = 0.5;
const SLIGHT: f64 = 1e-4;

/// A fit whose validation error is this many times its residual gets up to so many new starts, within so many multiply-adds.
const OVERFITTED: f64 = 1.3;
const RESTARTS: u64 = 8;
const RESTART_WORK: f64 = 2e10;

pub(super) struct GivenRank(pub(super) Structure);

impl Contender for GivenRank {
    fn advance(&mut self, arena: &mut Arena<'_, '_>) -> Step<Next> {
        let (recipe, warm) = (arena.plan.default_recipe(self.0.clone()), arena.resumed(self.0.kind().name()));
        let until = |min_improvement| Effort { min_improvement, ..Effort::FULL };
        let pace = match self.0 {
            Structure::Tucker(_) => Pace::EarlyStopping(until(1e-4)),
            Structure::Tubal(_) => Pace::Plain(until(1e-4)),
            Structure::Cp(_) | Structure::Ll1(_) => Pace::Plain(until(5e-3)),
        };
        let plain = arena.try_recipe(recipe.clone(), &warm, pace)?;
        if arena.is_exact(&plain) || plain.fits()[0].stop_reason == StopReason::IterationLimit {
            return Ok(Next::Done);
        }
        let wider = match self.0 {
            Structure::Tucker(_) | Structure::Tubal(_) => return Ok(Next::Done),
            Structure::Cp(rank) => Some(arena.try_recipe(
                arena.plan.default_recipe(Structure::Cp(rank + SPARE_TERMS)),
                plain.fits(),
                TRIAL_PACE,
            )?),
            Structure::Ll1(_) => None,
        };
        let detour = wider.as_ref().map_or(&[][..], |wider| wider.fits());
        arena.try_recipe(Recipe { seed: recipe.seed.wrapping_add(1), ..recipe }, detour, TRIAL_PACE)?;
        if let Structure::Cp(rank) = self.0 {
            restart_while_overfitted(arena, rank)?;
        }
        penalties::tune_entry(arena)?;
        if let Some((wider, own)) = wider.zip(arena.record.best.as_ref())
            && wider.error < FAR_BETTER * own.error
            && own.error > SLIGHT
        {
            arena.session.warnings.push(Warning::ResidualIsNotNoise {
                error: own.reported_error,
                wider_error: wider.reported_error,
            });
        }
        Ok(Next::Done)
    }
}

/// With few entries for each unknown, a start can settle on fitting single entries. A wider model does so less often.
fn restart_while_overfitted(arena: &mut Arena<'_, '_>, rank: usize) -> Step<()> {
    for restart in 2..2 + RESTARTS {
        let is_overfitted =
            |best: &Trial| !arena.is_exact(best) && best.error > OVERFITTED * best.fits()[0].residual();
        if arena.record.work > RESTART_WORK || !arena.record.best.as_ref().is_some_and(is_overfitted) {
            break;
        }
        let recipe = Recipe {
            seed: arena.plan.options.seed.wrapping_add(restart),
            ..arena.plan.default_recipe(Structure::Cp(rank))
        };
        let wider = arena.fit_recipe(
            Recipe { structure: Structure::Cp(2 * rank), ..recipe.clone() },
            &[],
            TRIAL_PACE,
        )?;
        arena.try_recipe(recipe, wider.fits(), TRIAL_PACE)?;
    }
    Ok(())
}
