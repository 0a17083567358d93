//! Solving for the rows of a factor, each from its own normal equations and its neighbours.

use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use rayon::prelude::*;
use tensor_core::Result;
use tensor_core::linalg::Cholesky;

use crate::update::Update;

/// Gauss–Seidel passes over rows that smoothness ties together, alternately forward and backward.
const SMOOTHING_PASSES: usize = 4;

/// The weights on `‖row‖²` and on `‖row − neighbour‖²`.
#[derive(Clone, Copy)]
pub(super) struct Penalty {
    pub(super) ridge: f64,
    pub(super) smoothness: f64,
}

impl Penalty {
    pub(super) fn times(self, factor: f64) -> Self {
        Self { ridge: factor * self.ridge, smoothness: factor * self.smoothness }
    }

    /// The penalty on each column of a factor.
    pub(super) fn of_columns(self, factor: &ndarray::ArrayRef2<f64>) -> Array1<f64> {
        let mut costs = crate::terms::column_energies(factor) * self.ridge;
        if self.smoothness > 0.0 {
            costs.scaled_add(
                self.smoothness,
                &crate::terms::column_energies(&(&factor.slice(s![1.., ..]) - &factor.slice(s![..-1, ..]))),
            );
        }
        costs
    }
}

enum System {
    Factored(Cholesky),
    /// For non-negative rows, and singular ones.
    Full(Array2<f64>),
}

/// Updates the rows from `first` on, one for each of the `equations`.
pub(super) fn solve(
    factor: &mut Array2<f64>,
    first: usize,
    mut equations: ndarray::Array3<f64>,
    penalty: Penalty,
    update: Update,
) -> Result<()> {
    let (size, unknowns) = factor.dim();
    let neighbours =
        |row: usize| [row.checked_sub(1), Some(row + 1).filter(|&next| next < size)].into_iter().flatten();
    let tasks =
        equations.outer_iter_mut().into_par_iter().enumerate().with_min_len((1 << 18) / unknowns.pow(3) + 1);
    let systems: Vec<System> = tasks
        .map(|(offset, mut equations)| {
            let mut gram = equations.slice_mut(s![..unknowns, ..unknowns]);
            let shift = penalty.ridge + penalty.smoothness * neighbours(first + offset).count() as f64;
            gram.diag_mut().mapv_inplace(|value| value + shift);
            let factored = if update == Update::LeastSquares { Cholesky::new(&gram) } else { None };
            factored.map_or_else(|| System::Full(mirrored(gram.view())), System::Factored)
        })
        .collect();
    for pass in 0..if penalty.smoothness > 0.0 { SMOOTHING_PASSES } else { 1 } {
        for step in 0..systems.len() {
            let offset = if pass % 2 == 0 { step } else { systems.len() - 1 - step };
            let (row, mut right_side) =
                (first + offset, equations.slice(s![offset, ..unknowns, unknowns]).to_owned());
            neighbours(row)
                .for_each(|neighbour| right_side.scaled_add(penalty.smoothness, &factor.row(neighbour)));
            match &systems[offset] {
                System::Factored(cholesky) => factor.row_mut(row).assign(&cholesky.solve(&right_side)?),
                System::Full(gram) => update.apply(
                    &mut factor.slice_mut(s![row..=row, ..]),
                    gram,
                    &right_side.insert_axis(Axis(0)),
                )?,
            }
        }
    }
    Ok(())
}

fn mirrored(upper: ArrayView2<f64>) -> Array2<f64> {
    Array2::from_shape_fn(upper.dim(), |(row, column)| upper[(row.min(column), row.max(column))])
}
