//! Choosing the number of LL1 terms and their rank.

use super::low_rank::TRIAL_PACE;
use super::{Contender, Next, penalties};
use crate::recipe::Structure;
use crate::search::halving::{Arena, Step};

/// A larger model must gain this share of the error.
const MARGIN: f64 = 0.01;

/// Adds a term or raises the terms' rank, whichever helps more, until neither does.
pub(super) struct Ll1Search;

impl Contender for Ll1Search {
    fn advance(&mut self, arena: &mut Arena<'_, '_>) -> Step<Next> {
        let (side, fixed) = (arena.shape()[0].min(arena.shape()[1]), arena.plan.term_count());
        let mut size = (fixed.unwrap_or(1), 1);
        let mut best = arena.try_recipe(
            arena.plan.default_recipe(Structure::Ll1(vec![size.1; size.0])),
            &[],
            TRIAL_PACE,
        )?;
        while !arena.is_exact(&best) {
            let (count, rank) = size;
            for next in [(count + 1, rank), (count, rank + (rank / 4).max(1)), (count + 1, rank - 1)] {
                let structure = Structure::Ll1(vec![next.1; next.0]);
                let is_allowed = fixed.is_none_or(|fixed| fixed == next.0) && (1..=side).contains(&next.1);
                if is_allowed && next.0 * next.1 <= penalties::MAX_TERMS && arena.is_worth_trying(&structure)
                {
                    let trial = arena.try_recipe(arena.plan.default_recipe(structure), &[], TRIAL_PACE)?;
                    if trial.error < (1.0 - MARGIN) * best.error {
                        (best, size) = (trial, next);
                    }
                }
            }
            if size == (count, rank) {
                break;
            }
        }
        arena.record.best = Some(best);
        penalties::tune_entry(arena)?;
        Ok(Next::Done)
    }
}
