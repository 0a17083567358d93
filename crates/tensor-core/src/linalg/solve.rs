//! Linear systems with a Gram matrix, and least squares.

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, Axis};
use pulp::{Arch, Simd, WithSimd};

use super::{backend, gram, kernels, matmul, pseudo_inverse, vector::simd_dot};
use crate::{Contiguous, Error, Result};

/// A pivot below this share of its diagonal entry is rounding error: the matrix is singular.
const SINGULAR: f64 = 1e-13;

/// The factor R of a positive definite matrix RᵀR.
#[derive(Clone, Debug)]
pub struct Cholesky {
    /// Row-major; only the upper triangle has meaning.
    upper: Array2<f64>,
}

impl Cholesky {
    /// Factors the matrix whose upper triangle is given. `None` if it is not square or not
    /// numerically positive definite.
    pub fn new(matrix: &ArrayRef2<f64>) -> Option<Self> {
        let mut values = Vec::with_capacity(matrix.len());
        for row in matrix.rows() {
            match row.to_slice() {
                Some(row) => values.extend_from_slice(row),
                None => values.extend(row),
            }
        }
        let mut upper = Array2::from_shape_vec(matrix.dim(), values).ok()?;
        let factored = matrix.is_square()
            && !matrix.is_empty()
            && kernels::cholesky_upper(upper.as_slice_mut()?, matrix.nrows())
                .unwrap_or_else(|| backend::cholesky_upper(upper.view_mut()));
        let sound = |(pivot, entry): (&f64, &f64)| pivot * pivot > SINGULAR * entry;
        (factored && upper.diag().iter().zip(matrix.diag()).all(sound)).then_some(Self { upper })
    }

    /// Solves RᵀR x = b.
    pub fn solve(&self, right_side: &ArrayRef1<f64>) -> Result<Array1<f64>> {
        let size = self.upper.nrows();
        Error::check_shape("the right-hand side", right_side.shape(), &[size])?;
        let mut solution = right_side.to_vec();
        Arch::new()
            .dispatch(Substitution { upper: self.upper.as_slice().contiguous()?, values: &mut solution });
        Ok(solution.into())
    }
}

/// Forward substitution with Rᵀ, then back substitution with R. Both read R by rows.
struct Substitution<'a> {
    upper: &'a [f64],
    values: &'a mut [f64],
}

impl WithSimd for Substitution<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (rows, values) = (self.upper.chunks_exact(self.values.len()).enumerate(), self.values);
        for (index, row) in rows.clone() {
            let value = values[index] * row[index].recip();
            values[index] = value;
            for (later, entry) in values[index + 1..].iter_mut().zip(&row[index + 1..]) {
                *later -= value * entry;
            }
        }
        for (index, row) in rows.rev() {
            values[index] = (values[index] - simd_dot(simd, &row[index + 1..], &values[index + 1..]))
                * row[index].recip();
        }
    }
}

/// Solves `X · gram = right_sides` for a positive semi-definite `gram`, of which only the upper
/// triangle is read. Where `gram` is singular, each row of X is the solution of least norm.
pub fn solve_gram(gram: &ArrayRef2<f64>, right_sides: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    let size = right_sides.ncols();
    Error::check_shape("the Gram matrix", gram.shape(), &[size, size])?;
    let Some(cholesky) = Cholesky::new(gram) else {
        let full =
            Array2::from_shape_fn((size, size), |(row, column)| gram[(row.min(column), row.max(column))]);
        return matmul(right_sides, &pseudo_inverse(&full, SINGULAR)?);
    };
    let mut solution = right_sides.as_standard_layout().into_owned();
    let upper = cholesky.upper.as_slice().contiguous()?;
    for values in solution.as_slice_mut().contiguous()?.chunks_exact_mut(size) {
        Arch::new().dispatch(Substitution { upper, values });
    }
    Ok(solution)
}

/// The x of least norm that minimizes ‖design · x − target‖.
///
/// It solves the normal equations, so the design's condition number should be below about 1e6.
pub fn least_squares(design: &ArrayRef2<f64>, target: &ArrayRef1<f64>) -> Result<Array1<f64>> {
    let projected = matmul(&target.view().insert_axis(Axis(0)), design)?;
    Ok(solve_gram(&gram(design), &projected)?.remove_axis(Axis(0)))
}
