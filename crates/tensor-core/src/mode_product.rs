//! Products along one mode, computed on the tensor as it lies in memory.

use std::cmp::Reverse;

use ndarray::{
    Array2, ArrayD, ArrayRef, ArrayRef2, ArrayView2, ArrayView3, ArrayViewD, ArrayViewMut3, Axis, CowArray,
    Dimension,
};
use rayon::prelude::*;

use crate::linalg::{self, Write, parallel_product};
use crate::unfold::inverse_permutation;
use crate::{Contiguous, Error, Result, memory};

/// Elements that one task should read, at least.
const TASK_ELEMENTS: usize = 1 << 17;

/// The axes from slowest to fastest in memory.
fn memory_order(tensor: &ArrayViewD<f64>) -> Vec<usize> {
    let mut axes: Vec<usize> = (0..tensor.ndim()).collect();
    axes.sort_by_key(|&axis| Reverse(tensor.strides()[axis].unsigned_abs()));
    axes
}

/// A tensor in C order as (slower axes) × `mode` × (faster axes).
fn around_mode<'a>(tensor: &ArrayViewD<'a, f64>, mode: usize) -> Result<ArrayView3<'a, f64>> {
    let shape = tensor.shape();
    let blocks = (shape[..mode].iter().product(), shape[mode], shape[mode + 1..].iter().product());
    Ok(ArrayView3::from_shape(blocks, tensor.to_slice().contiguous()?)?)
}

/// The mode product `tensor ×ₖ matrix`: every fibre along `mode` is multiplied by `matrix`.
///
/// A contiguous tensor, in any order of axes, is not copied, and the result has the same order.
pub fn mode_dot<D: Dimension>(
    tensor: &ArrayRef<f64, D>,
    matrix: &ArrayRef2<f64>,
    mode: usize,
) -> Result<ArrayD<f64>> {
    mode_dot_view(tensor.view().into_dyn(), matrix.view(), mode)
}

fn mode_dot_view(tensor: ArrayViewD<f64>, matrix: ArrayView2<f64>, mode: usize) -> Result<ArrayD<f64>> {
    Error::check_mode(mode, tensor.ndim())?;
    Error::check_shape(
        "the matrix of a mode product",
        matrix.shape(),
        &[matrix.nrows(), tensor.shape()[mode]],
    )?;
    if !tensor.is_standard_layout() {
        // Only a view with gaps is copied.
        let axes = memory_order(&tensor);
        let (places, permuted) = (inverse_permutation(&axes), tensor.permuted_axes(axes));
        return Ok(
            mode_dot_view(permuted.as_standard_layout().view(), matrix, places[mode])?.permuted_axes(places)
        );
    }
    let (blocks, mut shape) = (around_mode(&tensor, mode)?, tensor.raw_dim());
    let (slow, size, fast) = blocks.dim();
    shape[mode] = matrix.nrows();
    let mut result = memory::zeros("the dense tensor", shape.slice())?;
    let mut out =
        ArrayViewMut3::from_shape((slow, matrix.nrows(), fast), result.as_slice_mut().contiguous()?)?;
    let per_task = TASK_ELEMENTS.div_ceil((size.max(matrix.nrows()) * fast).max(1));
    let multiply = |(out, block)| parallel_product(out, Write::Replace, matrix, block);
    if fast == 1 {
        parallel_product(
            out.index_axis_mut(Axis(2), 0),
            Write::Replace,
            blocks.index_axis(Axis(2), 0),
            matrix.t(),
        );
    } else if slow < 2 * per_task {
        out.outer_iter_mut().zip(blocks.outer_iter()).for_each(multiply);
    } else {
        out.outer_iter_mut()
            .into_par_iter()
            .zip(blocks.outer_iter())
            .with_min_len(per_task)
            .for_each(multiply);
    }
    Ok(result)
}

/// Applies [`mode_dot`] for each pair of a mode and its matrix, in the cheapest order.
/// The result is in C order.
pub fn multi_mode_dot<'m, D: Dimension>(
    tensor: &ArrayRef<f64, D>,
    products: impl IntoIterator<Item = (usize, ArrayView2<'m, f64>)>,
) -> Result<ArrayD<f64>> {
    let mut products: Vec<_> = products.into_iter().collect();
    // Products along one mode do not commute.
    if products
        .iter()
        .enumerate()
        .all(|(index, (mode, _))| products[..index].iter().all(|(other, _)| other != mode))
    {
        let cost = |matrix: &ArrayView2<f64>| 1.0 / matrix.ncols() as f64 - 1.0 / matrix.nrows() as f64;
        products.sort_by(|(_, a), (_, b)| cost(a).total_cmp(&cost(b)));
    }
    let mut current = CowArray::from(tensor.view().into_dyn());
    for (mode, matrix) in products {
        current = mode_dot_view(current.view(), matrix, mode)?.into();
    }
    Ok(if current.is_standard_layout() {
        current.into_owned()
    } else {
        current.as_standard_layout().into_owned()
    })
}

/// The product `unfold(left, mode) · unfold(right, mode)ᵀ` of two tensors that agree in every other mode.
pub fn mode_inner<D: Dimension>(
    left: &ArrayRef<f64, D>,
    right: &ArrayRef<f64, D>,
    mode: usize,
) -> Result<Array2<f64>> {
    Error::check_mode(mode, left.ndim().min(right.ndim()))?;
    let mut expected = left.raw_dim();
    expected[mode] = right.shape()[mode];
    Error::check_shape("the second tensor", right.shape(), expected.slice())?;
    mode_inner_view(left.view().into_dyn(), right.view().into_dyn(), mode)
}

fn mode_inner_view(left: ArrayViewD<f64>, right: ArrayViewD<f64>, mode: usize) -> Result<Array2<f64>> {
    let same =
        left.as_ptr() == right.as_ptr() && left.shape() == right.shape() && left.strides() == right.strides();
    if !left.is_standard_layout() || !right.is_standard_layout() {
        let axes = memory_order(&left);
        let (left, right) = (left.permuted_axes(axes.clone()), right.permuted_axes(axes.clone()));
        let left = left.as_standard_layout();
        let right = if same { left.view().into() } else { right.as_standard_layout() };
        return mode_inner_view(left.view(), right.view(), inverse_permutation(&axes)[mode]);
    }
    let (left, right) = (around_mode(&left, mode)?, around_mode(&right, mode)?);
    if same {
        return Ok(block_gram(left));
    }
    if left.dim().2 == 1 {
        return linalg::matmul(&left.index_axis(Axis(2), 0).t(), &right.index_axis(Axis(2), 0));
    }
    Ok(sum_blocks(left.view(), right.view(), TASK_ELEMENTS, &|out, left, right| {
        parallel_product(out.view_mut(), Write::Add, left, right.t());
    }))
}

fn block_gram(blocks: ArrayView3<f64>) -> Array2<f64> {
    if blocks.dim().2 == 1 {
        return linalg::gram(&blocks.index_axis(Axis(2), 0));
    }
    sum_blocks(blocks, blocks, TASK_ELEMENTS, &|out, block, _| *out += &linalg::gram(&block.t()))
}

type AddBlock<'a> = dyn Fn(&mut Array2<f64>, ArrayView2<f64>, ArrayView2<f64>) + Sync + 'a;

/// Sums a term over the slow axis, in a tree that depends on the shape alone.
fn sum_blocks(left: ArrayView3<f64>, right: ArrayView3<f64>, limit: usize, add: &AddBlock) -> Array2<f64> {
    let half = left.dim().0 / 2;
    if half > 0 && left.len() > limit {
        let ((a, b), (c, d)) = (left.split_at(Axis(0), half), right.split_at(Axis(0), half));
        let (first, second) =
            rayon::join(|| sum_blocks(a, c, 2 * limit, add), || sum_blocks(b, d, 2 * limit, add));
        return first + second;
    }
    let mut out = Array2::zeros((left.dim().1, right.dim().1));
    for (left, right) in left.outer_iter().zip(right.outer_iter()) {
        add(&mut out, left, right);
    }
    out
}
