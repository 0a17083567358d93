//! Choosing the number of terms under the Poisson loss.

use super::low_rank::Pace;
use super::{Contender, Next};
use crate::recipe::{Structure, rising_ranks};
use crate::search::halving::{Arena, Step};
use crate::session::Effort;

const PACE: Pace = Pace::Plain(Effort { min_improvement: 1e-4, ..Effort::FULL });
/// The search ends after this many ranks in a row that do not gain this share of the error.
const PATIENCE: usize = 2;
const MARGIN: f64 = 0.002;

pub(super) struct CountSearch;

impl Contender for CountSearch {
    fn advance(&mut self, arena: &mut Arena<'_, '_>) -> Step<Next> {
        let first = arena.plan.structure.clone().unwrap_or(Structure::Cp(1));
        let (mut best, mut misses) = (arena.try_recipe(arena.plan.default_recipe(first), &[], PACE)?, 0);
        for structure in rising_ranks().skip(1).map(Structure::Cp) {
            if arena.plan.structure.is_some()
                || misses == PATIENCE
                || arena.is_exact(&best)
                || !arena.is_worth_trying(&structure)
            {
                break;
            }
            let trial = arena.try_recipe(arena.plan.default_recipe(structure), &[], PACE)?;
            (best, misses) =
                if trial.error < (1.0 - MARGIN) * best.error { (trial, 0) } else { (best, misses + 1) };
        }
        arena.record.best = Some(best);
        Ok(Next::Done)
    }
}
