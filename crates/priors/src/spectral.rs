//! The few spectra that span a cube.

use ndarray::{Array1, Array2, ArrayD, ArrayView2, Axis};
use operators::Map;
use rayon::prelude::*;
use tensor_core::linalg::{eigh, gram};
use tensor_core::{Contiguous, Result};

/// Pixels in one task of the second moments.
const TASK_PIXELS: usize = 2048;

/// The mean of each product of two bands.
pub(crate) fn second_moments(cube: &ArrayD<f32>) -> Result<Array2<f64>> {
    let bands = cube.shape()[cube.ndim() - 1];
    let pixels = ArrayView2::from_shape((cube.len() / bands, bands), cube.as_slice().contiguous()?)?;
    let tasks: Vec<_> = pixels.axis_chunks_iter(Axis(0), TASK_PIXELS.max(16 * bands)).collect();
    let parts: Vec<_> = tasks.par_iter().map(|pixels| gram(&pixels.mapv(f64::from))).collect();
    Ok(parts.iter().fold(Array2::zeros((bands, bands)), |sum, part| sum + part) / pixels.nrows() as f64)
}

/// The eigenvalues, largest first, and the eigenvectors as columns. Each has a sum of zero or more, so that nearby
/// matrices give nearby vectors.
pub(crate) fn principal_axes(moments: &Array2<f64>) -> Result<(Array1<f64>, Array2<f64>)> {
    let (values, mut vectors) = eigh(moments)?;
    vectors.columns_mut().into_iter().for_each(|mut vector| vector *= vector.sum().signum());
    Ok((values.mapv(|value| value.max(0.0)), vectors))
}

/// The map that multiplies the last mode of tensors of this shape by the matrix.
pub(crate) fn mixing(shape: &[usize], matrix: &Array2<f64>) -> Result<Map<'static, f32>> {
    Map::identity(shape)?.mode_product(shape.len() - 1, &matrix.mapv(|value| value as f32))
}

pub(crate) fn mixed(tensor: &ArrayD<f32>, matrix: &Array2<f64>) -> Result<ArrayD<f32>> {
    mixing(tensor.shape(), matrix)?.apply(tensor)
}
