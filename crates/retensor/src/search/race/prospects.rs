//! Which lanes of a race go on, and when.

use tensor_core::Result;

use super::{CLOSE, FEW_MEASUREMENTS, GROWTH, Lane, Race, Stakes};
use crate::session::Session;

/// Two rounds, in which a ladder gets from its first rung to its last.
const HEAD_START: f64 = GROWTH * GROWTH;
/// Where kriging will follow, a contender that gains only slowly stops at this many multiply-adds
/// for each measurement. Kriging makes more of the time.
const START_BUDGET: f64 = 4e4;
/// On small data it gets this many in all, a fraction of a second.
const SMALL_BUDGET: f64 = 3e9;
/// A contender this many times the leader's error adds little to an ensemble.
const CONTENTION: f64 = 1.25;
/// One that merely broadens is dropped at this many times that error.
const BEHIND: f64 = 2.0;
/// When its rank is doubled, the error on real data keeps about 0.75 of its size. Below this share, an exact fit may be near.
const STEEP: f64 = 0.6;
/// So may it if the explained variance grows by this factor, as it does while many equal components are missing.
const BROADENING: f64 = 1.4;
/// Explained variance below this share is chance.
const CHANCE: f64 = 0.01;
/// A fall to this share in one step is a plunge, which only a true low rank gives.
pub(crate) const PLUNGE: f64 = 0.5;
/// A step that keeps more than this share of the error has gained nothing to speak of.
const IDLE: f64 = 0.95;

/// Whether going from one error to the next suggests that an exact fit is near. `spread` is the error of the mean.
pub(crate) fn is_steep(before: f64, after: f64, spread: f64) -> bool {
    let explained = |error: f64| 1.0 - (error / spread).powi(2);
    after < STEEP * before || explained(after) > (BROADENING * explained(before)).max(CHANCE)
}

impl Race<'_> {
    /// Whether it is a lane's turn in a round of this much work.
    pub(super) fn may_go_on(&self, index: usize, budget: f64, stakes: Stakes) -> Result<bool> {
        let lane = &self.lanes[index];
        let is_scouting = self.sends_scout(stakes) && lane.errors.len() < 2;
        Ok(is_scouting || lane.record.work < budget * self.allowance(lane) || self.is_breaking_away(lane)?)
    }

    /// On ample data, two steps of any family show whether an exact fit is in sight, so the others wait for that.
    fn sends_scout(&self, stakes: Stakes) -> bool {
        stakes == Stakes::ExactFit && self.owed == 0.0 && self.split.whole.count() >= FEW_MEASUREMENTS
    }

    /// A lane's multiple of the round's work. Without kriging the race itself must find the result, so the leader goes ahead.
    fn allowance(&self, lane: &Lane) -> f64 {
        let have_started = self.lanes.iter().all(|lane| lane.contender.is_none() || !lane.errors.is_empty());
        let is_sparse = self.split.whole.entries().is_some() && !self.plan.kriges();
        if is_sparse && have_started && lane.error() <= self.best_error() { HEAD_START } else { 1.0 }
    }

    /// The leader is not held back while an exact fit seems near, which would end the race.
    fn is_breaking_away(&self, lane: &Lane) -> Result<bool> {
        let spread = self.split.whole.spread()?;
        let before = lane.errors.iter().rev().nth(1).copied().unwrap_or(spread);
        // On sparse data a family can broaden for a long time without getting there.
        let is_near = if self.plan.kriges() {
            is_steep(before, lane.error(), spread)
        } else {
            lane.error() < STEEP * before
        };
        Ok(is_near && lane.error() <= self.best_error())
    }

    /// Whether a lane is still in the race.
    pub(super) fn has_prospects(&self, session: &Session<'_>, index: usize, stakes: Stakes) -> Result<bool> {
        let (lane, spread, leader) = (&self.lanes[index], self.split.whole.spread()?, self.best_error());
        let Some(contender) = &lane.contender else { return Ok(false) };
        let is_settled = || {
            self.lanes
                .iter()
                .any(|other| other.record.is_conclusive && CONTENTION * other.error() < lane.error())
        };
        let (before, error) = match *lane.errors {
            [] => {
                let scout = self
                    .lanes
                    .iter()
                    .find(|lane| lane.errors.len() >= 2)
                    .filter(|_| self.sends_scout(stakes));
                return Ok(scout.is_none_or(|scout| has_been_steep(scout, spread)));
            }
            _ if is_settled() => return Ok(false),
            [_] => return Ok(true),
            [.., before, error] => (before, error),
        };
        let count = self.split.whole.count() as f64;
        let budget =
            if self.plan.kriges() { (START_BUDGET * count).max(SMALL_BUDGET) } else { f64::INFINITY };
        let contends = stakes != Stakes::ExactFit
            && contender.prospect() * error <= CONTENTION * leader
            && lane.record.work < budget;
        let is_owed = lane.record.work < self.owed && error < IDLE * before && !self.is_solved(session);
        let is_promising =
            error < STEEP * before || error <= BEHIND * leader && is_steep(before, error, spread);
        Ok(contends || is_owed || is_promising || contender.is_closing_in())
    }
}

fn has_been_steep(lane: &Lane, spread: f64) -> bool {
    lane.errors.windows(2).any(|pair| is_steep(pair[0], pair[1], spread)) || lane.error() < CLOSE * spread
}
