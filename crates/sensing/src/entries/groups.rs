//! One unfolding of the projected samples, as the spectral start needs it: its Gram matrix, and its projection.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};
use rayon::prelude::*;
use tensor_core::linalg::{add_gram, matmul, set_product};
use tensor_core::{AllReduce, Contiguous, Result, memory};

use crate::kernels::fibres::{self, Fibres, Task};
use crate::kernels::{Padded, padded_width};

/// Values that one task should handle, at least.
const TASK_VALUES: usize = 1 << 15;
/// A Gram matrix up to this size stays in cache.
const MAX_SIDE: usize = 512;
const PANEL_ROWS: usize = 128;
/// In multiply-adds of a large matrix product: one term of a pair's inner product, and a value's part in a product with a vector.
const PAIR_COST: f64 = 30.0;
const PRODUCT_COST: f64 = 6.0;

type Term<'a> = dyn Fn(Range<usize>) -> Result<Padded> + Sync + 'a;

/// The nodes of one level, grouped by parent, each with a row of projected samples.
pub(super) struct Groups<'a> {
    pub(super) starts: &'a [u32],
    pub(super) indices: &'a [u32],
    pub(super) rows: ArrayView2<'a, f64>,
}

impl Groups<'_> {
    fn len(&self) -> usize {
        self.starts.len() - 1
    }

    fn nodes(&self, groups: Range<usize>) -> Range<usize> {
        self.starts[groups.start] as usize..self.starts[groups.end] as usize
    }

    fn fibres<'a>(&'a self, groups: Range<usize>, factor: &'a Padded) -> Fibres<'a> {
        Fibres { starts: &self.starts[groups.start..=groups.end], positions: self.indices, factor }
    }

    /// The rows of `basis` at one group's indices, and that group's samples.
    fn gather(&self, group: usize, basis: &Padded) -> Result<(Array2<f64>, ArrayView2<'_, f64>)> {
        let nodes = self.nodes(group..group + 1);
        let mut picked = Vec::with_capacity(nodes.len() * basis.width);
        self.indices[nodes.clone()].iter().for_each(|&index| picked.extend_from_slice(basis.row(index)));
        Ok((Array2::from_shape_vec((nodes.len(), basis.width), picked)?, self.rows.slice(s![nodes, ..])))
    }

    /// `Σ Y Yᵀ · basis`, where Y is a group's rows placed at their indices.
    pub(super) fn gram_product(&self, basis: &Padded) -> Result<Padded> {
        self.sum(0..self.len(), TASK_VALUES, basis.values().len(), &|groups| {
            self.part_of_product(basis, groups)
        })
    }

    /// Sums a term of `len` values over parts of the groups, in a tree that depends on the data alone.
    fn sum(&self, groups: Range<usize>, limit: usize, len: usize, term: &Term<'_>) -> Result<Padded> {
        if groups.len() < 2 || self.nodes(groups.clone()).len() * self.rows.ncols() <= limit.max(len) {
            return term(groups);
        }
        let middle = groups.start + groups.len() / 2;
        let (first, second) = rayon::join(
            || self.sum(groups.start..middle, 2 * limit, len, term),
            || self.sum(middle..groups.end, 2 * limit, len, term),
        );
        let mut sum = first?;
        sum.add(&second?);
        Ok(sum)
    }

    /// The matrix `Σ Y Yᵀ` itself, if that costs less than `columns` products of it with a vector.
    pub(super) fn gram_if_cheaper(
        &self,
        size: usize,
        columns: usize,
        peers: &dyn AllReduce,
    ) -> Result<Option<Array2<f64>>> {
        let pairs = self.starts.windows(2).map(|group| f64::from(group[1] - group[0]).powi(2) / 2.0).sum();
        let (width, area) = (self.rows.ncols() as f64, (size as f64).powi(2));
        let mut counts = [self.rows.len() as f64, self.len() as f64 * width, pairs];
        peers.sum(&mut counts)?;
        let [values, rows, pairs] = counts;
        let (by_rows, by_pairs) = (rows * area / 2.0, PAIR_COST * pairs * width);
        if size > MAX_SIDE
            || by_rows.min(by_pairs) + area * columns as f64 > PRODUCT_COST * values * columns as f64
        {
            return Ok(None);
        }
        let term = |groups| {
            if by_rows < by_pairs {
                self.gram_by_rows(size, groups)
            } else {
                self.gram_by_pairs(size, groups)
            }
        };
        let mut upper = self.sum(0..self.len(), TASK_VALUES, 2 * size * size, &term)?;
        peers.sum(upper.values_mut())?;
        let upper = upper.values();
        Ok(Some(Array2::from_shape_fn((size, size), |(row, column)| {
            upper[row.min(column) * size + row.max(column)]
        })))
    }

    /// The upper triangle, from a few dense columns of the unfolding at a time.
    fn gram_by_rows(&self, size: usize, groups: Range<usize>) -> Result<Padded> {
        let (width, mut gram) = (self.rows.ncols(), Padded::zeros(size, size));
        let (count, values) = (PANEL_ROWS.div_ceil(width), self.rows.as_slice().contiguous()?);
        let mut panel = vec![0.0; count * width * size];
        for first in groups.clone().step_by(count) {
            panel.fill(0.0);
            for (group, dense) in (first..groups.end).zip(panel.chunks_exact_mut(width * size)) {
                let nodes = self.nodes(group..group + 1);
                for (&index, row) in
                    self.indices[nodes.clone()].iter().zip(values[nodes.start * width..].chunks_exact(width))
                {
                    row.iter()
                        .enumerate()
                        .for_each(|(column, &value)| dense[column * size + index as usize] = value);
                }
            }
            add_gram(
                &mut ArrayViewMut2::from_shape((size, size), gram.values_mut())?,
                &ArrayView2::from_shape((count * width, size), &panel)?,
            )?;
        }
        Ok(gram)
    }

    /// The same from each pair of nodes in a group, whose indices are ascending.
    fn gram_by_pairs(&self, size: usize, groups: Range<usize>) -> Result<Padded> {
        let (width, mut gram, values) =
            (self.rows.ncols(), Padded::zeros(size, size), self.rows.as_slice().contiguous()?);
        let row = |node: usize| &values[node * width..][..width];
        for nodes in groups.map(|group| self.nodes(group..group + 1)) {
            for first in nodes.clone() {
                let sums = gram.row_mut(self.indices[first]);
                for second in first..nodes.end {
                    sums[self.indices[second] as usize] +=
                        row(first).iter().zip(row(second)).map(|(a, b)| a * b).sum::<f64>();
                }
            }
        }
        Ok(gram)
    }

    fn part_of_product(&self, basis: &Padded, groups: Range<usize>) -> Result<Padded> {
        let nodes = self.nodes(groups.clone());
        let mut product = basis.zeros_like();
        if let (1, Some(values)) = (self.rows.ncols(), self.rows.as_slice()) {
            let mut sum = Padded::zeros(1, basis.width);
            fibres::run(
                self.fibres(groups, basis),
                Task::GramProduct { values: &values[nodes], sum: sum.values_mut(), product: &mut product },
            );
            return Ok(product);
        }
        for group in groups {
            let (mut picked, samples) = self.gather(group, basis)?;
            let projected = matmul(&samples.t(), &picked)?;
            set_product(&mut picked, &samples, &projected)?;
            for (&index, row) in self.indices[self.nodes(group..group + 1)]
                .iter()
                .zip(picked.as_slice().contiguous()?.chunks_exact(basis.width))
            {
                product.row_mut(index).iter_mut().zip(row).for_each(|(sum, term)| *sum += term);
            }
        }
        Ok(product)
    }

    /// `factorᵀ Y`, flattened, for every group.
    pub(super) fn project(&self, factor: &Array2<f64>) -> Result<Array2<f64>> {
        const BLOCK: usize = 64;
        let (count, rank, width) = (self.len(), factor.ncols(), self.rows.ncols());
        memory::check_fits("the projected samples", &[count, rank, width])?;
        let padded = Padded::new(factor, padded_width(rank));
        let mut out = Array2::zeros((count, rank * width));
        out.axis_chunks_iter_mut(Axis(0), BLOCK).into_par_iter().enumerate().try_for_each(
            |(block, mut out)| -> Result<()> {
                let groups = block * BLOCK..block * BLOCK + out.nrows();
                if let (1, Some(values)) = (width, self.rows.as_slice()) {
                    let mut sums = Padded::zeros(groups.len(), padded.width);
                    fibres::run(
                        self.fibres(groups.clone(), &padded),
                        Task::Project { values: &values[self.nodes(groups)], sums: sums.values_mut() },
                    );
                    out.assign(&sums.to_array(rank)?);
                    return Ok(());
                }
                for (group, row) in groups.zip(out.rows_mut()) {
                    let (picked, samples) = self.gather(group, &padded)?;
                    set_product(
                        &mut row.into_shape_with_order((rank, width))?,
                        &picked.slice(s![.., ..rank]).t(),
                        &samples,
                    )?;
                }
                Ok(())
            },
        )?;
        Ok(out)
    }
}
