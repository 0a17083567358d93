//! The CP form.

use ndarray::{Array1, Array2, ArrayD, ArrayRef2, ArrayRefD, Axis, IxDyn};

use super::{Factored, c_order, evaluate_at};
use crate::khatri_rao::columnwise;
use crate::linalg::{matmul, norm};
use crate::{Error, Result, memory, mttkrp};

/// A weighted sum of rank-one terms: term r is the outer product of column r of every factor.
#[derive(Clone, Debug, PartialEq)]
pub struct Cp {
    weights: Array1<f64>,
    factors: Vec<Array2<f64>>,
}

impl Cp {
    /// Every factor has one column for each weight.
    pub fn new(weights: Array1<f64>, factors: Vec<Array2<f64>>) -> Result<Self> {
        Error::check_not_empty(weights.shape())?;
        for factor in &factors {
            Error::check_shape("a CP factor", factor.shape(), &[factor.nrows(), weights.len()])?;
        }
        let model = Self { weights: c_order(weights), factors: factors.into_iter().map(c_order).collect() };
        Error::check_not_empty(&model.shape())?;
        Ok(model)
    }

    /// The model whose weights are all one.
    pub fn from_factors(factors: Vec<Array2<f64>>) -> Result<Self> {
        Self::new(Array1::ones(factors.first().map_or(0, Array2::ncols)), factors)
    }

    /// The weight of each term.
    pub fn weights(&self) -> &Array1<f64> {
        &self.weights
    }

    /// One matrix for each mode, of shape size × rank, in C order.
    pub fn factors(&self) -> &[Array2<f64>] {
        &self.factors
    }

    /// The number of terms.
    pub fn rank(&self) -> usize {
        self.weights.len()
    }

    /// The inner product of every two terms. Their sum is the tensor's squared norm.
    pub fn term_products(&self) -> Array2<f64> {
        let weights = &self.weights * &self.weights.view().insert_axis(ndarray::Axis(1));
        self.factors.iter().fold(weights, |products, factor| products * crate::linalg::gram(factor))
    }

    /// The weights and the factors.
    pub fn into_parts(self) -> (Array1<f64>, Vec<Array2<f64>>) {
        (self.weights, self.factors)
    }

    /// The gradient of `⟨tensor, self⟩` with respect to the weights and each factor, laid out as a model.
    pub fn pull_back(&self, tensor: &ArrayRefD<f64>) -> Result<Self> {
        let products = (0..self.factors.len())
            .map(|mode| mttkrp(tensor, &self.factors, mode))
            .collect::<Result<Vec<_>>>()?;
        let weights = (&products[0] * &self.factors[0]).sum_axis(Axis(0));
        Self::new(weights, products.into_iter().map(|product| product * &self.weights).collect())
    }

    /// The same tensor with columns of unit norm and non-negative weights in descending order.
    ///
    /// Signs are fixed too: in every mode but the first, a column's largest entry is positive.
    pub fn normalized(&self) -> Self {
        let (mut weights, mut factors) = self.clone().into_parts();
        for (mode, factor) in factors.iter_mut().enumerate().rev() {
            for (mut column, weight) in factor.columns_mut().into_iter().zip(&mut weights) {
                let sign = if mode == 0 { weight.signum() } else { peak_sign(column.iter()) };
                let length = sign * norm(&column);
                *weight *= length;
                if length != 0.0 {
                    column /= length;
                }
            }
        }
        let order = descending(&weights);
        let factors = factors.iter().map(|factor| c_order(factor.select(Axis(1), &order))).collect();
        Self { weights: weights.select(Axis(0), &order), factors }
    }
}

/// The sign of the entry of largest magnitude.
pub(super) fn peak_sign<'a>(values: impl Iterator<Item = &'a f64>) -> f64 {
    values.max_by(|a, b| a.abs().total_cmp(&b.abs())).map_or(1.0, |peak| peak.signum())
}

/// The positions of the values from largest to smallest.
pub(super) fn descending(values: &Array1<f64>) -> Vec<usize> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    order
}

impl Factored for Cp {
    fn shape(&self) -> Vec<usize> {
        self.factors.iter().map(Array2::nrows).collect()
    }

    fn to_dense(&self) -> Result<ArrayD<f64>> {
        let shape = self.shape();
        memory::check_fits("the dense tensor", &shape)?;
        // Splitting the modes evenly keeps both Khatri–Rao products small.
        let rows = |modes: &[usize]| modes.iter().product::<usize>();
        let split =
            (0..shape.len()).min_by_key(|&split| rows(&shape[..split]) + rows(&shape[split..])).unwrap_or(0);
        let slow = columnwise(&self.factors[..split], self.rank())? * &self.weights;
        let fast = columnwise(&self.factors[split..], self.rank())?;
        Ok(matmul(&slow, &fast.t())?.into_shape_with_order(IxDyn(&shape))?)
    }

    fn values_at(&self, coordinates: &ArrayRef2<usize>) -> Result<Array1<f64>> {
        evaluate_at(&self.shape(), coordinates, |index, terms: &mut Vec<f64>| {
            terms.clear();
            terms.extend(&self.weights);
            for (factor, &position) in self.factors.iter().zip(index) {
                let row = factor.row(position);
                terms.iter_mut().zip(row).for_each(|(term, entry)| *term *= entry);
            }
            terms.iter().sum()
        })
    }

    fn scale(&mut self, factor: f64) {
        self.weights *= factor;
    }
}
