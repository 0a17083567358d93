//! When to take a second-order step, and with what damping (Levenberg–Marquardt).

use tensor_core::Result;

use super::sweep::{Fit, Sweep};
use crate::terms::Terms;

/// A sweep that gains less than this share of the objective is slow, and with less than this it is about to stall.
const SLOW: f64 = 0.03;
const STALLING: f64 = 1e-4;
/// A step must gain as much as the sweeps that its work would buy, which count as this many at least, and more than rounding does.
const LEAST_COST: f64 = 5.0;
const ROUNDING: f64 = 1e-8;
/// The damping at first and at its least, and the tries with more of it after a step that did not descend.
const FIRST_DAMPING: f64 = 1e-3;
const LEAST_DAMPING: f64 = 1e-12;
const TRIES: usize = 3;
/// Where no best fit exists, terms diverge and steps gain a little for ever. So many stalling steps in a row are the last.
const STALLED_STEPS: usize = 10;

pub(super) struct Finish {
    damping: f64,
    /// Sweeps until the next step. Each step that is not worth its cost doubles the pause, which is at least that cost.
    wait: usize,
    pause: usize,
    /// Whether one has failed since the sweeps began to stall.
    is_spent: bool,
    stalled_steps: usize,
}

impl Finish {
    pub(super) fn new() -> Self {
        Self { damping: FIRST_DAMPING, wait: 0, pause: 4, is_spent: false, stalled_steps: 0 }
    }

    /// Better terms than those to which a sweep has brought the objective from `before` to `after`, if a step is due and finds any.
    pub(super) fn after_sweep(
        &mut self,
        sweep: &impl Sweep,
        terms: &Terms,
        before: f64,
        after: f64,
    ) -> Result<Option<(Terms, Fit)>> {
        let (gain, is_stalling) = (1.0 - after / before, after > (1.0 - STALLING) * before);
        self.wait = self.wait.saturating_sub(1);
        let is_due = gain < SLOW && (self.wait == 0 || is_stalling && !self.is_spent);
        if !is_due || self.stalled_steps >= STALLED_STEPS {
            return Ok(None);
        }
        let mut spent = 0.0;
        for _ in 0..TRIES {
            let Some((mut moved, cost)) = sweep.newton_step(terms, self.damping)? else { return Ok(None) };
            spent += cost;
            // A sweep brings the step back to the floor of a curved valley.
            let fit = sweep.sweep(&mut moved)?;
            if fit.objective.is_nan() || fit.objective > (1.0 + ROUNDING) * after {
                self.damping = (10.0 * self.damping).min(1.0);
                continue;
            }
            let was_damped = self.damping > LEAST_DAMPING && is_stalling;
            self.damping = (self.damping / 10.0).max(LEAST_DAMPING);
            if fit.objective / after < (1.0 - gain).powf(cost.max(LEAST_COST)).min(1.0 - ROUNDING) {
                (self.wait, self.pause, self.is_spent) = (0, 4, false);
                self.stalled_steps =
                    if fit.objective > (1.0 - STALLING) * after { self.stalled_steps + 1 } else { 0 };
                return Ok(Some((moved, fit)));
            }
            if !was_damped {
                break;
            }
        }
        self.wait = self.pause.max(spent as usize);
        (self.pause, self.is_spent) = (self.wait.saturating_mul(2), is_stalling);
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    /// Each step costs 100 sweeps, and leaves this objective.
    struct Costly {
        objective: f64,
        steps: Cell<usize>,
    }

    impl Sweep for Costly {
        fn measure(&self, _: &Terms) -> Result<Fit> {
            Ok(Fit { residual: self.objective, objective: self.objective })
        }

        fn sweep(&self, terms: &mut Terms) -> Result<Fit> {
            self.measure(terms)
        }

        fn newton_step(&self, terms: &Terms, _: f64) -> Result<Option<(Terms, f64)>> {
            self.steps.update(|steps| steps + 1);
            Ok(Some((terms.clone(), 100.0)))
        }
    }

    #[test]
    fn steps_go_on_only_while_they_gain_more_than_the_sweeps_that_they_cost() {
        let steps_in_500_sweeps = |worth_in_sweeps| {
            let sweep = Costly { objective: 0.999_f64.powi(1 + worth_in_sweeps), steps: Cell::new(0) };
            let (mut finish, terms) = (Finish::new(), Terms { factors: Vec::new(), ranks: Vec::new() });
            (0..500).for_each(|_| drop(finish.after_sweep(&sweep, &terms, 1.0, 0.999).unwrap()));
            sweep.steps.get()
        };
        assert_eq!(steps_in_500_sweeps(120), 500);
        assert_eq!(steps_in_500_sweeps(20), 3);
    }
}
