//! The t-SVD and T-QR, and the quantities read from singular values.

use ndarray::{Array2, Array3, ArrayRef3, Axis};

use super::FourierSlices;
use crate::linalg::norm;
use crate::{Error, Result, Tubal};

/// A thin t-SVD, `u ∗ s ∗ vᵀ`, with k = min(n₁, n₂).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tsvd {
    /// n₁ × k × n₃, orthonormal under the t-product.
    pub u: Array3<f64>,
    /// k × k × n₃. Every frontal slice is diagonal, and the tubes are in descending order of norm.
    pub s: Array3<f64>,
    /// n₂ × k × n₃, orthonormal under the t-product.
    pub v: Array3<f64>,
}

fn transform(tensor: &ArrayRef3<f64>) -> Result<FourierSlices> {
    Error::check_finite("the tensor", tensor)?;
    FourierSlices::new(tensor)
}

fn full_rank(tensor: &ArrayRef3<f64>) -> usize {
    tensor.dim().0.min(tensor.dim().1)
}

/// The thin t-SVD.
pub fn tsvd(tensor: &ArrayRef3<f64>) -> Result<Tsvd> {
    let rank = full_rank(tensor);
    let (left, values, right) = transform(tensor)?.svd(rank)?;
    let diagonal = Array3::from_shape_fn((values.nrows(), rank, rank), |(frequency, row, column)| {
        if row == column { values[(frequency, row)] } else { 0.0 }.into()
    });
    let s = FourierSlices::from_slices(diagonal, tensor.dim().2)?.to_tensor()?;
    Ok(Tsvd { u: left.to_tensor()?, s, v: right.to_tensor()? })
}

/// The best approximation of tubal rank `rank`. Its left factor is orthonormal.
pub fn truncated_tsvd(tensor: &ArrayRef3<f64>, rank: usize) -> Result<Tubal> {
    let (left, values, right) = transform(tensor)?.svd(rank)?;
    Tubal::new(left.to_tensor()?, right.scale_columns(&values)?.transpose().to_tensor()?)
}

/// The thin T-QR: Q is orthonormal under the t-product, and R's frontal slices are upper triangular.
pub fn tqr(tensor: &ArrayRef3<f64>) -> Result<(Array3<f64>, Array3<f64>)> {
    let (q, r) = transform(tensor)?.qr()?;
    Ok((q.to_tensor()?, r.to_tensor()?))
}

/// The singular values of the Fourier slices, and the largest of them.
fn singular_values(tensor: &ArrayRef3<f64>) -> Result<(Array2<f64>, f64)> {
    let (_, values, _) = transform(tensor)?.svd(full_rank(tensor))?;
    let largest = values.fold(0.0_f64, |largest, &value| largest.max(value));
    Ok((values, largest))
}

/// The largest singular value of any Fourier slice, which is the norm of the block-circulant matrix.
pub fn spectral_norm(tensor: &ArrayRef3<f64>) -> Result<f64> {
    Ok(singular_values(tensor)?.1)
}

/// The largest rank of any Fourier slice. Singular values up to `tolerance` times the spectral norm count as zero.
pub fn tubal_rank(tensor: &ArrayRef3<f64>, tolerance: f64) -> Result<usize> {
    let (values, largest) = singular_values(tensor)?;
    Ok(values
        .columns()
        .into_iter()
        .filter(|tube| tube.iter().any(|&value| value > tolerance * largest))
        .count())
}

/// The spectral norm over the smallest singular value that is above `tolerance` times it.
/// It is infinite for the zero tensor.
pub fn condition_number(tensor: &ArrayRef3<f64>, tolerance: f64) -> Result<f64> {
    let (values, largest) = singular_values(tensor)?;
    let smallest = values.iter().copied().filter(|&value| value > tolerance * largest).reduce(f64::min);
    Ok(smallest.map_or(f64::INFINITY, |smallest| largest / smallest))
}

/// The incoherence of the lateral slices: the least μ with `‖X[:, i, :]‖_F ≤ μ √(r / n₂) ‖X‖` for every i,
/// where r is the [`tubal_rank`] at this tolerance and `‖X‖` the [`spectral_norm`].
///
/// It is at most 1 when the slices share the energy equally, and reaches `√n₂` when one has it all. Recovery
/// from local measurements needs it small. It is 0 for the zero tensor.
pub fn incoherence(tensor: &ArrayRef3<f64>, tolerance: f64) -> Result<f64> {
    let even =
        (tubal_rank(tensor, tolerance)? as f64 / tensor.dim().1 as f64).sqrt() * spectral_norm(tensor)?;
    let heaviest = tensor.axis_iter(Axis(1)).map(|slice| norm(&slice)).fold(0.0, f64::max);
    Ok(if even > 0.0 { heaviest / even } else { 0.0 })
}
