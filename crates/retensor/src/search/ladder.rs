//! Choosing a CP, tubal or LL1 rank by climbing until the held-out error turns.

use super::{Pace, Search, Step, Trial};
use crate::ModelKind;
use crate::recipe::Structure;
use crate::session::Effort;

/// A run goes on while it converges, which on real data is only briefly.
pub(super) const RUNG: Pace = Pace::Plain(Effort { iterations: 400, min_improvement: 0.02 });
/// A higher rank must gain this share of the error to count as better.
const MARGIN: f64 = 0.002;
/// A rung that gains this share suggests that an exact rank is near, and the climb goes on whatever it costs.
const STEEP: f64 = 0.12;
/// Where other models compete, a CP ladder ends here and leaves higher ranks to the regularized search.
const CP_HANDOVER: usize = 32;

fn next_rung(rank: usize) -> usize {
    rank + (rank / 4).max(1)
}

impl Search<'_, '_> {
    /// Returns the best trial, and whether higher ranks were seen to be worse.
    pub(super) fn climb(&mut self, kind: ModelKind) -> Step<(Trial, bool)> {
        let structure =
            |rank| if kind == ModelKind::Cp { Structure::Cp(rank) } else { Structure::Tubal(rank) };
        let top = if kind == ModelKind::Cp { self.limits.cp_rank } else { self.limits.tubal_rank };
        let exact_rival = self.exact_size();
        let mut latest = self.attempt(self.plan.default_recipe(structure(1)), None, RUNG)?;
        let (mut best, mut best_rank, mut rank, mut misses) = (latest.clone(), 1, 1, 0);
        while !self.is_exact(&best)
            && misses < 2
            && rank < top
            && self.is_worth_trying(&structure(next_rung(rank).min(top)), exact_rival)
        {
            rank = next_rung(rank).min(top);
            let mut trial = self.attempt(self.plan.default_recipe(structure(rank)), Some(&latest), RUNG)?;
            if self.is_small() && trial.error > (1.0 - MARGIN) * best.error {
                // The last rung may have led into a local minimum.
                trial = std::cmp::min_by(
                    trial,
                    self.attempt(self.plan.default_recipe(structure(rank)), None, RUNG)?,
                    |a, b| a.error.total_cmp(&b.error),
                );
            }
            let is_steep = trial.error < (1.0 - STEEP) * latest.error;
            latest = trial;
            misses += 1;
            if latest.error < (1.0 - MARGIN) * best.error {
                (best, best_rank, misses) = (latest.clone(), rank, 0);
            }
            let is_losing =
                rank >= 4 && self.best.as_ref().is_some_and(|leader| best.error > 1.15 * leader.error);
            let hands_over = if kind == ModelKind::Cp && self.limits.regularizes {
                rank >= CP_HANDOVER
            } else {
                is_losing
            };
            if hands_over && !is_steep && !self.is_exact(&best) {
                return Ok((best, false));
            }
        }
        // The rungs skip ranks. Step down while that is no worse, and else up while it is better.
        for step in [-1, 1] {
            while let Some(rank) = best_rank.checked_add_signed(step).filter(|rank| (1..top).contains(rank)) {
                let was_exact = self.is_exact(&best);
                if step > 0 && (was_exact || best_rank < 8) {
                    break;
                }
                let trial = self.attempt(self.plan.default_recipe(structure(rank)), Some(&best), RUNG)?;
                if !(self.is_exact(&trial) || trial.error < (1.0 - step as f64 * MARGIN) * best.error) {
                    break;
                }
                (best, best_rank) = (trial, rank);
            }
        }
        self.prefer(&best);
        Ok((best, misses > 0))
    }

    /// The data must determine it, and it must be simpler than any model that is exact already.
    pub(super) fn is_worth_trying(&self, structure: &Structure, exact_rival: Option<usize>) -> bool {
        self.fits_the_data(structure)
            && exact_rival.is_none_or(|rival| structure.degrees_of_freedom(self.whole.shape()) < rival)
    }

    /// Makes the ladder's choice the leader where a higher rank of its kind leads by less than the
    /// margin, or where it is exact, and so simpler than any exact rival.
    fn prefer(&mut self, choice: &Trial) {
        if self.is_exact(choice)
            || self
                .best
                .as_ref()
                .is_some_and(|leader| leader.recipe.structure.kind() == choice.recipe.structure.kind())
        {
            self.crown(choice.clone());
        }
    }

    /// Adds a term or raises the terms' rank, whichever helps more, until neither does.
    pub(super) fn climb_ll1(&mut self) -> Step<Trial> {
        let (shape, fixed) = (self.whole.shape(), self.plan.term_count());
        let mut size = (fixed.unwrap_or(1), 1);
        let mut best =
            self.attempt(self.plan.default_recipe(Structure::Ll1(vec![size.1; size.0])), None, RUNG)?;
        while !self.is_exact(&best) {
            let (before, (count, rank)) = (best.error, size);
            let moves = [(count + 1, rank), (count, next_rung(rank)), (count + 1, rank - 1)];
            for (count, rank) in moves.into_iter().filter(|&(count, rank)| {
                fixed.is_none_or(|fixed| fixed == count) && (1..=shape[0].min(shape[1])).contains(&rank)
            }) {
                let structure = Structure::Ll1(vec![rank; count]);
                if count * rank <= self.limits.affordable_rank && self.fits_the_data(&structure) {
                    let trial = self.attempt(self.plan.default_recipe(structure), None, RUNG)?;
                    if trial.error < (1.0 - 5.0 * MARGIN) * best.error {
                        (best, size) = (trial, (count, rank));
                    }
                }
            }
            if best.error == before {
                break;
            }
        }
        self.prefer(&best);
        Ok(best)
    }
}
