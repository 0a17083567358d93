//! Updating a factor from its normal equations `X · gram = right_sides`.

use ndarray::{Array2, ArrayRef2, Zip};
use tensor_core::Result;
use tensor_core::linalg::{matmul, solve_gram};

/// Passes over the columns in one non-negative update, at most. They are cheap beside forming the equations.
const HALS_PASSES: usize = 3;
/// A non-negative entry is held this far above zero, relative to the largest, so that no column dies.
const FLOOR: f64 = 1e-16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Update {
    LeastSquares,
    /// Exact non-negative updates of one column at a time (HALS).
    NonNegative,
    /// Lee and Seung's rule, with negative right-hand sides moved to the denominator.
    Multiplicative,
}

impl Update {
    /// `gram` is symmetric, with both triangles filled.
    pub(crate) fn apply(
        self,
        factor: &mut ArrayRef2<f64>,
        gram: &ArrayRef2<f64>,
        right_sides: &ArrayRef2<f64>,
    ) -> Result<()> {
        match self {
            Self::LeastSquares => factor.assign(&solve_gram(gram, right_sides)?),
            Self::NonNegative => hals(factor, gram, right_sides),
            Self::Multiplicative => {
                let fitted = matmul(factor, gram)?;
                Zip::from(factor).and(&fitted).and(right_sides).for_each(|value, &fitted, &target| {
                    *value = (*value * target.max(0.0) / (fitted - target.min(0.0)).max(f64::MIN_POSITIVE))
                        .max(FLOOR);
                });
            }
        }
        Ok(())
    }
}

fn hals(factor: &mut ArrayRef2<f64>, gram: &ArrayRef2<f64>, right_sides: &ArrayRef2<f64>) {
    let rows = factor.nrows();
    let floor = FLOOR * factor.fold(0.0_f64, |largest, &value| largest.max(value));
    let mut transposed = Array2::from_shape_fn((factor.ncols(), rows), |(column, row)| factor[(row, column)]);
    let columns = transposed.as_slice_mut().unwrap_or_default();
    let mut slack = vec![0.0; rows];
    for _ in 0..HALS_PASSES {
        for (column, weights) in
            gram.rows().into_iter().enumerate().filter(|(column, weights)| weights[*column] > 0.0)
        {
            slack.iter_mut().zip(right_sides.column(column)).for_each(|(slack, target)| *slack = *target);
            for (other, &weight) in columns.chunks_exact(rows).zip(weights) {
                slack.iter_mut().zip(other).for_each(|(slack, value)| *slack -= weight * value);
            }
            let step = 1.0 / weights[column];
            columns[column * rows..]
                .iter_mut()
                .zip(&slack)
                .for_each(|(value, slack)| *value = (*value + step * slack).max(floor));
        }
    }
    factor.assign(&transposed.t());
}
