//! Updating a factor from its normal equations `X · gram = right_sides`.

use ndarray::{Array2, ArrayRef2, Axis, Zip};
use tensor_core::Result;
use tensor_core::linalg::{matmul, set_product, solve_gram};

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
            Self::NonNegative => hals(factor, gram, right_sides)?,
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

fn hals(factor: &mut ArrayRef2<f64>, gram: &ArrayRef2<f64>, right_sides: &ArrayRef2<f64>) -> Result<()> {
    let rows = factor.nrows();
    let floor = FLOOR * factor.fold(0.0_f64, |largest, &value| largest.max(value));
    let mut transposed = Array2::from_shape_fn((factor.ncols(), rows), |(column, row)| factor[(row, column)]);
    let targets = right_sides.t().as_standard_layout().into_owned();
    let mut fitted = Array2::zeros((1, rows));
    for _ in 0..HALS_PASSES {
        for (column, weights) in gram
            .axis_chunks_iter(Axis(0), 1)
            .enumerate()
            .filter(|(column, weights)| weights[(0, *column)] > 0.0)
        {
            set_product(&mut fitted, &weights, &transposed)?;
            let step = 1.0 / weights[(0, column)];
            Zip::from(transposed.row_mut(column)).and(targets.row(column)).and(fitted.row(0)).for_each(
                move |value, target, fitted| {
                    *value = (*value + step * (target - fitted)).max(floor);
                },
            );
        }
    }
    factor.assign(&transposed.t());
    Ok(())
}
