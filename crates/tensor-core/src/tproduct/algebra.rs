//! Product, transpose, identity and inverse.

use ndarray::{Array3, ArrayRef3};

use super::FourierSlices;
use crate::{Error, Result};

/// The t-product of an n₁ × r × n₃ tensor and an r × n₂ × n₃ tensor.
pub fn tprod(left: &ArrayRef3<f64>, right: &ArrayRef3<f64>) -> Result<Array3<f64>> {
    FourierSlices::new(left)?.product(&FourierSlices::new(right)?)?.to_tensor()
}

/// The t-transpose: every frontal slice is transposed, and all but the first are put in reverse order.
pub fn ttranspose(tensor: &ArrayRef3<f64>) -> Array3<f64> {
    let (rows, columns, tube) = tensor.dim();
    Array3::from_shape_fn((columns, rows, tube), |(column, row, depth)| {
        tensor[(row, column, (tube - depth) % tube)]
    })
}

/// The identity of the t-product, `size` × `size` × `tube_len`.
pub fn tidentity(size: usize, tube_len: usize) -> Array3<f64> {
    Array3::from_shape_fn((size, size, tube_len), |(row, column, depth)| {
        f64::from(row == column && depth == 0)
    })
}

/// The inverse under the t-product. Fails if a Fourier slice is singular to working precision.
pub fn tinverse(tensor: &ArrayRef3<f64>) -> Result<Array3<f64>> {
    let (size, _, tube) = tensor.dim();
    Error::check_shape("the tensor to invert", tensor.shape(), &[size, size, tube])?;
    let (left, values, right) = FourierSlices::new(tensor)?.svd(size)?;
    let floor =
        values.fold(0.0_f64, |largest, &value| largest.max(value)) * f64::EPSILON * (size * tube) as f64;
    if values.iter().any(|&value| value <= floor) {
        return Err(Error::Singular { what: "the tensor to invert" });
    }
    right.scale_columns(&values.recip())?.product(&left.transpose())?.to_tensor()
}
