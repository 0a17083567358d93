//! Leading a CP fit of observed entries out of a local minimum.
//!
//! There the residual is not noise: it holds a term that would gain more than the least needed one does.

use ndarray::{Axis, concatenate};
use sensing::Operator;
use tensor_core::Result;

use super::grams::Grams;
use super::sweep::ObservedSweep;
use crate::als::exchange::{least_needed, without};
use crate::als::sweep::Fit;
use crate::terms::{Terms, make_non_negative};
use crate::update::Update;

/// A sweep that leaves more than this share of the residual is slow.
const SLOW: f64 = 0.7;
/// Terms that cancel look up to this many times costlier to drop than they are. Sweeps beside the new term part them.
const OVERRATED: f64 = 3.0;
const WIDE_SWEEPS: usize = 6;
/// The sweeps in which an exchange must make up for the term that it dropped.
const TRIAL_SWEEPS: usize = 3;
/// An exchange must gain this share of the residual to be kept.
const WORTHWHILE: f64 = 0.03;

impl ObservedSweep<'_> {
    pub(super) fn escape_if_stuck(&mut self, terms: &mut Terms, mut fit: Fit) -> Result<Fit> {
        let is_slow = fit.residual > SLOW * self.escapes.last_residual && self.sweeps > 1;
        let is_cp = terms.ranks.len() > 1 && terms.ranks.iter().all(|&rank| rank == 1);
        if is_slow
            && is_cp
            && self.settings.exchanges
            && self.settings.ridge.is_none()
            && self.sweeps >= self.escapes.next_look
        {
            self.escapes.misses += 1;
            for _ in 0..terms.ranks.len() {
                let Some(better) = self.exchanged(terms, fit)? else { break };
                ((*terms, fit), self.escapes.misses) = (better, 0);
                (self.residual, _) = (fit.residual, self.kept.take());
                self.lower_noise(fit);
                fit = self.fit(terms, fit.residual);
            }
            self.escapes.next_look = self.sweeps + (1 << self.escapes.misses.min(20));
        }
        self.escapes.last_residual = fit.residual;
        Ok(fit)
    }

    /// The terms with the residual's leading one in place of the least needed, if that is clearly better.
    fn exchanged(&self, terms: &Terms, fit: Fit) -> Result<Option<(Terms, Fit)>> {
        let (cost, problem) = (weakest(terms)?.1, self.problem);
        let unexplained = fit.residual.powi(2) * problem.measurement_count() as f64 / self.share;
        if cost > OVERRATED * unexplained {
            return Ok(None);
        }
        let residual = (problem.measurements() - self.predict(terms)?) / (self.unit * self.share);
        let seed = self.settings.seed.wrapping_add(self.sweeps as u64);
        let (core, vectors) = problem
            .operator()
            .spectral_tucker(&residual, &vec![1; terms.factors.len()], seed, problem)?
            .into_parts();
        if core.sum().powi(2) < (cost / OVERRATED).max(WORTHWHILE * unexplained) {
            return Ok(None);
        }
        let mut other = Terms { factors: Vec::new(), ranks: vec![1; terms.ranks.len() + 1] };
        for (mode, (factor, vector)) in terms.factors.iter().zip(vectors).enumerate() {
            let vector = vector * if mode == 0 { core.sum() } else { 1.0 };
            other.factors.push(
                concatenate(Axis(1), &[factor.view(), vector.view()])?.as_standard_layout().into_owned(),
            );
        }
        if self.settings.update == Update::NonNegative {
            make_non_negative(&mut other);
        }
        self.lift_terms(&mut other, 0.0, 0.0);
        (0..WIDE_SWEEPS).try_for_each(|_| self.sweep_with(&mut other, Grams::Discard).map(drop))?;
        let dropped = weakest(&other)?.0;
        let mut other = without(&other, dropped);
        for _ in 0..TRIAL_SWEEPS {
            let found = self.sweep_with(&mut other, Grams::Discard)?;
            if found.residual < (1.0 - WORTHWHILE) * fit.residual && found.objective < fit.objective {
                return Ok(Some((other, found)));
            }
        }
        Ok(None)
    }
}

/// The least needed term and its cost. Two terms that share a true one may differ in any one mode.
fn weakest(terms: &Terms) -> Result<(usize, f64)> {
    let by_mode =
        (0..terms.factors.len()).map(|mode| least_needed(terms, mode)).collect::<Result<Vec<_>>>()?;
    Ok(by_mode.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0, 0.0)))
}
