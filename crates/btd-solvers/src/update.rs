//! Updating a factor from its normal equations `X · gram = right_sides`.

use ndarray::{ArrayRef2, ArrayView2, ArrayViewMut2, Axis, Zip};
use pulp::Arch;
use tensor_core::Result;
use tensor_core::linalg::{matmul, set_product, solve_gram};

/// Passes over the columns in one non-negative update, at most. They are cheap beside forming the equations.
const HALS_PASSES: usize = 3;
/// Columns that share one product.
const GROUP: usize = 4;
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

/// One product gives what the other columns leave for a few columns, which are then updated in turn.
fn hals(factor: &mut ArrayRef2<f64>, gram: &ArrayRef2<f64>, right_sides: &ArrayRef2<f64>) -> Result<()> {
    let rows = factor.nrows();
    let floor = FLOOR * factor.fold(0.0, |largest, &value| if value > largest { value } else { largest });
    let (mut columns, targets) = (transposed(factor), transposed(right_sides));
    let mut fitted = vec![0.0; GROUP * rows];
    for _ in 0..HALS_PASSES {
        for (group, weights) in gram.axis_chunks_iter(Axis(0), GROUP).enumerate() {
            let (first, count) = (group * GROUP, weights.nrows());
            let (fitted, own) = (&mut fitted[..count * rows], first * rows..(first + count) * rows);
            set_product(
                &mut ArrayViewMut2::from_shape((count, rows), &mut *fitted)?,
                &weights,
                &ArrayView2::from_shape((gram.nrows(), rows), &columns)?,
            )?;
            let weights = weights.split_at(Axis(1), first).1;
            Arch::new().dispatch(
                #[inline(always)]
                || update_group(&mut columns[own.clone()], &targets[own], fitted, weights, floor),
            );
        }
    }
    factor.assign(&ArrayView2::from_shape((gram.nrows(), rows), &columns)?.t());
    Ok(())
}

#[inline(always)]
fn update_group(
    columns: &mut [f64],
    targets: &[f64],
    mut fitted: &mut [f64],
    weights: ArrayView2<f64>,
    floor: f64,
) {
    let rows = columns.len() / weights.nrows();
    for (index, (column, targets)) in
        columns.chunks_exact_mut(rows).zip(targets.chunks_exact(rows)).enumerate()
    {
        let (own, later) = fitted.split_at_mut(rows);
        if weights[(index, index)] > 0.0 {
            let step = weights[(index, index)].recip();
            for ((value, target), own) in column.iter_mut().zip(targets).zip(&mut *own) {
                let free = *value + step * (target - *own);
                let new = if free > floor { free } else { floor };
                (*own, *value) = (new - *value, new);
            }
            for (other, fitted) in (index + 1..).zip(later.chunks_exact_mut(rows)) {
                let weight = weights[(other, index)];
                fitted.iter_mut().zip(&*own).for_each(|(fitted, change)| *fitted += weight * change);
            }
        }
        fitted = later;
    }
}

/// Column after column.
fn transposed(matrix: &ArrayRef2<f64>) -> Vec<f64> {
    let mut values = Vec::with_capacity(matrix.len());
    matrix.columns().into_iter().for_each(|column| values.extend((0..column.len()).map(|row| column[row])));
    values
}
