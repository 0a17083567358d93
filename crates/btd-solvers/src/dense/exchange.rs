//! Leading a CP fit out of a local minimum.
//!
//! There, two terms usually share one true term while another is not fitted at all. A spare term
//! finds the one that is lacking, and then the term that the others can best stand in for goes.

use ndarray::{Axis, concatenate};
use tensor_core::Result;
use tensor_core::linalg::pseudo_inverse;
use tensor_core::random::Stream;

use super::DenseSweep;
use super::start::EXACT;
use crate::als::accelerated::Accelerated;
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

type Trial<'s, 'a> = Accelerated<&'s DenseSweep<'a>>;

impl<'a> DenseSweep<'a> {
    pub(super) fn exchange_terms<'s>(
        &'s self,
        mut best: Trial<'s, 'a>,
        stream: &mut Stream,
    ) -> Result<Trial<'s, 'a>> {
        let mut misses = 0;
        for _ in 0..MAX_EXCHANGES {
            let mut wider = Accelerated::new(self, with_spare_term(&best.terms, stream)?)?;
            wider.settle(SWEEPS, SETTLED)?;
            let mut other = Accelerated::new(self, without_least_needed(wider.terms)?)?;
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

/// With the last factor solved afresh, dropping term r costs `‖c_r‖² / (G⁻¹)_rr`, for the Gram matrix G of its design.
fn without_least_needed(terms: Terms) -> Result<Terms> {
    let inverse = pseudo_inverse(&terms.design_gram(terms.last(), 0.0), 1e-14)?;
    let costs = column_energies(&terms.factors[terms.last()]) / inverse.diag();
    let mut kept: Vec<usize> = (0..costs.len()).collect();
    kept.remove((0..costs.len()).min_by(|&a, &b| costs[a].total_cmp(&costs[b])).unwrap_or(0));
    let factors =
        terms.factors.iter().map(|factor| factor.select(Axis(1), &kept).as_standard_layout().into_owned());
    Ok(Terms { factors: factors.collect(), ranks: vec![1; kept.len()] })
}
