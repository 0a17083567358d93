//! Measurements by an explicit matrix.

use std::ops::Range;

use ndarray::{
    Array1, Array2, ArrayD, ArrayRef1, ArrayRefD, ArrayView2, ArrayViewMut2, Axis, CowArray, Ix2, IxDyn,
};
use rayon::prelude::*;
use tensor_core::linalg::{norm, set_product};
use tensor_core::random::Stream;
use tensor_core::{Error, Result, memory, multi_mode_dot};

use crate::kernels::rows::{GROUP, add_combination, dots};
use crate::operator::{check_measurements, check_rows, empty_core_design};
use crate::{Misfit, Operator};

/// Matrix elements that one task should read, at least.
const TASK_ELEMENTS: usize = 1 << 18;
/// The most columns of a Kronecker product of factors that is worth forming.
const FEW_COLUMNS: usize = 16;

/// Measurement i is the inner product of the tensor, flattened in C order, with row i of a matrix.
///
/// A borrowed matrix in C order is not copied, so it may be a memory-mapped file. Mini-batches
/// share it too.
#[derive(Clone, Debug)]
pub struct Dense<'a> {
    matrix: CowArray<'a, f64, Ix2>,
    /// The rows of `matrix` that this operator uses.
    rows: Vec<usize>,
    shape: Vec<usize>,
    gain: Option<f64>,
}

impl<'a> Dense<'a> {
    /// From an array or a view with one row for each measurement and one column for each entry.
    pub fn new(matrix: impl Into<CowArray<'a, f64, Ix2>>, shape: &[usize]) -> Result<Self> {
        Error::check_not_empty(shape)?;
        let mut matrix = matrix.into();
        let entries = shape.iter().copied().fold(1, usize::saturating_mul);
        Error::check_shape("the sensing matrix", matrix.shape(), &[matrix.nrows(), entries])?;
        if !matrix.is_standard_layout() {
            memory::check_fits("a copy of the sensing matrix in C order", matrix.shape())?;
            matrix = matrix.as_standard_layout().into_owned().into();
        }
        let gain = norm(&matrix).powi(2) / entries as f64;
        if !gain.is_finite() {
            Error::check_finite("the sensing matrix", &matrix)?;
        }
        Ok(Self { rows: (0..matrix.nrows()).collect(), matrix, shape: shape.to_vec(), gain: Some(gain) })
    }

    /// `count` measurements with independent normal entries of variance 1 / `count`, so that `E[A*A] = I`.
    pub fn gaussian(shape: &[usize], count: usize, seed: u64) -> Result<Self> {
        memory::check_fits("the sensing matrix", &[shape, &[count]].concat())?;
        let mut matrix = Array2::zeros((count, shape.iter().product()));
        let mut stream = Stream::new(seed, "dense operator");
        let streams: Vec<Stream> = (0..count).map(|_| stream.fork()).collect();
        matrix.outer_iter_mut().into_par_iter().zip(streams).for_each(|(mut row, mut stream)| {
            let draws = stream.gaussian(row.len());
            row.scaled_add((count as f64).sqrt().recip(), &draws);
        });
        Self::new(matrix, shape)
    }

    fn row(&self, measurement: usize) -> &[f64] {
        // `new` has put the matrix in C order. Were it not, the range would fail.
        &self.matrix.row(self.rows[measurement]).to_slice().unwrap_or_default()[..self.matrix.ncols()]
    }

    /// The rows from `first` on. At the end, the last row stands in for those that are lacking.
    fn group(&self, first: usize) -> [&[f64]; GROUP] {
        std::array::from_fn(|offset| self.row((first + offset).min(self.rows.len() - 1)))
    }

    /// `Σ weight · row` and `Σ weight²` over a range of rows, split by its size alone.
    fn combine(
        &self,
        range: Range<usize>,
        limit: usize,
        weights: &(impl Fn(usize, [&[f64]; GROUP]) -> [f64; GROUP] + Sync),
    ) -> (f64, Array1<f64>) {
        if range.len() >= 8 * GROUP && range.len() * self.matrix.ncols() > limit {
            let middle = range.start + (range.len() / 2).next_multiple_of(GROUP);
            let (first, second) = rayon::join(
                || self.combine(range.start..middle, 2 * limit, weights),
                || self.combine(middle..range.end, 2 * limit, weights),
            );
            return (first.0 + second.0, first.1 + second.1);
        }
        let (mut squares, mut sum) = (0.0, vec![0.0; self.matrix.ncols()]);
        for first in range.clone().step_by(GROUP) {
            let rows = self.group(first);
            let mut weights = weights(first, rows);
            weights[GROUP.min(range.end - first)..].fill(0.0);
            squares += weights.iter().map(|weight| weight * weight).sum::<f64>();
            add_combination(rows, weights, &mut sum);
        }
        (squares, sum.into())
    }

    fn rows_per_task(&self) -> usize {
        TASK_ELEMENTS.div_ceil(self.matrix.ncols())
    }
}

fn value_or_zero(values: &ArrayRef1<f64>, index: usize) -> f64 {
    values.get(index).copied().unwrap_or(0.0)
}

impl Operator for Dense<'_> {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn measurement_count(&self) -> usize {
        self.rows.len()
    }

    fn apply(&self, tensor: &ArrayRefD<f64>) -> Result<Array1<f64>> {
        Error::check_shape("the tensor", tensor.shape(), &self.shape)?;
        let tensor = tensor.as_standard_layout();
        let vector = tensor.as_slice().unwrap_or_default();
        let mut out = vec![0.0; self.rows.len()];
        out.par_chunks_mut(GROUP).enumerate().with_min_len(self.rows_per_task().div_ceil(GROUP)).for_each(
            |(group, out)| {
                out.copy_from_slice(&dots(self.group(group * GROUP), vector)[..out.len()]);
            },
        );
        Ok(out.into())
    }

    fn adjoint(&self, measurements: &ArrayRef1<f64>) -> Result<ArrayD<f64>> {
        check_measurements(self, measurements)?;
        let weights = |first: usize, _: [&[f64]; GROUP]| {
            std::array::from_fn(|offset| value_or_zero(measurements, first + offset))
        };
        Ok(self
            .combine(0..self.rows.len(), 2 * TASK_ELEMENTS, &weights)
            .1
            .into_shape_with_order(IxDyn(&self.shape))?)
    }

    fn gain(&self) -> Result<f64> {
        let squares = || self.rows.iter().map(|&row| norm(&self.matrix.row(row)).powi(2)).sum::<f64>();
        Ok(self.gain.unwrap_or_else(|| squares() / self.matrix.ncols() as f64))
    }

    fn select<'b>(&'b self, rows: &[usize]) -> Result<Box<dyn Operator + 'b>> {
        check_rows(rows, self.rows.len())?;
        let rows = rows.iter().map(|&row| self.rows[row]).collect();
        Ok(Box::new(Dense { matrix: self.matrix.view().into(), rows, shape: self.shape.clone(), gain: None }))
    }

    /// One pass over the matrix: each row is used for the gradient while it is still in cache.
    fn misfit(&self, tensor: &ArrayRefD<f64>, measurements: &ArrayRef1<f64>) -> Result<Misfit<ArrayD<f64>>> {
        Error::check_shape("the tensor", tensor.shape(), &self.shape)?;
        check_measurements(self, measurements)?;
        let tensor = tensor.as_standard_layout();
        let vector = tensor.as_slice().unwrap_or_default();
        let residuals = |first: usize, rows: [&[f64]; GROUP]| {
            let predicted = dots(rows, vector);
            std::array::from_fn(|offset| predicted[offset] - value_or_zero(measurements, first + offset))
        };
        let (squares, gradient) = self.combine(0..self.rows.len(), 2 * TASK_ELEMENTS, &residuals);
        Ok(Misfit::new(squares, gradient.into_shape_with_order(IxDyn(&self.shape))?))
    }

    fn core_design(&self, factors: &[Array2<f64>]) -> Result<Array2<f64>> {
        let mut design = empty_core_design(self, factors)?;
        let (first, rest) = (&factors[0], self.matrix.ncols() / self.shape[0]);
        // One product with the Kronecker product of a few columns beats a tiny product for each measurement.
        let later = design.ncols() / first.ncols();
        let kronecker = (later <= FEW_COLUMNS).then(|| {
            factors[1..]
                .iter()
                .fold(Array2::ones((1, 1)), |product, factor| ndarray::linalg::kron(&product, factor))
        });
        let block = self.rows_per_task();
        let fill = |(index, mut out): (usize, ArrayViewMut2<f64>)| -> Result<()> {
            // The rows may lie apart, so the first mode is contracted row by row. That is most of the work.
            let (count, mut shrunk) = (out.nrows(), Array2::zeros((out.nrows() * first.ncols(), rest)));
            for (measurement, mut target) in
                (index * block..).zip(shrunk.axis_chunks_iter_mut(Axis(0), first.ncols()))
            {
                set_product(
                    &mut target,
                    &first.t(),
                    &ArrayView2::from_shape((first.nrows(), rest), self.row(measurement))?,
                )?;
            }
            if let Some(kronecker) = &kronecker {
                return set_product(
                    &mut out.into_shape_with_order((shrunk.nrows(), later))?,
                    &shrunk,
                    kronecker,
                );
            }
            let shrunk =
                shrunk.into_shape_with_order([&[count, first.ncols()], &self.shape[1..]].concat())?;
            let cores = multi_mode_dot(&shrunk, (2..).zip(factors[1..].iter().map(|factor| factor.t())))?;
            out.assign(&cores.into_shape_with_order((count, later * first.ncols()))?);
            Ok(())
        };
        design.axis_chunks_iter_mut(Axis(0), block).into_par_iter().enumerate().try_for_each(fill)?;
        Ok(design)
    }
}
