//! Sweeps with momentum and restarts.

use std::marker::PhantomData;

use solver_core::Run;
use tensor_core::{AllReduce, Result};

use super::finish::Finish;
use super::sweep::{Fit, Sweep};
use crate::block_model::{BlockModel, to_model};
use crate::terms::Terms;

/// Momentum starts once a sweep leaves more than this share of the objective. Before that it would only slow things.
const SLOW: f64 = 0.6;
/// Sweeps over an approximation between two looks at the data, and the share that they must gain to go on.
const APPROXIMATE_SWEEPS: usize = 8;
const APPROXIMATE_GAIN: f64 = 1e-3;

pub(crate) struct Accelerated<S> {
    sweep: S,
    pub(crate) terms: Terms,
    pub(crate) fit: Fit,
    earlier: Option<Terms>,
    /// Accepted sweeps that count toward the momentum.
    streak: f64,
    finish: Finish,
}

impl<S: Sweep> Accelerated<S> {
    pub(crate) fn new(sweep: S, terms: Terms) -> Result<Self> {
        Ok(Self {
            fit: sweep.measure(&terms)?,
            sweep,
            terms,
            earlier: None,
            streak: 0.0,
            finish: Finish::new(),
        })
    }

    /// A sweep, and if that was slow perhaps a second-order step.
    pub(crate) fn step(&mut self) -> Result<()> {
        let before = self.fit.objective;
        self.sweep_with_momentum()?;
        if let Some(better) = self.finish.after_sweep(&self.sweep, &self.terms, before, self.fit.objective)? {
            ((self.terms, self.fit), self.earlier) = (better, None);
        }
        Ok(())
    }

    fn sweep_with_momentum(&mut self) -> Result<()> {
        let earlier = self.earlier.take();
        let mut next = earlier.as_ref().map_or_else(
            || self.terms.clone(),
            |earlier| self.sweep.extrapolated(&self.terms, self.streak / (self.streak + 3.0), earlier),
        );
        let fit = self.sweep.sweep(&mut next)?;
        if earlier.is_some() && (fit.objective.is_nan() || fit.objective > self.fit.objective) {
            self.streak /= 2.0;
            return self.sweep_with_momentum();
        }
        let slow = self.sweep.accelerates() && fit.objective > SLOW * self.fit.objective;
        self.streak = if slow { self.streak + 1.0 } else { 0.0 };
        self.earlier = Some(std::mem::replace(&mut self.terms, next)).filter(|_| slow);
        self.fit = self.sweep.adapt(&mut self.terms, fit)?;
        Ok(())
    }

    /// One step, or several cheap ones on an approximation while those bring the true fit down from `before`.
    fn iterate(&mut self, before: Fit) -> Result<Fit> {
        if self.sweep.is_approximate() {
            let kept = self.terms.clone();
            (0..APPROXIMATE_SWEEPS).try_for_each(|_| self.step())?;
            let fit = self.sweep.measure(&self.terms)?;
            if fit.objective < (1.0 - APPROXIMATE_GAIN) * before.objective {
                return Ok(fit);
            }
            self.fit = fit;
            if fit.objective.is_nan() || fit.objective > before.objective {
                (self.terms, self.fit, self.earlier) = (kept, before, None);
            }
            if let Some(better) = self.sweep.become_exact(self.fit)? {
                ((self.terms, self.fit), self.earlier) = (better, None);
            }
        }
        self.step().map(|()| self.fit)
    }

    /// Takes up to `sweeps` steps, and ends early when one gains less than the share `gain`.
    pub(crate) fn settle(&mut self, sweeps: usize, gain: f64) -> Result<()> {
        for _ in 0..sweeps {
            let before = self.fit.objective;
            self.step()?;
            if self.fit.objective >= (1.0 - gain) * before {
                break;
            }
        }
        Ok(())
    }
}

/// [`Accelerated`] as a run that yields a model in the caller's units.
pub(crate) struct AlsRun<S, M> {
    unit: f64,
    keep_spectra: bool,
    inner: Accelerated<S>,
    fit: Fit,
    model: PhantomData<M>,
}

impl<S, M> AlsRun<S, M> {
    pub(crate) fn new(unit: f64, keep_spectra: bool, inner: Accelerated<S>) -> Self {
        Self { unit, keep_spectra, fit: inner.fit, inner, model: PhantomData }
    }
}

impl<S: Sweep, M: BlockModel> Run for AlsRun<S, M> {
    type Model = M;

    fn step(&mut self) -> Result<()> {
        self.inner.iterate(self.fit).map(|fit| self.fit = fit)
    }

    fn residual(&self) -> f64 {
        self.fit.residual
    }

    fn model(&self) -> Result<M> {
        to_model(&self.inner.terms, self.unit, self.keep_spectra)
    }

    fn objective(&self) -> f64 {
        self.fit.objective
    }

    fn patience(&self) -> usize {
        5
    }

    fn peers(&self) -> Option<&dyn AllReduce> {
        self.inner.sweep.peers()
    }
}
