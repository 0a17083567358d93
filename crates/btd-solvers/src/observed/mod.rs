//! Sweeps over observed entries.

mod escape;
mod grams;
mod rows;
mod sample;
mod start;
mod sweep;

use tensor_core::{AllReduce, Result};

use self::grams::Grams;
pub(crate) use self::sweep::ObservedSweep;
use crate::als::sweep::{Fit, Sweep};
use crate::terms::Terms;

/// By these sweeps, a crushed term has turned toward what the others leave unexplained.
const REVIVAL_SWEEPS: [usize; 3] = [3, 7, 15];

impl Sweep for ObservedSweep<'_> {
    fn measure(&self, terms: &Terms) -> Result<Fit> {
        self.fit_of(terms)
    }

    fn sweep(&self, terms: &mut Terms) -> Result<Fit> {
        let mut kept = self.kept.borrow_mut();
        // A short cut is taken back if it does not gain.
        while kept.grams().is_some() || self.sample.borrow().is_some() {
            let (mut next, was_reused) = (terms.clone(), kept.grams().is_some());
            let fit = self.sweep_with(&mut next, kept.plan())?;
            let has_gained = fit.residual < self.residual;
            if !was_reused && (!has_gained || fit.residual > sample::FAST * self.residual) {
                self.sample.take();
                kept.clear();
            }
            if has_gained {
                *terms = next;
                return Ok(fit);
            }
            kept.clear();
        }
        self.sweep_with(terms, kept.plan())
    }

    fn adapt(&mut self, terms: &mut Terms, fit: Fit) -> Result<Fit> {
        let before = self.noise;
        self.lower_noise(fit);
        self.kept.get_mut().note(terms, std::mem::replace(&mut self.residual, fit.residual), fit.residual);
        // Weaker terms are worth trying once the stronger ones have given what they can.
        let levelled_off = self.noise > 0.9 * before && self.noise < 0.8 * self.noise_at_revival;
        self.sweeps += 1;
        let is_due = self.settings.ridge.is_none() && REVIVAL_SWEEPS.contains(&self.sweeps);
        if (levelled_off || is_due) && self.revive(terms) {
            self.kept.take();
            return self.sweep_with(terms, Grams::Discard).inspect(|fit| self.residual = fit.residual);
        }
        self.escape_if_stuck(terms, self.fit(terms, fit.residual))
    }

    fn peers(&self) -> Option<&dyn AllReduce> {
        Some(self.problem)
    }
}
