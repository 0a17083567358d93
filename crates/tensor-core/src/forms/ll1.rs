//! The rank-(L, L, 1) block-term form.

use std::ops::Range;

use ndarray::{Array1, Array2, Array3, ArrayD, ArrayRef2, Axis, IxDyn, s};

use super::cp::{descending, peak_sign};
use super::{Cp, Factored, c_order};
use crate::linalg::{matmul, norm, set_product};
use crate::{Error, Result, memory};

/// A sum of terms `(Aᵣ Bᵣᵀ) ∘ cᵣ`: a matrix of rank Lᵣ times a vector along the third mode.
///
/// In a hyperspectral cube, `Aᵣ Bᵣᵀ` is the abundance map of material r and `cᵣ` its spectrum.
#[derive(Clone, Debug, PartialEq)]
pub struct Ll1 {
    factors: [Array2<f64>; 3],
    term_ranks: Vec<usize>,
}

impl Ll1 {
    /// From `[A, B, C]`. A and B hold the terms' blocks side by side, `term_ranks[r]` columns
    /// for term r. C has one column for each term.
    pub fn new(factors: [Array2<f64>; 3], term_ranks: &[usize]) -> Result<Self> {
        Error::check_not_empty(term_ranks)?;
        let total = term_ranks.iter().copied().fold(0, usize::saturating_add);
        for (factor, columns) in factors.iter().zip([total, total, term_ranks.len()]) {
            Error::check_shape("a block-term factor", factor.shape(), &[factor.nrows(), columns])?;
            Error::check_not_empty(factor.shape())?;
        }
        Ok(Self { factors: factors.map(c_order), term_ranks: term_ranks.to_vec() })
    }

    /// The matrices A, B and C.
    pub fn factors(&self) -> &[Array2<f64>; 3] {
        &self.factors
    }

    /// The rank Lᵣ of each term.
    pub fn term_ranks(&self) -> &[usize] {
        &self.term_ranks
    }

    /// The factors and the rank of each term.
    pub fn into_parts(self) -> ([Array2<f64>; 3], Vec<usize>) {
        (self.factors, self.term_ranks)
    }

    /// The spectra, bands × terms.
    pub fn spectra(&self) -> &Array2<f64> {
        &self.factors[2]
    }

    /// The abundance maps, terms × rows × columns.
    pub fn abundances(&self) -> Result<Array3<f64>> {
        let [a, b, _] = &self.factors;
        let shape = [self.term_ranks.len(), a.nrows(), b.nrows()];
        memory::check_fits("the abundance maps", &shape)?;
        let mut maps = Array3::zeros(shape);
        for (mut map, block) in maps.outer_iter_mut().zip(self.blocks()) {
            set_product(&mut map, &a.slice(s![.., block.clone()]), &b.slice(s![.., block]).t())?;
        }
        Ok(maps)
    }

    /// The same tensor as a CP model, each spectrum repeated Lᵣ times.
    pub fn to_cp(&self) -> Result<Cp> {
        let terms: Vec<usize> =
            self.blocks().enumerate().flat_map(|(term, block)| block.map(move |_| term)).collect();
        let [a, b, c] = &self.factors;
        Cp::from_factors(vec![a.clone(), b.clone(), c.select(Axis(1), &terms)])
    }

    /// The same tensor with its terms in descending order of norm, and with the columns of B and C
    /// of unit norm and their largest entry positive. A carries the scale.
    pub fn normalized(&self) -> Result<Self> {
        let [mut a, mut b, mut c] = self.factors.clone();
        let make_unit = |mut column: ndarray::ArrayViewMut1<f64>| {
            let length = peak_sign(column.iter()) * norm(&column);
            column /= if length == 0.0 { 1.0 } else { length };
            length
        };
        for (term, block) in self.blocks().enumerate() {
            let length = make_unit(c.column_mut(term));
            for column in block {
                let scale = length * make_unit(b.column_mut(column));
                a.column_mut(column).mapv_inplace(|value| value * scale);
            }
        }
        Self::new([a, b, c], &self.term_ranks)?.sorted()
    }

    /// The same terms, each with its scale as it is, in descending order of norm.
    pub fn sorted(&self) -> Result<Self> {
        let [a, b, c] = &self.factors;
        let maps = self.abundances()?;
        let order = descending(
            &maps.outer_iter().zip(c.columns()).map(|(map, spectrum)| norm(&map) * norm(&spectrum)).collect(),
        );
        let blocks: Vec<_> = self.blocks().collect();
        let columns: Vec<usize> = order.iter().flat_map(|&term| blocks[term].clone()).collect();
        let term_ranks: Vec<usize> = order.iter().map(|&term| self.term_ranks[term]).collect();
        Self::new(
            [a.select(Axis(1), &columns), b.select(Axis(1), &columns), c.select(Axis(1), &order)],
            &term_ranks,
        )
    }

    /// The columns of A and B that belong to each term.
    fn blocks(&self) -> impl Iterator<Item = Range<usize>> {
        self.term_ranks.iter().scan(0, |end, rank| {
            *end += rank;
            Some(*end - rank..*end)
        })
    }
}

impl Factored for Ll1 {
    fn shape(&self) -> Vec<usize> {
        self.factors.iter().map(Array2::nrows).collect()
    }

    fn to_dense(&self) -> Result<ArrayD<f64>> {
        let shape = self.shape();
        memory::check_fits("the dense tensor", &shape)?;
        let maps = self.abundances()?.into_shape_with_order((self.term_ranks.len(), shape[0] * shape[1]))?;
        Ok(matmul(&maps.t(), &self.spectra().t())?.into_shape_with_order(IxDyn(&shape))?)
    }

    fn values_at(&self, coordinates: &ArrayRef2<usize>) -> Result<Array1<f64>> {
        self.to_cp()?.values_at(coordinates)
    }

    fn scale(&mut self, factor: f64) {
        self.factors[0] *= factor;
    }
}
