//! The Khatri–Rao product, and its product with an unfolding.

use ndarray::{Array2, ArrayRef, ArrayView2, Axis, Dimension};

use crate::linalg::matmul;
use crate::{Contiguous, Error, Result, memory};

/// The column-wise Kronecker product. The last matrix's row index runs fastest.
pub fn khatri_rao(matrices: &[Array2<f64>]) -> Result<Array2<f64>> {
    let first = matrices.first().ok_or_else(|| {
        Error::invalid("the number of matrices", 0, "a Khatri–Rao product needs one or more")
    })?;
    columnwise(matrices, first.ncols())
}

/// [`khatri_rao`], with a row of ones as the product of no matrices.
pub(crate) fn columnwise(matrices: &[Array2<f64>], rank: usize) -> Result<Array2<f64>> {
    let sizes: Vec<usize> = matrices.iter().map(Array2::nrows).chain([rank]).collect();
    memory::check_fits("the Khatri–Rao product", &sizes)?;
    let mut product = Array2::ones((1, rank));
    for matrix in matrices {
        Error::check_shape("a Khatri–Rao factor", matrix.shape(), &[matrix.nrows(), rank])?;
        let matrix = matrix.as_standard_layout();
        let (earlier, entries) = (product.as_slice().contiguous()?, matrix.as_slice().contiguous()?);
        let mut values = Vec::with_capacity(product.nrows() * matrix.len());
        for outer in earlier.chunks_exact(rank.max(1)) {
            for inner in entries.chunks_exact(rank) {
                values.extend(outer.iter().zip(inner).map(|(a, b)| a * b));
            }
        }
        product = Array2::from_shape_vec((product.nrows() * matrix.nrows(), rank), values)?;
    }
    Ok(product)
}

/// The unfolding along `mode` times the Khatri–Rao product of the other modes' factors.
///
/// `factors` has one matrix for every mode; the values of `factors[mode]` are not used. One
/// matrix product contracts the larger side of the mode, and neither operand is formed in full.
pub fn mttkrp<D: Dimension>(
    tensor: &ArrayRef<f64, D>,
    factors: &[Array2<f64>],
    mode: usize,
) -> Result<Array2<f64>> {
    Error::check_mode(mode, tensor.ndim())?;
    let sizes: Vec<usize> = factors.iter().map(Array2::nrows).collect();
    Error::check_shape("the tensor of an MTTKRP", tensor.shape(), &sizes)?;
    if !tensor.is_standard_layout() && tensor.t().is_standard_layout() {
        let reversed: Vec<_> = factors.iter().rev().cloned().collect();
        return mttkrp(&tensor.t(), &reversed, sizes.len() - 1 - mode);
    }
    let (size, rank) = factors[mode].dim();
    let (slow, fast) = (columnwise(&factors[..mode], rank)?, columnwise(&factors[mode + 1..], rank)?);
    let tensor = tensor.as_standard_layout();
    let mut out = Array2::zeros((size, rank));
    let mut add_weighted = |partial: ArrayView2<f64>, weights| {
        ndarray::Zip::from(&mut out)
            .and(partial)
            .and_broadcast(weights)
            .for_each(|sum, a, b: &f64| *sum += a * b);
    };
    if fast.nrows() >= slow.nrows() {
        let partial = matmul(&tensor.to_shape((slow.nrows() * size, fast.nrows()))?, &fast)?;
        let partial = partial.into_shape_with_order((slow.nrows(), size, rank))?;
        partial.outer_iter().zip(slow.rows()).for_each(|(block, weights)| add_weighted(block, weights));
    } else {
        let partial = matmul(&slow.t(), &tensor.to_shape((slow.nrows(), size * fast.nrows()))?)?;
        let partial = partial.into_shape_with_order((rank, size, fast.nrows()))?.permuted_axes([1, 2, 0]);
        partial.axis_iter(Axis(1)).zip(fast.rows()).for_each(|(block, weights)| add_weighted(block, weights));
    }
    Ok(out)
}
