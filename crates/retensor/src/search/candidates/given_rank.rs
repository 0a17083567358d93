//! The model and the rank that the caller asked for, guarded against overfitting and local minima.

use solver_core::StopReason;

use super::low_rank::{Pace, RUNG};
use super::{Contender, Next, penalties};
use crate::recipe::{Recipe, Structure};
use crate::search::race::{Arena, Step};
use crate::session::Effort;

/// Spare CP terms lead out of a local minimum, which often has one term too few where it matters.
const SPARE_TERMS: usize = 2;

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
        let detour = match self.0 {
            Structure::Tucker(_) | Structure::Tubal(_) => return Ok(Next::Done),
            Structure::Cp(rank) => {
                let wider = arena.plan.default_recipe(Structure::Cp(rank + SPARE_TERMS));
                arena.try_recipe(wider, plain.fits(), RUNG)?.fits().to_vec()
            }
            Structure::Ll1(_) => Vec::new(),
        };
        arena.try_recipe(Recipe { seed: recipe.seed.wrapping_add(1), ..recipe }, &detour, RUNG)?;
        penalties::tune_entry(arena)?;
        Ok(Next::Done)
    }
}
