//! The Tucker form.

use ndarray::{Array1, Array2, ArrayD, ArrayRef2, ArrayRefD, Axis, CowArray, Slice, concatenate};
use rayon::prelude::*;

use super::{Factored, c_order, evaluate_at};
use crate::linalg::{matmul, qr, svd};
use crate::{
    Contiguous, Error, Result, TuckerRank, memory, mode_dot, mode_inner, multi_mode_dot, st_hosvd, unfold,
};

/// A QR decomposition of so many multiply-adds is worth another thread.
const TASK_WORK: usize = 1 << 17;

/// `core ×₁ factors[0] ⋯ ×_d factors[d − 1]`. All arrays are kept in C order.
#[derive(Clone, Debug, PartialEq)]
pub struct Tucker {
    core: ArrayD<f64>,
    factors: Vec<Array2<f64>>,
}

impl Tucker {
    /// Factor k has one column for each index of the core's mode k. It need not be orthonormal.
    pub fn new(core: ArrayD<f64>, factors: Vec<Array2<f64>>) -> Result<Self> {
        let ranks: Vec<usize> = factors.iter().map(Array2::ncols).collect();
        Error::check_shape("the core", core.shape(), &ranks)?;
        Error::check_not_empty(&ranks)?;
        let model = Self { core: c_order(core), factors: factors.into_iter().map(c_order).collect() };
        Error::check_not_empty(&model.shape())?;
        Ok(model)
    }

    /// The core tensor.
    pub fn core(&self) -> &ArrayD<f64> {
        &self.core
    }

    /// One matrix for each mode, of shape size × rank.
    pub fn factors(&self) -> &[Array2<f64>] {
        &self.factors
    }

    /// The core's shape.
    pub fn ranks(&self) -> &[usize] {
        self.core.shape()
    }

    /// The core and the factors.
    pub fn into_parts(self) -> (ArrayD<f64>, Vec<Array2<f64>>) {
        (self.core, self.factors)
    }

    /// The same tensor with orthonormal factors. A rank above its mode's size shrinks to that size.
    pub fn orthonormalized(&self) -> Result<Self> {
        let (factors, triangles): (Vec<_>, Vec<_>) = if self
            .factors
            .iter()
            .all(|factor| factor.len() * factor.ncols() < TASK_WORK)
        {
            self.factors.iter().map(|factor| qr(factor)).collect::<Result<_>>()?
        } else {
            self.factors.par_iter().map(|factor| qr(factor)).collect::<Result<Vec<_>>>()?.into_iter().unzip()
        };
        Self::new(
            multi_mode_dot(&self.core, triangles.iter().map(|matrix| matrix.view()).enumerate())?,
            factors,
        )
    }

    /// The gradient of `⟨tensor, self⟩` with respect to the core and each factor, laid out as a model.
    pub fn pull_back(&self, tensor: &ArrayRefD<f64>) -> Result<Self> {
        Error::check_shape("the tensor", tensor.shape(), &self.shape())?;
        // The modes already handled stay contracted.
        let mut shrunk = CowArray::from(tensor.view());
        let mut factors = Vec::with_capacity(self.factors.len());
        for (mode, factor) in self.factors.iter().enumerate() {
            let later = self.factors.iter().map(|factor| factor.t()).enumerate().skip(mode + 1);
            factors.push(mode_inner(&multi_mode_dot(&shrunk, later)?, &self.core, mode)?);
            shrunk = mode_dot(&shrunk, &factor.t(), mode)?.into();
        }
        Self::new(shrunk.into_owned(), factors)
    }

    /// The sum of two models of one shape. Its ranks are the sums of theirs.
    pub fn plus(&self, other: &Self) -> Result<Self> {
        Error::check_shape("the second model", &other.shape(), &self.shape())?;
        let ranks: Vec<usize> = self.ranks().iter().zip(other.ranks()).map(|(a, b)| a + b).collect();
        let mut core = memory::zeros("the core", &ranks)?;
        core.slice_each_axis_mut(|axis| Slice::from(..self.ranks()[axis.axis.0])).assign(&self.core);
        core.slice_each_axis_mut(|axis| Slice::from(self.ranks()[axis.axis.0]..)).assign(&other.core);
        let factors =
            self.factors.iter().zip(&other.factors).map(|(a, b)| concatenate(Axis(1), &[a.view(), b.view()]));
        Self::new(core, factors.collect::<Result<_, _>>()?)
    }

    /// The [`st_hosvd`] of this tensor, computed on the core. No rank may exceed the present one.
    pub fn truncated(&self, ranks: &[usize]) -> Result<Self> {
        let outer = self.orthonormalized()?;
        let (core, rotations) = st_hosvd(&outer.core, ranks)?.into_parts();
        Self::new(
            core,
            outer
                .factors
                .iter()
                .zip(&rotations)
                .map(|(basis, rotation)| matmul(basis, rotation))
                .collect::<Result<_>>()?,
        )
    }

    /// The same tensor at higher ranks. The factors gain orthonormal columns, and the core gains zeros.
    pub fn padded(&self, ranks: &[usize]) -> Result<Self> {
        TuckerRank::new(ranks).check_sizes(&self.shape())?;
        if self.ranks() == ranks {
            return Ok(self.clone());
        }
        if self.ranks().iter().zip(ranks).any(|(held, wanted)| held > wanted) {
            return Err(Error::invalid(
                "the padded rank",
                format!("{ranks:?}"),
                format!("it must be at least {:?}", self.ranks()),
            ));
        }
        let mut core = memory::zeros("the core", ranks)?;
        core.slice_each_axis_mut(|axis| Slice::from(..self.ranks()[axis.axis.0])).assign(&self.core);
        let complete = |(factor, &rank): (&Array2<f64>, &usize)| {
            let wide = concatenate(
                Axis(1),
                &[factor.view(), Array2::zeros((factor.nrows(), rank - factor.ncols())).view()],
            )?;
            let mut wide = qr(&wide)?.0;
            wide.slice_axis_mut(Axis(1), Slice::from(..factor.ncols())).assign(factor);
            Ok(wide)
        };
        Self::new(core, self.factors.iter().zip(ranks).map(complete).collect::<Result<_>>()?)
    }

    /// The same tensor without the singular values, in any mode, that are at most `tolerance` times the largest.
    pub fn trimmed(&self, tolerance: f64) -> Result<Self> {
        let outer = self.orthonormalized()?;
        let rank = |mode| {
            let values = svd(&unfold(&outer.core, mode)?)?.values;
            Ok(values.iter().filter(|&&value| value > tolerance * values[0]).count().max(1))
        };
        outer.truncated(&(0..self.factors.len()).map(rank).collect::<Result<Vec<_>>>()?)
    }
}

impl Factored for Tucker {
    fn shape(&self) -> Vec<usize> {
        self.factors.iter().map(Array2::nrows).collect()
    }

    fn to_dense(&self) -> Result<ArrayD<f64>> {
        memory::check_fits("the dense tensor", &self.shape())?;
        multi_mode_dot(&self.core, self.factors.iter().map(|matrix| matrix.view()).enumerate())
    }

    fn values_at(&self, coordinates: &ArrayRef2<usize>) -> Result<Array1<f64>> {
        let core = self.core.as_slice().contiguous()?;
        // For each mode, the last entry's position and the core contracted so far. Sorted entries share most of those.
        evaluate_at(&self.shape(), coordinates, |index, partials: &mut Vec<(usize, Vec<f64>)>| {
            partials.resize(index.len(), (usize::MAX, Vec::new()));
            let (mut source, mut is_stale) = (core, false);
            for ((factor, &position), (last, sum)) in self.factors.iter().zip(index).zip(partials) {
                is_stale |= *last != position;
                if is_stale {
                    let (row, rest) = (factor.row(position), source.len() / factor.ncols());
                    sum.clear();
                    sum.extend(source[..rest].iter().map(|term| term * row[0]));
                    for (block, weight) in source.chunks_exact(rest).zip(row).skip(1) {
                        sum.iter_mut().zip(block).for_each(|(value, term)| *value += weight * term);
                    }
                }
                (*last, source) = (position, sum);
            }
            source[0]
        })
    }

    fn scale(&mut self, factor: f64) {
        self.core *= factor;
    }
}
