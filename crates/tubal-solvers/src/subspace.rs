//! Operations on the span of a tubal factor.

use ndarray::{Array3, ArrayRef3, s};
use tensor_core::random::Stream;
use tensor_core::tproduct::{FourierSlices, spectral_norm, tprod, tqr, ttranspose};
use tensor_core::{Error, Factored, Result, Tubal};

/// The sine of the largest principal angle between the spans of two n₁ × r × n₃ tensors:
/// `‖(I − U ∗ Uᵀ) ∗ W‖` for orthonormal bases U and W of them. It is 0 for equal spans, and at most 1.
pub fn subspace_distance(first: &ArrayRef3<f64>, second: &ArrayRef3<f64>) -> Result<f64> {
    Error::check_shape("the second basis", second.shape(), first.shape())?;
    let (first, second) = (tqr(first)?.0, tqr(second)?.0);
    spectral_norm(&(tprod(&first, &tprod(&ttranspose(&first), &second)?)? - second))
}

/// `(gain · G + shift · I)⁻¹` for a positive semi-definite G, and G's largest eigenvalue.
/// A slice that is singular beside the largest is damped rather than inverted.
pub(crate) fn damped_inverse(gram: &FourierSlices, gain: f64, shift: f64) -> Result<(FourierSlices, f64)> {
    let (vectors, values, _) = gram.svd(gram.shape()[0])?;
    let largest = values.fold(0.0_f64, |largest, &value| largest.max(value));
    let inverses = values
        .mapv(|value| gain * (value + 1e-14 * largest) + shift)
        .mapv(|value| if value > 0.0 { 1.0 / value } else { 0.0 });
    Ok((vectors.clone().scale_columns(&inverses)?.product(&vectors.transpose())?, largest))
}

/// The caller's starting model as U, S and V of its t-SVD at the given rank. Where its own rank is
/// lower, random directions with singular values of zero are added.
pub(crate) fn adopt(
    start: &Tubal,
    shape: &[usize],
    rank: usize,
    seed: u64,
) -> Result<(FourierSlices, ndarray::Array2<f64>, FourierSlices)> {
    Error::check_shape("the starting model", &start.shape(), shape)?;
    Error::check_finite("the starting model", start.left())?;
    Error::check_finite("the starting model", start.right())?;
    let (held, mut stream) = (start.rank(), Stream::new(seed, "added directions"));
    let mut widen = |factor: &ArrayRef3<f64>| {
        let mut wide: Array3<f64> = stream.gaussian((factor.dim().0, held.max(rank), shape[2]));
        wide.slice_mut(s![.., ..held, ..]).assign(factor);
        let (basis, triangle) = FourierSlices::new(&wide)?.qr()?;
        Ok::<_, Error>((
            basis,
            FourierSlices::from_slices(triangle.slices().slice(s![.., .., ..held]).to_owned(), shape[2])?,
        ))
    };
    let ((left, left_part), (right, right_part)) = (widen(start.left())?, widen(&ttranspose(start.right()))?);
    let (left_rotation, values, right_rotation) = left_part.product(&right_part.transpose())?.svd(rank)?;
    Ok((left.product(&left_rotation)?, values, right.product(&right_rotation)?))
}
