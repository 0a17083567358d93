//! Non-negative least squares for many pixels, by block principal pivoting (Kim and Park, 2011).

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use ndarray::{Array2, Axis};
use rayon::prelude::*;
use tensor_core::linalg::{gram, matmul, solve_gram};
use tensor_core::{Contiguous, Result};

const BLOCK: usize = 2048;
/// Exchanges of all the wrong materials at once, before only the last is exchanged, which cannot cycle.
const FULL_EXCHANGES: usize = 6;
const MAX_EXCHANGES: usize = 200;

/// A row of amounts of the `vertices`' columns for each row of `pixels`.
pub(super) fn solve(vertices: &Array2<f64>, pixels: &Array2<f64>) -> Result<Array2<f64>> {
    let (products, count) = (gram(vertices), vertices.ncols());
    let mut amounts = matmul(pixels, vertices)?.as_standard_layout().into_owned();
    amounts.as_slice_mut().contiguous()?.par_chunks_mut(BLOCK * count).try_for_each(
        |block| -> Result<()> {
            let (mut solvers, mut found) = (HashMap::new(), vec![0.0; count]);
            for right_side in block.chunks_exact_mut(count) {
                let mut present = u64::MAX >> (64 - count);
                for exchange in 0..MAX_EXCHANGES {
                    let solver: &Vec<f64> = match solvers.entry(present) {
                        Entry::Occupied(known) => known.into_mut(),
                        Entry::Vacant(slot) => slot.insert(solver_for(&products, present)?),
                    };
                    let mut wrong = 0_u64;
                    for (material, (value, row)) in
                        found.iter_mut().zip(solver.chunks_exact(count)).enumerate()
                    {
                        *value = row.iter().zip(&*right_side).map(|(a, b)| a * b).sum();
                        wrong |= u64::from(*value < -1e-12 * right_side[material].abs()) << material;
                    }
                    if wrong == 0 {
                        break;
                    }
                    present ^= if exchange < FULL_EXCHANGES { wrong } else { 1 << wrong.ilog2() };
                }
                for (material, (amount, value)) in right_side.iter_mut().zip(&found).enumerate() {
                    *amount = if present >> material & 1 == 1 { value.max(0.0) } else { 0.0 };
                }
            }
            Ok(())
        },
    )?;
    Ok(amounts)
}

/// The matrix that takes a right-hand side to the amounts of the materials that are `present`, and to the gradient of the others.
fn solver_for(products: &Array2<f64>, present: u64) -> Result<Vec<f64>> {
    let identity = Array2::<f64>::eye(products.nrows());
    let kept: Vec<usize> = (0..products.nrows()).filter(|material| present >> material & 1 == 1).collect();
    let mut solver = -&identity;
    if !kept.is_empty() {
        let inverse = solve_gram(
            &products.select(Axis(0), &kept).select(Axis(1), &kept),
            &identity.select(Axis(1), &kept),
        )?;
        solver += &matmul(&products.select(Axis(1), &kept), &inverse.t())?;
        kept.iter().zip(inverse.columns()).for_each(|(&material, row)| solver.row_mut(material).assign(&row));
    }
    Ok(solver.iter().copied().collect())
}
