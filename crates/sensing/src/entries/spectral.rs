//! The spectral start from sampled entries: a sequentially truncated HOSVD on the tree.
//!
//! Modes are taken from last to first. Each factor comes from the Gram matrix of the samples as
//! projected so far, by subspace iteration. With a share p of the entries sampled, an entry's
//! product with itself is 1/p times too likely, so that part of the diagonal is scaled down by p.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, Axis, IxDyn, s};
use rayon::prelude::*;
use tensor_core::linalg::{eigh, matmul, qr};
use tensor_core::random::Stream;
use tensor_core::{AllReduce, Contiguous, Result, Tucker, TuckerRank, memory};

use super::Entries;
use super::groups::Groups;
use super::tree::{Level, sum_over};
use crate::Operator;
use crate::kernels::{Padded, padded_width};

/// Columns carried beyond the rank, which make the iteration converge faster.
const OVERSAMPLING: usize = 4;
const MAX_ITERATIONS: usize = 15;
const USUAL_ITERATIONS: usize = 5;
/// The iteration ends when the last eigenvalue kept changes by less than this share.
const SETTLED: f64 = 0.03;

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
        let gram = groups.gram_if_cheaper(size, USUAL_ITERATIONS * (ranks[mode] + OVERSAMPLING), peers)?;
        let factor = leading_eigenvectors(&excess, ranks[mode], &mut stream, |basis| {
            if let Some(gram) = &gram {
                return matmul(gram, basis);
            }
            let mut product = groups.gram_product(&Padded::new(basis, padded_width(basis.ncols())))?;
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
