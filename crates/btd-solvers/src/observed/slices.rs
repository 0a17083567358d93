//! The observed entries grouped by slice, and the normal equations of each slice's factor row.

use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut2};
use rayon::prelude::*;
use sensing::{Entries, Problem};
use tensor_core::linalg::add_gram;
use tensor_core::{Result, memory};

/// Design rows formed at once.
const BLOCK: usize = 128;

/// The entries in the order of their index along one mode.
pub(super) struct Slices {
    /// Slice i has the entries `starts[i]..starts[i + 1]`.
    starts: Vec<usize>,
    /// Each entry's indices along the other modes.
    others: Vec<u32>,
    values: Vec<f64>,
}

/// What the design rows of one mode are made from.
pub(super) struct Design<'a> {
    /// The other modes' factors, in CP form.
    pub(super) factors: Vec<&'a Array2<f64>>,
    /// If several columns share one unknown, the columns of each.
    pub(super) shared: Option<Vec<Range<usize>>>,
}

impl Design<'_> {
    pub(super) fn unknowns(&self) -> usize {
        self.shared.as_ref().map_or(self.factors[0].ncols(), Vec::len)
    }

    #[inline(always)]
    fn write_row(&self, indices: &[u32], product: &mut [f64], out: &mut [f64]) {
        let row = |mode: usize| self.factors[mode].row(indices[mode] as usize).to_slice().unwrap_or_default();
        let target = if self.shared.is_some() { &mut *product } else { &mut out[..product.len()] };
        if indices.len() == 1 {
            target.copy_from_slice(row(0));
        } else {
            target.iter_mut().zip(row(0)).zip(row(1)).for_each(|((value, a), b)| *value = a * b);
        }
        for mode in 2..indices.len() {
            target.iter_mut().zip(row(mode)).for_each(|(value, entry)| *value *= entry);
        }
        for (sum, columns) in out.iter_mut().zip(self.shared.iter().flatten()) {
            *sum = product[columns.clone()].iter().sum();
        }
    }
}

impl Slices {
    pub(super) fn new(problem: &Problem<Entries>, mode: usize, unit: f64) -> Result<Self> {
        let (count, width) = (problem.measurements().len(), problem.shape().len() - 1);
        memory::check_fits("the entries sorted by slice", &[count, 1 + width.div_ceil(2)])?;
        let mut starts = vec![0; problem.shape()[mode] + 1];
        problem.operator().for_each(|_, index| starts[index[mode] + 1] += 1);
        (1..starts.len()).for_each(|slice| starts[slice] += starts[slice - 1]);
        let (mut next, mut others, mut values) = (starts.clone(), vec![0; count * width], vec![0.0; count]);
        problem.operator().for_each(|entry, index| {
            let place = next[index[mode]];
            next[index[mode]] += 1;
            values[place] = problem.measurements()[entry] / unit;
            for (other, slot) in others[place * width..][..width].iter_mut().enumerate() {
                *slot = index[other + usize::from(other >= mode)] as u32;
            }
        });
        Ok(Self { starts, others, values })
    }

    /// For each slice, the upper triangle of the Gram matrix of its design rows with the observed
    /// value appended, so the last column holds the right-hand side.
    pub(super) fn normal_equations(&self, slices: Range<usize>, design: &Design<'_>) -> Result<Array3<f64>> {
        let width = design.unknowns() + 1;
        let mut out = Array3::zeros((slices.len(), width, width));
        let work = (self.starts[slices.end] - self.starts[slices.start]) * width * width;
        let tasks = out
            .outer_iter_mut()
            .into_par_iter()
            .zip(slices.clone())
            .with_min_len((slices.len() << 18) / (work + 1) + 1);
        tasks.try_for_each_init(
            || (vec![0.0; design.factors[0].ncols()], vec![0.0; BLOCK * width]),
            |(product, rows), (gram, slice)| self.add_slice(slice, design, product, rows, gram),
        )?;
        Ok(out)
    }

    fn add_slice(
        &self,
        slice: usize,
        design: &Design<'_>,
        product: &mut [f64],
        rows: &mut [f64],
        mut gram: ArrayViewMut2<f64>,
    ) -> Result<()> {
        let (entries, order, width) =
            (self.starts[slice]..self.starts[slice + 1], design.factors.len(), gram.ncols());
        let indices = self.others[entries.start * order..entries.end * order].chunks(BLOCK * order);
        for (indices, values) in indices.zip(self.values[entries].chunks(BLOCK)) {
            pulp::Arch::new().dispatch(
                #[inline(always)]
                || {
                    for ((row, indices), &value) in
                        rows.chunks_exact_mut(width).zip(indices.chunks_exact(order)).zip(values)
                    {
                        design.write_row(indices, product, row);
                        row[width - 1] = value;
                    }
                },
            );
            add_gram(
                &mut gram,
                &ArrayView2::from_shape((values.len(), width), &rows[..values.len() * width])?,
            )?;
        }
        Ok(())
    }
}
