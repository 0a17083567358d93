//! Between the caller's CP or LL1 model and the solvers' terms.

use std::ops::Range;

use ndarray::{Array2, s};
use tensor_core::{Cp, Error, Factored, Ll1, Result, memory};

use crate::terms::Terms;

/// The models that this crate fits: [`Cp`] and [`Ll1`]. It cannot be implemented elsewhere.
pub trait BlockModel: Factored + Convert {}

impl BlockModel for Cp {}
impl BlockModel for Ll1 {}

pub trait Convert: Sized {
    const ORDERS: Range<usize>;
    fn to_terms(&self) -> Terms;
    /// The normalized model. With `keep_spectra`, the last factor keeps its scale.
    fn from_terms(terms: Terms, keep_spectra: bool) -> Result<Self>;
}

impl Convert for Cp {
    const ORDERS: Range<usize> = 2..usize::MAX;

    fn to_terms(&self) -> Terms {
        let mut factors = self.factors().to_vec();
        factors[0] *= self.weights();
        Terms { factors, ranks: vec![1; self.rank()] }
    }

    fn from_terms(terms: Terms, _keep_spectra: bool) -> Result<Self> {
        Ok(Cp::from_factors(terms.factors)?.normalized())
    }
}

impl Convert for Ll1 {
    const ORDERS: Range<usize> = 3..4;

    fn to_terms(&self) -> Terms {
        Terms { factors: self.factors().to_vec(), ranks: self.term_ranks().to_vec() }
    }

    fn from_terms(terms: Terms, keep_spectra: bool) -> Result<Self> {
        let factors = terms
            .factors
            .try_into()
            .map_err(|_| Error::invalid("the order", "not 3", "the LL1 model has three modes"))?;
        let model = Ll1::new(factors, &terms.ranks)?;
        if keep_spectra { model.sorted() } else { model.normalized() }
    }
}

/// Fails unless a tensor of this shape can have terms of these ranks.
pub(crate) fn check_ranks<M: BlockModel>(shape: &[usize], ranks: &[usize]) -> Result<()> {
    Error::check_not_empty(shape)?;
    let limit = shape.iter().rev().skip(1).copied().min().unwrap_or(1);
    let reason = if !M::ORDERS.contains(&shape.len()) {
        "the LL1 model needs three modes, and the CP model two or more".to_owned()
    } else if ranks.is_empty() {
        "a model needs at least one term".to_owned()
    } else if ranks.iter().any(|rank| !(1..=limit).contains(rank)) {
        format!("the rank of each term must be between 1 and {limit}")
    } else {
        let total = ranks.iter().sum();
        return memory::check_fits(
            "the model and its normal equations",
            &[4, total, total + shape.iter().sum::<usize>()],
        );
    };
    let rank = if ranks.iter().all(|&rank| rank == 1) { vec![ranks.len()] } else { ranks.to_vec() };
    Err(Error::InvalidRank { rank, shape: shape.to_vec(), reason })
}

/// The caller's starting model in the solver's units. Only a CP model may differ in its number of terms.
pub(crate) fn adopt<M: BlockModel>(start: &M, shape: &[usize], ranks: &[usize], unit: f64) -> Result<Terms> {
    Error::check_shape("the starting model", &start.shape(), shape)?;
    let mut terms = start.to_terms();
    terms.factors.iter().try_for_each(|factor| Error::check_finite("the starting model", factor))?;
    if terms.ranks.iter().chain(ranks).all(|&rank| rank == 1) {
        let kept = ranks.len().min(terms.ranks.len());
        for factor in &mut terms.factors {
            let mut resized = Array2::zeros((factor.nrows(), ranks.len()));
            resized.slice_mut(s![.., ..kept]).assign(&factor.slice(s![.., ..kept]));
            *factor = resized;
        }
        terms.ranks = ranks.to_vec();
    }
    let sorted = |ranks: &[usize]| {
        let mut ranks = ranks.to_vec();
        ranks.sort_unstable();
        ranks
    };
    Error::check_shape("the starting model's list of term ranks", &sorted(&terms.ranks), &sorted(ranks))?;
    let last = terms.last();
    terms.factors[last] /= unit;
    Ok(terms)
}

/// The model in the caller's units.
pub(crate) fn to_model<M: BlockModel>(own: &Terms, unit: f64, keep_spectra: bool) -> Result<M> {
    let mut terms = own.clone();
    terms.factors[own.last()] *= unit;
    M::from_terms(terms, keep_spectra)
}
