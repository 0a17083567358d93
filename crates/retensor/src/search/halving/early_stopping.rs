//! Which arms of the successive halving go on, and when.

use tensor_core::Result;

use super::{Arm, CLOSE, FEW_MEASUREMENTS, GROWTH, Goal, Halving};
use crate::session::Session;

/// Two rounds, in which a rank search gets from its lowest rank to its highest.
const HEAD_START: f64 = GROWTH * GROWTH;
/// Where kriging will follow, a contender that gains only slowly stops at this many multiply-adds
/// for each measurement. Kriging makes more of the time.
const START_BUDGET: f64 = 4e4;
/// On small data it gets this many in all, a fraction of a second.
const SMALL_BUDGET: f64 = 3e9;
/// A contender this many times the incumbent's error adds little to an ensemble.
const CONTENTION: f64 = 1.25;
/// One that merely broadens is dropped at this many times that error.
const BEHIND: f64 = 2.0;
/// When its rank is doubled, the error on real data keeps about 0.75 of its size. Below this share, an exact fit may be near.
const STEEP: f64 = 0.6;
/// So may it if the explained variance grows by this factor, as it does while many equal components are missing.
const BROADENING: f64 = 1.4;
/// Explained variance below this share is chance.
const CHANCE: f64 = 0.01;
/// A fall to this share in one step is a sharp drop, which only a true low rank gives.
pub(crate) const SHARP_DROP: f64 = 0.5;
/// A step that keeps more than this share of the error has gained nothing to speak of.
const IDLE: f64 = 0.95;

/// Whether going from one error to the next suggests that an exact fit is near. `spread` is the error of the mean.
pub(crate) fn is_steep(before: f64, after: f64, spread: f64) -> bool {
    let explained = |error: f64| 1.0 - (error / spread).powi(2);
    after < STEEP * before || explained(after) > (BROADENING * explained(before)).max(CHANCE)
}

impl Halving<'_> {
    /// Whether it is an arm's turn in a round of this much work.
    pub(super) fn may_go_on(&self, index: usize, budget: f64, goal: Goal) -> Result<bool> {
        let arm = &self.arms[index];
        let is_pilot = self.runs_pilot(goal) && arm.errors.len() < 2;
        Ok(is_pilot || arm.record.work < budget * self.allowance(arm) || self.is_nearing_exact(arm)?)
    }

    /// On ample data, two steps of any family show whether an exact fit is in sight, so the others wait for that.
    fn runs_pilot(&self, goal: Goal) -> bool {
        goal == Goal::ExactFit && self.owed == 0.0 && self.split.whole.count() >= FEW_MEASUREMENTS
    }

    /// An arm's multiple of the round's work. Without kriging the halving itself must find the result, so the incumbent goes ahead.
    fn allowance(&self, arm: &Arm) -> f64 {
        let have_started = self.arms.iter().all(|arm| arm.contender.is_none() || !arm.errors.is_empty());
        let is_sparse = self.split.whole.entries().is_some() && !self.plan.kriges();
        if is_sparse && have_started && arm.error() <= self.best_error() { HEAD_START } else { 1.0 }
    }

    /// The incumbent is not held back while an exact fit seems near, which would end the search.
    fn is_nearing_exact(&self, arm: &Arm) -> Result<bool> {
        let spread = self.split.whole.spread()?;
        let before = arm.errors.iter().rev().nth(1).copied().unwrap_or(spread);
        // On sparse data a family can broaden for a long time without getting there.
        let is_near = if self.plan.kriges() {
            is_steep(before, arm.error(), spread)
        } else {
            arm.error() < STEEP * before
        };
        Ok(is_near && arm.error() <= self.best_error())
    }

    /// Whether an arm goes on.
    pub(super) fn survives(&self, session: &Session<'_>, index: usize, goal: Goal) -> Result<bool> {
        let (arm, spread, incumbent) = (&self.arms[index], self.split.whole.spread()?, self.best_error());
        let Some(contender) = &arm.contender else { return Ok(false) };
        let is_settled = || {
            self.arms
                .iter()
                .any(|other| other.record.is_conclusive && CONTENTION * other.error() < arm.error())
        };
        let (before, error) = match *arm.errors {
            [] => {
                let pilot =
                    self.arms.iter().find(|arm| arm.errors.len() >= 2).filter(|_| self.runs_pilot(goal));
                return Ok(pilot.is_none_or(|pilot| has_been_steep(pilot, spread)));
            }
            _ if is_settled() => return Ok(false),
            [_] => return Ok(true),
            [.., before, error] => (before, error),
        };
        let count = self.split.whole.count() as f64;
        let budget =
            if self.plan.kriges() { (START_BUDGET * count).max(SMALL_BUDGET) } else { f64::INFINITY };
        let contends = goal != Goal::ExactFit
            && contender.prospect() * error <= CONTENTION * incumbent
            && arm.record.work < budget;
        let is_owed = arm.record.work < self.owed && error < IDLE * before && !self.is_solved(session);
        let is_promising =
            error < STEEP * before || error <= BEHIND * incumbent && is_steep(before, error, spread);
        Ok(contends || is_owed || is_promising || contender.is_closing_in())
    }
}

fn has_been_steep(arm: &Arm, spread: f64) -> bool {
    arm.errors.windows(2).any(|pair| is_steep(pair[0], pair[1], spread)) || arm.error() < CLOSE * spread
}
