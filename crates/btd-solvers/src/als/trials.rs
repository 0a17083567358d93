//! Short runs from several starts, as many as a fixed amount of work allows.

use tensor_core::Result;
use tensor_core::random::Stream;

use super::accelerated::Accelerated;
use super::exchange;
use super::sweep::{EXACT, Sweep};
use crate::terms::Terms;

/// Multiply-adds to spend on trial runs, about.
pub(crate) const TRIAL_BUDGET: usize = 1 << 29;
pub(crate) const TRIAL_SWEEPS: usize = 150;
/// A trial ends when a sweep gains less than this share.
pub(crate) const TRIAL_GAIN: f64 = 1e-4;
/// A trial has found the answer if this many others have reached its objective too, within this share.
const CONFIRMATIONS: usize = 2;
const SAME: f64 = 1e-5;

/// The best of up to `trials` runs, which have about `sweeps` sweeps in all. With `exchanges`, a CP model that is
/// still in doubt then has its terms exchanged.
pub(crate) fn best_trial<S: Sweep>(
    sweep: &S,
    sweeps: usize,
    trials: usize,
    exchanges: bool,
    stream: &mut Stream,
    mut start: impl FnMut(usize, &mut Stream) -> Result<Terms>,
) -> Result<Terms> {
    let (mut best, mut confirmations) = (Accelerated::new(sweep, start(0, stream)?)?, 0);
    best.settle(sweeps.min(TRIAL_SWEEPS), TRIAL_GAIN)?;
    for trial in 1..(2 * sweeps / TRIAL_SWEEPS).min(trials) {
        if best.fit.residual < EXACT || confirmations == CONFIRMATIONS {
            return Ok(best.terms);
        }
        let mut other = Accelerated::new(sweep, start(trial, stream)?)?;
        other.settle(TRIAL_SWEEPS, TRIAL_GAIN)?;
        let is_same = (other.fit.objective / best.fit.objective - 1.0).abs() < SAME;
        confirmations += usize::from(is_same);
        if other.fit.objective < best.fit.objective {
            (best, confirmations) = (other, if is_same { confirmations } else { 0 });
        }
    }
    let is_cp = best.terms.ranks.iter().all(|&rank| rank == 1);
    if exchanges && is_cp && best.fit.residual >= EXACT && sweeps >= 2 * exchange::SWEEPS {
        best = exchange::exchange_terms(sweep, best, stream)?;
    }
    Ok(best.terms)
}
