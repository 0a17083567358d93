//! The spectral start from sampled entries: a sequentially truncated HOSVD on the tree.
//!
//! Modes are taken from last to first. Each factor comes from the Gram matrix of the samples as
//! projected so far, by subspace iteration. With a share p of the entries sampled, an entry's
//! product with itself is 1/p times too likely, so that part of the diagonal is scaled down by p.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, Axis, IxDyn, s};
use rayon::prelude::*;
use tensor_core::linalg::{eigh, matmul, qr, set_product};
use tensor_core::random::Stream;
use tensor_core::{AllReduce, Contiguous, Result, Tucker, TuckerRank, memory};

use super::Entries;
use super::tree::{Level, sum_over};
use crate::Operator;
use crate::kernels::fibres::{self, Fibres, Task};
use crate::kernels::{Padded, padded_width};

/// Columns carried beyond the rank, which make the iteration converge faster.
const OVERSAMPLING: usize = 4;
const MAX_ITERATIONS: usize = 15;
/// The iteration ends when the last eigenvalue kept changes by less than this share.
const SETTLED: f64 = 0.03;
/// Values that one task should handle, at least.
const TASK_VALUES: usize = 1 << 15;

/// The nodes of one level, grouped by parent, each with a row of projected samples.
struct Groups<'a> {
    starts: &'a [u32],
    indices: &'a [u32],
    rows: ArrayView2<'a, f64>,
}

pub(super) fn tucker(
    entries: &Entries,
    values: &[f64],
    ranks: &[usize],
    seed: u64,
    peers: &dyn AllReduce,
) -> Result<Tucker> {
    TuckerRank::new(ranks).check_sizes(&entries.shape)?;
    let mut share = [entries.gain()?];
    peers.sum(&mut share)?;
    let mut stream = Stream::new(seed, "spectral start");
    let mut rows = ndarray::CowArray::from(ArrayView2::from_shape((values.len(), 1), values)?);
    // For each node, the part of its row's squared norm that is its entries' products with themselves.
    let mut self_products: Option<Vec<f64>> = None;
    let mut factors = Vec::with_capacity(ranks.len());
    for (mode, level) in entries.tree.levels.iter().enumerate().rev() {
        let self_product = |node: usize| {
            self_products.as_ref().map_or_else(|| values[node] * values[node], |products| products[node])
        };
        let size = entries.shape[mode];
        let excess_of = |nodes: Range<usize>| {
            let mut sums = vec![0.0; size];
            nodes.for_each(|node| sums[level.indices[node] as usize] += self_product(node));
            Array1::from(sums) * (1.0 - share[0])
        };
        // Only the entries themselves belong to one span each.
        let mut excess = match self_products {
            None => sum_over(
                &entries.spans,
                &|spans| excess_of(spans.first().map_or(0..0, |span| span[mode].clone())),
                &|a, b| a + b,
            ),
            Some(_) => excess_of(0..level.indices.len()),
        };
        peers.sum(excess.as_slice_mut().contiguous()?)?;
        if mode == 0 {
            let unfolding = gather_first_mode(level, rows.view(), entries.shape[0], peers)?;
            let factor = leading_eigenvectors(&excess, ranks[0], &mut stream, |basis| {
                matmul(&unfolding, &matmul(&unfolding.t(), basis)?)
            })?;
            rows = matmul(&factor.t(), &unfolding)?.into();
            factors.push(factor);
            break;
        }
        let parents = &entries.tree.levels[mode - 1];
        let groups = Groups { starts: &parents.starts, indices: &level.indices, rows: rows.view() };
        let factor = leading_eigenvectors(&excess, ranks[mode], &mut stream, |basis| {
            let mut product = groups.gram_product(
                &Padded::new(basis, padded_width(basis.ncols())),
                0..parents.indices.len(),
                TASK_VALUES,
            )?;
            peers.sum(product.values_mut())?;
            product.to_array(basis.ncols())
        })?;
        let leverage = factor.map_axis(Axis(1), |row| row.dot(&row));
        let inherited = |parent| {
            parents
                .children(parent)
                .map(|node| self_product(node) * leverage[level.indices[node] as usize])
                .sum()
        };
        self_products =
            Some((0..parents.indices.len()).into_par_iter().with_min_len(1024).map(inherited).collect());
        rows = groups.project(&factor)?.into();
        factors.push(factor);
    }
    factors.reverse();
    Tucker::new(rows.into_owned().into_shape_with_order(IxDyn(ranks))?, factors)
}

/// The first mode's unfolding is dense and small, and every process gets all of it.
fn gather_first_mode(
    level: &Level,
    rows: ArrayView2<f64>,
    size: usize,
    peers: &dyn AllReduce,
) -> Result<Array2<f64>> {
    memory::check_fits("the projected samples", &[size, rows.ncols()])?;
    let mut unfolding = Array2::zeros((size, rows.ncols()));
    level
        .indices
        .iter()
        .zip(rows.rows())
        .for_each(|(&index, row)| unfolding.row_mut(index as usize).assign(&row));
    peers.sum(unfolding.as_slice_mut().contiguous()?)?;
    Ok(unfolding)
}

/// The leading eigenvectors of `G − diag(excess)`, from products with G.
fn leading_eigenvectors(
    excess: &Array1<f64>,
    rank: usize,
    stream: &mut Stream,
    multiply: impl Fn(&Array2<f64>) -> Result<Array2<f64>>,
) -> Result<Array2<f64>> {
    let size = excess.len();
    let width = (rank + OVERSAMPLING).next_multiple_of(4).min(size);
    let mut image = stream.gaussian((size, width));
    let (mut previous, mut iteration) = (0.0, 0);
    loop {
        let (basis, _) = qr(&image)?;
        image = multiply(&basis)? - &basis * &excess.view().insert_axis(Axis(1));
        let (values, rotation) = eigh(&matmul(&basis.t(), &image)?)?;
        let last = values[rank - 1];
        iteration += 1;
        if width == size
            || iteration == MAX_ITERATIONS
            || (last - previous).abs() <= SETTLED * last.abs().max(1e-12 * values[0])
        {
            return matmul(&basis, &rotation.slice(s![.., ..rank]));
        }
        previous = last;
    }
}

impl Groups<'_> {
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
    fn gram_product(&self, basis: &Padded, groups: Range<usize>, limit: usize) -> Result<Padded> {
        let nodes = self.nodes(groups.clone());
        if groups.len() > 1 && nodes.len() * self.rows.ncols() > limit.max(basis.values().len()) {
            let middle = groups.start + groups.len() / 2;
            let (first, second) = rayon::join(
                || self.gram_product(basis, groups.start..middle, 2 * limit),
                || self.gram_product(basis, middle..groups.end, 2 * limit),
            );
            let mut sum = first?;
            sum.add(&second?);
            return Ok(sum);
        }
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
    fn project(&self, factor: &Array2<f64>) -> Result<Array2<f64>> {
        const BLOCK: usize = 64;
        let (count, rank, width) = (self.starts.len() - 1, factor.ncols(), self.rows.ncols());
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
