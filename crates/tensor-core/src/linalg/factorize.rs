//! QR, singular value and symmetric eigenvalue decompositions.

use ndarray::{Array1, Array2, ArrayRef2, s};

use super::{Scalar, adjoint, backend, matmul};
use crate::{Error, Result};

/// A thin singular value decomposition, `left · diag(values) · rightᴴ`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Svd<T> {
    /// Left singular vectors, as columns.
    pub left: Array2<T>,
    /// Singular values, largest first.
    pub values: Array1<f64>,
    /// Right singular vectors, as columns.
    pub right: Array2<T>,
}

/// The thin QR decomposition whose R has a real, non-negative diagonal.
///
/// That choice makes Q a continuous function of a full-rank input, which retractions rely on.
pub fn qr<T: Scalar>(matrix: &ArrayRef2<T>) -> Result<(Array2<T>, Array2<T>)> {
    if let Some(parts) = T::small_qr(matrix.view()) {
        return Ok(parts);
    }
    let what = "QR decomposition";
    let (scaled, scale) = normalized(what, matrix)?;
    let (mut q, mut r) = T::thin_qr(scaled.view()).ok_or(Error::Factorization { what })?;
    for index in 0..r.nrows() {
        let pivot = r[(index, index)];
        let phase = if pivot.abs() > f64::MIN_POSITIVE { pivot / pivot.abs().into() } else { T::one() };
        q.column_mut(index).mapv_inplace(|value| value * phase);
        r.row_mut(index).mapv_inplace(|value| value * phase.conj() * scale.into());
    }
    Ok((q, r))
}

/// The thin singular value decomposition.
pub fn svd<T: Scalar>(matrix: &ArrayRef2<T>) -> Result<Svd<T>> {
    let what = "singular value decomposition";
    let (scaled, scale) = normalized(what, matrix)?;
    let (left, values, right) = T::thin_svd(scaled.view()).ok_or(Error::Factorization { what })?;
    Ok(Svd { left, values: values * scale, right })
}

/// The eigenvalues of a symmetric matrix, largest first, and its eigenvectors as columns.
pub fn eigh(matrix: &ArrayRef2<f64>) -> Result<(Array1<f64>, Array2<f64>)> {
    let what = "eigenvalue decomposition";
    Error::check_shape("the symmetric matrix", matrix.shape(), &[matrix.nrows(); 2])?;
    let (scaled, scale) = normalized(what, matrix)?;
    let (values, vectors) = backend::eigh(scaled.view()).ok_or(Error::Factorization { what })?;
    let descending = values.iter().rev().map(|value| value * scale).collect();
    Ok((descending, vectors.slice(s![.., ..;-1]).as_standard_layout().into_owned()))
}

/// The eigenvectors of a square matrix, as columns. A complex pair gives its real and imaginary
/// parts, which span the same plane.
pub fn real_eigenvectors(matrix: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    let what = "eigenvalue decomposition";
    Error::check_shape("the square matrix", matrix.shape(), &[matrix.nrows(); 2])?;
    let (values, vectors) =
        backend::eig(normalized(what, matrix)?.0.view()).ok_or(Error::Factorization { what })?;
    Ok(Array2::from_shape_fn(vectors.dim(), |index| {
        if values[index.1].im < 0.0 { vectors[index].im } else { vectors[index].re }
    }))
}

/// The pseudo-inverse, with singular values up to `cutoff` times the largest taken as zero.
pub fn pseudo_inverse<T: Scalar>(matrix: &ArrayRef2<T>, cutoff: f64) -> Result<Array2<T>> {
    let Svd { left, values, mut right } = svd(matrix)?;
    let floor = (cutoff * values[0]).max(f64::MIN_POSITIVE);
    for (mut column, &value) in right.columns_mut().into_iter().zip(&values) {
        let inverse = if value > floor { 1.0 / value } else { 0.0 };
        column.mapv_inplace(|entry| entry * inverse.into());
    }
    matmul(&right, &adjoint(&left))
}

/// Divides by a power of two near the largest entry, so that no back end's thresholds see the data's units.
fn normalized<T: Scalar>(what: &'static str, matrix: &ArrayRef2<T>) -> Result<(Array2<T>, f64)> {
    Error::check_not_empty(matrix.shape())?;
    let (largest, finite) = matrix.fold((0.0_f64, true), |(largest, finite), value| {
        (largest.max(value.l1_norm()), finite & value.is_finite())
    });
    if !finite {
        return Err(Error::Factorization { what });
    }
    let scale = if largest.is_normal() { largest.log2().floor().exp2() } else { 1.0 };
    let inverse: T = (1.0 / scale).into();
    Ok((matrix.mapv(|value| value * inverse), scale))
}
