//! CP and LL1 models as one kind of thing: a sum of terms, each a low-rank block times a vector.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayRef2, Axis, s};
use tensor_core::linalg::{gram, norm, set_product};
use tensor_core::random::Stream;
use tensor_core::{Cp, Error, Result, khatri_rao};

/// The last factor has one column for each term. The others have `ranks[r]` columns for term r.
#[derive(Clone, Debug)]
pub struct Terms {
    pub(crate) factors: Vec<Array2<f64>>,
    pub(crate) ranks: Vec<usize>,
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

    /// Gives columns of zeros small random values, from which they can grow.
    pub(crate) fn with_empty_ones_drawn(mut self, stream: &mut Stream) -> Self {
        for factor in &mut self.factors {
            for mut column in factor.columns_mut().into_iter().filter(|column| norm(column) == 0.0) {
                let draws = stream.uniform(column.len());
                column.scaled_add(1e-3, &draws);
            }
        }
        self
    }

    /// `self + weight · (self − earlier)`.
    pub(crate) fn extrapolated(&self, weight: f64, earlier: &Self) -> Self {
        let factors =
            self.factors.iter().zip(&earlier.factors).map(|(now, then)| (1.0 + weight) * now - weight * then);
        Self { factors: factors.collect(), ranks: self.ranks.clone() }
    }
}

/// The largest multilinear rank that terms of these ranks can have.
pub(crate) fn core_shape(shape: &[usize], ranks: &[usize]) -> Vec<usize> {
    let columns = |mode: usize| if mode + 1 == shape.len() { ranks.len() } else { ranks.iter().sum() };
    shape.iter().enumerate().map(|(mode, &size)| size.min(columns(mode))).collect()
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

/// Gives each column the signs that keep most of it, then lifts what is negative to just above zero.
pub(crate) fn make_non_negative(terms: &mut Terms) {
    let (last, owners) = (terms.last(), terms.owners());
    let lean = |factor: &Array2<f64>| factor.mapv(|value| value * value.abs()).sum_axis(Axis(0));
    let spectrum_signs = lean(&terms.factors[last]).signum();
    terms.factors[last] *= &spectrum_signs;
    let mut carried = spectrum_signs.select(Axis(0), &owners);
    for factor in &mut terms.factors[1..last] {
        let signs = lean(factor).signum();
        *factor *= &signs;
        carried *= &signs;
    }
    terms.factors[0] *= &carried;
    for factor in &mut terms.factors {
        let floors = (column_energies(factor) / factor.nrows() as f64).sqrt() * 1e-3;
        factor.zip_mut_with(&floors, |value, &floor| *value = if *value < 0.0 { floor } else { *value });
    }
}
