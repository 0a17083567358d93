//! Reusing the rows' Gram matrices, which are nearly all of a sweep's cost.
//!
//! Once a fit is close, its factors hardly move. A row then takes the step `G⁻¹ Aᵀ(y − A x)` with an old G.
//! The right-hand side is exact, so the sweeps have the same fixed point.

use ndarray::{Array2, Array3};

use crate::terms::Terms;

/// The factors are about as far from their end as the residual is from zero, and so are Gram matrices made from them.
const CLOSE: f64 = 0.15;
/// Gram matrices serve for as long as a sweep leaves less than this share of the residual.
const FAST: f64 = 0.5;
/// With fewer terms, they cost little more than the right-hand sides.
const MIN_TERMS: usize = 8;

/// What a sweep does about the normal equations of each mode.
pub(super) enum Grams<'a> {
    Discard,
    /// A mode that is too large to be held at once is left out.
    Keep(&'a mut Vec<Array3<f64>>),
    Reuse(&'a [Array3<f64>]),
}

#[derive(Default)]
pub(super) struct KeptGrams {
    equations: Vec<Array3<f64>>,
    /// The number of modes, while the fit is close and converges fast.
    wanted: Option<usize>,
}

impl KeptGrams {
    pub(super) fn grams(&self) -> Option<&[Array3<f64>]> {
        (self.wanted == Some(self.equations.len())).then_some(&self.equations)
    }

    pub(super) fn clear(&mut self) {
        self.equations.clear();
    }

    /// What the next sweep should do.
    pub(super) fn plan(&mut self) -> Grams<'_> {
        if self.grams().is_some() {
            return Grams::Reuse(&self.equations);
        }
        self.clear();
        if self.wanted.is_some() { Grams::Keep(&mut self.equations) } else { Grams::Discard }
    }

    /// Notes the residual before and after a sweep.
    pub(super) fn note(&mut self, terms: &Terms, before: f64, after: f64) {
        let is_cp = terms.ranks.len() >= MIN_TERMS && terms.ranks.iter().all(|&rank| rank == 1);
        self.wanted = (is_cp && after < CLOSE.min(FAST * before)).then_some(terms.factors.len());
        if self.wanted.is_none() {
            self.clear();
        }
    }
}

/// The kept equations with the right-hand sides `G x + descent`, for each row x of the factor.
pub(super) fn corrected(kept: &Array3<f64>, factor: &Array2<f64>, descent: &Array2<f64>) -> Array3<f64> {
    let (mut equations, unknowns) = (kept.clone(), factor.ncols());
    for ((mut own, row), descent) in equations.outer_iter_mut().zip(factor.rows()).zip(descent.rows()) {
        for first in 0..unknowns {
            let term = |second: usize| own[(first.min(second), first.max(second))] * row[second];
            own[(first, unknowns)] = descent[first] + (0..unknowns).map(term).sum::<f64>();
        }
    }
    equations
}
