//! Products along one mode, computed on the tensor as it lies in memory.

use std::cmp::Reverse;

use ndarray::{
    Array2, ArrayD, ArrayRef, ArrayRef2, ArrayView2, ArrayView3, ArrayViewD, Axis, CowArray, Dimension, Ix3,
    IxDyn,
};
use rayon::prelude::*;

use crate::linalg::{self, Write, parallel_product};
use crate::unfold::inverse_permutation;
use crate::{Error, Result, memory};

/// Elements that one task should read, at least.
const TASK_ELEMENTS: usize = 1 << 17;

/// The axes from slowest to fastest in memory.
fn memory_order(tensor: &ArrayViewD<f64>) -> Vec<usize> {
    let mut axes: Vec<usize> = (0..tensor.ndim()).collect();
    if !tensor.is_standard_layout() {
        axes.sort_by_key(|&axis| Reverse(tensor.strides()[axis].unsigned_abs()));
    }
    axes
}

/// The tensor as (slower axes) × `mode` × (faster axes). Only a view with gaps is copied.
fn around_mode<'a>(
    tensor: ArrayViewD<'a, f64>,
    axes: &[usize],
    mode: usize,
) -> Result<CowArray<'a, f64, Ix3>> {
    let position = inverse_permutation(axes)[mode];
    let permuted = tensor.permuted_axes(axes);
    let shape = permuted.shape();
    let blocks =
        (shape[..position].iter().product(), shape[position], shape[position + 1..].iter().product());
    Ok(if permuted.is_standard_layout() {
        permuted.into_shape_with_order(blocks)?.into()
    } else {
        permuted.as_standard_layout().into_owned().into_shape_with_order(blocks)?.into()
    })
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
    let axes = memory_order(&tensor);
    let shape: Vec<usize> =
        axes.iter().map(|&axis| if axis == mode { matrix.nrows() } else { tensor.shape()[axis] }).collect();
    let blocks = around_mode(tensor, &axes, mode)?;
    let (slow, size, fast) = blocks.dim();
    let mut out =
        memory::zeros("the dense tensor", &shape)?.into_shape_with_order((slow, matrix.nrows(), fast))?;
    if fast == 1 {
        parallel_product(
            out.index_axis_mut(Axis(2), 0),
            Write::Replace,
            blocks.index_axis(Axis(2), 0),
            matrix.t(),
        );
    } else {
        let per_task = TASK_ELEMENTS.div_ceil((size.max(matrix.nrows()) * fast).max(1));
        out.outer_iter_mut()
            .into_par_iter()
            .zip(blocks.outer_iter())
            .with_min_len(per_task)
            .for_each(|(out, block)| parallel_product(out, Write::Replace, matrix, block));
    }
    Ok(out.into_shape_with_order(IxDyn(&shape))?.permuted_axes(inverse_permutation(&axes)))
}

/// Applies [`mode_dot`] for each pair of a mode and its matrix, in the cheapest order.
/// The result is in C order.
pub fn multi_mode_dot<'m, D: Dimension>(
    tensor: &ArrayRef<f64, D>,
    products: impl IntoIterator<Item = (usize, ArrayView2<'m, f64>)>,
) -> Result<ArrayD<f64>> {
    let mut products: Vec<_> = products.into_iter().collect();
    let mut modes: Vec<usize> = products.iter().map(|(mode, _)| *mode).collect();
    modes.sort_unstable();
    // Products along one mode do not commute.
    if modes.windows(2).all(|pair| pair[0] != pair[1]) {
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
    let mut expected = left.shape().to_vec();
    expected[mode] = right.shape()[mode];
    Error::check_shape("the second tensor", right.shape(), &expected)?;
    let (left, right) = (left.view().into_dyn(), right.view().into_dyn());
    let same =
        left.as_ptr() == right.as_ptr() && left.shape() == right.shape() && left.strides() == right.strides();
    let axes = memory_order(&left);
    let left = around_mode(left, &axes, mode)?;
    if same {
        return Ok(block_gram(left.view()));
    }
    let right = around_mode(right, &axes, mode)?;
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
