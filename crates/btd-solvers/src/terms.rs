//! CP and LL1 models as one kind of thing: a sum of terms, each a low-rank block times a vector.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayRef2, Axis, s};
use tensor_core::linalg::{gram, norm, set_product};
use tensor_core::{Cp, Error, Factored, Ll1, Result, khatri_rao, memory};

/// The last factor has one column for each term. The others have `ranks[r]` columns for term r.
#[derive(Clone, Debug)]
pub struct Terms {
    pub(crate) factors: Vec<Array2<f64>>,
    pub(crate) ranks: Vec<usize>,
}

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

impl Terms {
    /// Fills each factor with `draw(rows, columns)`.
    pub(crate) fn from_fn(
        shape: &[usize],
        ranks: &[usize],
        mut draw: impl FnMut((usize, usize)) -> Array2<f64>,
    ) -> Self {
        let columns = |mode: usize| if mode + 1 == shape.len() { ranks.len() } else { ranks.iter().sum() };
        Self {
            factors: shape.iter().enumerate().map(|(mode, &size)| draw((size, columns(mode)))).collect(),
            ranks: ranks.to_vec(),
        }
    }

    /// The model in the caller's units.
    pub(crate) fn to_model<M: BlockModel>(&self, unit: f64, keep_spectra: bool) -> Result<M> {
        let mut terms = self.clone();
        terms.factors[self.last()] *= unit;
        M::from_terms(terms, keep_spectra)
    }

    pub(crate) fn last(&self) -> usize {
        self.factors.len() - 1
    }

    /// The columns that belong to each term.
    pub(crate) fn blocks(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        self.ranks.iter().scan(0, |end, rank| Some(std::mem::replace(end, *end + rank)..*end))
    }

    /// The term that each column belongs to.
    pub(crate) fn owners(&self) -> Vec<usize> {
        self.ranks.iter().enumerate().flat_map(|(term, &rank)| std::iter::repeat_n(term, rank)).collect()
    }

    /// The same tensor in CP form.
    pub(crate) fn to_cp(&self) -> Result<Cp> {
        let mut factors = self.factors.clone();
        factors[self.last()] = factors[self.last()].select(Axis(1), &self.owners());
        Cp::from_factors(factors)
    }

    /// Each term without its last vector, flattened to a row.
    pub(crate) fn maps(&self) -> Result<Array2<f64>> {
        let (first, middle) = (&self.factors[0], &self.factors[1..self.last()]);
        let rest = if middle.is_empty() { Array2::ones((1, first.ncols())) } else { khatri_rao(middle)? };
        let mut maps = Array2::zeros((self.ranks.len(), first.nrows() * rest.nrows()));
        for (map, block) in maps.rows_mut().into_iter().zip(self.blocks()) {
            let mut map = map.into_shape_with_order((first.nrows(), rest.nrows()))?;
            set_product(&mut map, &first.slice(s![.., block.clone()]), &rest.slice(s![.., block]).t())?;
        }
        Ok(maps)
    }

    /// The Gram matrix of the design for `mode`, on a tensor with nothing missing.
    /// `shift` is added to every inner product between the last factor's columns.
    pub(crate) fn design_gram(&self, mode: usize, shift: f64) -> Array2<f64> {
        let owners = self.owners();
        let mut product = Array2::ones((owners.len(), owners.len()));
        (0..self.last())
            .filter(|&other| other != mode)
            .for_each(|other| product *= &gram(&self.factors[other]));
        if mode == self.last() {
            let mut summed = Array2::zeros((self.ranks.len(), self.ranks.len()));
            product
                .indexed_iter()
                .for_each(|((row, column), value)| summed[(owners[row], owners[column])] += value);
            return summed;
        }
        let spectra = gram(&self.factors[self.last()]);
        product
            .indexed_iter_mut()
            .for_each(|((row, column), value)| *value *= spectra[(owners[row], owners[column])] + shift);
        product
    }

    /// Moves scale between the modes, leaving the tensor as it is, so that the sum of `cost` over all
    /// columns is least. `cost` gives a quadratic penalty for each column of a mode's factor.
    pub(crate) fn balance(
        &mut self,
        include_last: bool,
        cost: impl Fn(usize, &ArrayRef2<f64>) -> Array1<f64>,
    ) {
        let (last, owners) = (self.last(), self.owners());
        let costs: Vec<_> =
            self.factors.iter().enumerate().map(|(mode, factor)| cost(mode, factor)).collect();
        let level = costs[..last]
            .iter()
            .fold(Array1::<f64>::ones(owners.len()), |level, costs| level * costs.powf(1.0 / last as f64));
        let term_scale = |(term, block): (usize, Range<usize>)| {
            (costs[last][term] / level.slice(s![block]).sum()).powf(0.5 / (last + 1) as f64)
        };
        let usable = |scale: f64| if scale.is_normal() { scale } else { 1.0 };
        let term_scales: Array1<f64> = self
            .blocks()
            .enumerate()
            .map(|term| if include_last { usable(term_scale(term)) } else { 1.0 })
            .collect();
        for (factor, costs) in self.factors[..last].iter_mut().zip(&costs) {
            let even = |column: usize| {
                if level[column].is_normal() { usable((level[column] / costs[column]).sqrt()) } else { 1.0 }
            };
            *factor *=
                &Array1::from_shape_fn(owners.len(), |column| even(column) * term_scales[owners[column]]);
        }
        self.factors[last] /= &term_scales.powi(last as i32);
    }

    /// `self + weight · (self − earlier)`.
    pub(crate) fn extrapolated(&self, weight: f64, earlier: &Self) -> Self {
        let factors =
            self.factors.iter().zip(&earlier.factors).map(|(now, then)| (1.0 + weight) * now - weight * then);
        Self { factors: factors.collect(), ranks: self.ranks.clone() }
    }
}

/// The squared norm of each column.
pub(crate) fn column_energies(factor: &ArrayRef2<f64>) -> Array1<f64> {
    factor.rows().into_iter().fold(Array1::zeros(factor.ncols()), |mut sums, row| {
        sums.zip_mut_with(&row, |sum, value| *sum += value * value);
        sums
    })
}

/// The root mean square of `count` values with this norm, or 1 if they are all zero.
pub(crate) fn unit_of(norm: f64, count: usize) -> f64 {
    if norm > 0.0 { norm / (count as f64).sqrt() } else { 1.0 }
}

/// The norm of a dense tensor that a solver may take.
pub(crate) fn checked_norm(tensor: &ndarray::ArrayViewD<f64>) -> Result<f64> {
    let norm = norm(tensor);
    if !norm.is_finite() {
        Error::check_finite("the tensor", tensor)?;
    }
    Error::check_non_negative("the norm of the tensor", norm).and(Ok(norm))
}
