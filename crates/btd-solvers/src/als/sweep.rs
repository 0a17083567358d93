//! What a kind of data has to provide.

use tensor_core::{AllReduce, Result};

use crate::terms::Terms;

/// Terms that fit this well are the answer.
pub(crate) const EXACT: f64 = 1e-7;

/// How well some terms fit, relative to the norm of the data.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fit {
    pub(crate) residual: f64,
    /// The residual with the penalties, on the same scale.
    pub(crate) objective: f64,
}

/// One pass over the factors, for one kind of data.
pub(crate) trait Sweep {
    fn measure(&self, terms: &Terms) -> Result<Fit>;

    fn sweep(&self, terms: &mut Terms) -> Result<Fit>;

    /// Lets the penalties follow an accepted fit, and returns that fit under the new penalties.
    fn adapt(&mut self, _terms: &mut Terms, fit: Fit) -> Result<Fit> {
        Ok(fit)
    }

    /// Whether `sweep` works on an approximation of the data. `measure` never does.
    fn is_approximate(&self) -> bool {
        false
    }

    /// Drops the approximation, on which it may have found terms that beat `fit`.
    fn become_exact(&mut self, _fit: Fit) -> Result<Option<(Terms, Fit)>> {
        Ok(None)
    }

    fn accelerates(&self) -> bool {
        true
    }

    /// The point beyond `terms` as seen from `earlier`, by the share `weight` of the way between them.
    fn extrapolated(&self, terms: &Terms, weight: f64, earlier: &Terms) -> Terms {
        terms.extrapolated(weight, earlier)
    }

    /// The terms after a damped second-order step and its work in sweeps, if this kind of data has one.
    fn newton_step(&self, _terms: &Terms, _damping: f64) -> Result<Option<(Terms, f64)>> {
        Ok(None)
    }

    fn peers(&self) -> Option<&dyn AllReduce> {
        None
    }
}

impl<S: Sweep> Sweep for &S {
    fn measure(&self, terms: &Terms) -> Result<Fit> {
        S::measure(self, terms)
    }

    fn sweep(&self, terms: &mut Terms) -> Result<Fit> {
        S::sweep(self, terms)
    }

    fn extrapolated(&self, terms: &Terms, weight: f64, earlier: &Terms) -> Terms {
        S::extrapolated(self, terms, weight, earlier)
    }

    fn newton_step(&self, terms: &Terms, damping: f64) -> Result<Option<(Terms, f64)>> {
        S::newton_step(self, terms, damping)
    }
}
