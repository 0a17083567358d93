//! Unfolding a tensor to a matrix, and folding it back.

use ndarray::{Array2, ArrayD, ArrayRef, ArrayRef2, Dimension, IxDyn};

use crate::{Error, Result};

/// The matrix whose columns are the fibres along `mode`, the other indices in C order.
///
/// This copies. [`mode_dot`](crate::mode_dot) and [`mode_inner`](crate::mode_inner) multiply by an unfolding without forming it.
pub fn unfold<D: Dimension>(tensor: &ArrayRef<f64, D>, mode: usize) -> Result<Array2<f64>> {
    Error::check_mode(mode, tensor.ndim())?;
    let moved = tensor.view().into_dyn().permuted_axes(mode_first(mode, tensor.ndim()));
    let columns: usize = moved.shape()[1..].iter().product();
    Ok(moved.as_standard_layout().into_owned().into_shape_with_order((tensor.shape()[mode], columns))?)
}

/// The tensor of the given shape whose unfolding along `mode` is `matrix`.
pub fn fold(matrix: &ArrayRef2<f64>, mode: usize, shape: &[usize]) -> Result<ArrayD<f64>> {
    Error::check_mode(mode, shape.len())?;
    let axes = mode_first(mode, shape.len());
    let moved: Vec<usize> = axes.iter().map(|&axis| shape[axis]).collect();
    Error::check_shape("the unfolding", matrix.shape(), &[moved[0], moved[1..].iter().product()])?;
    let tensor = matrix.to_shape(IxDyn(&moved))?.permuted_axes(inverse_permutation(&axes));
    Ok(tensor.as_standard_layout().into_owned())
}

fn mode_first(mode: usize, order: usize) -> Vec<usize> {
    std::iter::once(mode).chain((0..order).filter(|&axis| axis != mode)).collect()
}

pub(crate) fn inverse_permutation(axes: &[usize]) -> Vec<usize> {
    let mut inverse = vec![0; axes.len()];
    for (position, &axis) in axes.iter().enumerate() {
        inverse[axis] = position;
    }
    inverse
}
