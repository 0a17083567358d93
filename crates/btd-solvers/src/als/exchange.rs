//! Leading a CP fit out of a local minimum.
//!
//! There, two terms usually share one true term while another is not fitted at all. A spare term
//! finds the one that is lacking, and then the term that the others can best stand in for goes.

use ndarray::{Axis, concatenate};
use tensor_core::Result;
use tensor_core::linalg::pseudo_inverse;
use tensor_core::random::Stream;

use super::accelerated::Accelerated;
use super::sweep::{EXACT, Sweep};
use crate::terms::{Terms, column_energies};

/// The most sweeps with the spare term, and again without it.
pub(super) const SWEEPS: usize = 20;
const MAX_EXCHANGES: usize = 10;
/// Exchanges in a row that may bring nothing.
const MAX_MISSES: usize = 3;
/// Sweeps end when one gains less than this share.
const SETTLED: f64 = 1e-4;
/// An exchange must gain this share of the objective to be kept.
const WORTHWHILE: f64 = 0.02;

pub(super) fn exchange_terms<'s, S: Sweep>(
    sweep: &'s S,
    mut best: Accelerated<&'s S>,
    stream: &mut Stream,
) -> Result<Accelerated<&'s S>> {
    let mut misses = 0;
    for _ in 0..MAX_EXCHANGES {
        let mut wider = Accelerated::new(sweep, with_spare_term(&best.terms, stream)?)?;
        wider.settle(SWEEPS, SETTLED)?;
        let mut other = Accelerated::new(
            sweep,
            without(&wider.terms, least_needed(&wider.terms, wider.terms.last())?.0),
        )?;
        other.settle(SWEEPS, SETTLED)?;
        if other.fit.objective < (1.0 - WORTHWHILE) * best.fit.objective {
            (best, misses) = (other, 0);
        } else {
            misses += 1;
        }
        if misses == MAX_MISSES || best.fit.residual < EXACT {
            break;
        }
    }
    Ok(best)
}

fn with_spare_term(terms: &Terms, stream: &mut Stream) -> Result<Terms> {
    let factors = terms
        .factors
        .iter()
        .map(|factor| concatenate(Axis(1), &[factor.view(), stream.gaussian((factor.nrows(), 1)).view()]));
    let factors =
        factors.map(|factor| Ok(factor?.as_standard_layout().into_owned())).collect::<Result<_>>()?;
    Ok(Terms { factors, ranks: vec![1; terms.ranks.len() + 1] })
}

/// The term that is cheapest to drop, and the squared error that this adds. With the factor of `mode` solved afresh, it is
/// `‖c_r‖² / (G⁻¹)_rr` for term r, where G is the Gram matrix of that factor's design.
pub(crate) fn least_needed(terms: &Terms, mode: usize) -> Result<(usize, f64)> {
    let mut gram = terms.design_gram(mode, 0.0);
    let energies = column_energies(&terms.factors[mode]) * gram.diag();
    let scales = gram.diag().mapv(|energy| energy.max(f64::MIN_POSITIVE).sqrt().recip());
    gram = gram * &scales * scales.view().insert_axis(Axis(1));
    gram.diag_mut().fill(1.0 + 1e-12);
    let costs = energies / pseudo_inverse(&gram, 1e-16)?.diag();
    Ok(costs.into_iter().enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0, 0.0)))
}

pub(crate) fn without(terms: &Terms, term: usize) -> Terms {
    let mut kept: Vec<usize> = (0..terms.ranks.len()).collect();
    kept.remove(term);
    let factors =
        terms.factors.iter().map(|factor| factor.select(Axis(1), &kept).as_standard_layout().into_owned());
    Terms { factors: factors.collect(), ranks: vec![1; kept.len()] }
}
