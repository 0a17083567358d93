//! Matrix products.

use ndarray::{Array2, ArrayRef2, ArrayView2, ArrayViewMut2, Axis};

use super::{Scalar, backend, kernels};
use crate::{Error, Result, memory};

/// Multiply-adds below which a second thread costs more than it saves.
const SPLIT_COST: usize = 1 << 22;
/// Reading an element from memory costs about as much as this many multiply-adds.
const READ_COST: usize = 8;

/// Whether a product replaces its output or adds to it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Write {
    Replace,
    Add,
}

/// The product `left · right`, on all threads when it is large.
pub fn matmul<T: Scalar>(left: &ArrayRef2<T>, right: &ArrayRef2<T>) -> Result<Array2<T>> {
    Error::check_shape("the right factor", right.shape(), &[left.ncols(), right.ncols()])?;
    let shape = (left.nrows(), right.ncols());
    memory::check_fits("the matrix product", &[shape.0, shape.1])?;
    let mut out = Array2::from_shape_vec(shape, memory::zeroed(shape.0 * shape.1))?;
    parallel_product(out.view_mut(), Write::Replace, left.view(), right.view());
    Ok(out)
}

/// Writes `left · right` to `out`, on the calling thread.
#[inline]
pub fn set_product<T: Scalar>(
    out: &mut ArrayRef2<T>,
    left: &ArrayRef2<T>,
    right: &ArrayRef2<T>,
) -> Result<()> {
    check_product(out, left, right)?;
    product(out.view_mut(), Write::Replace, left.view(), right.view());
    Ok(())
}

/// Adds `left · right` to `out`, on the calling thread.
#[inline]
pub fn add_product<T: Scalar>(
    out: &mut ArrayRef2<T>,
    left: &ArrayRef2<T>,
    right: &ArrayRef2<T>,
) -> Result<()> {
    check_product(out, left, right)?;
    product(out.view_mut(), Write::Add, left.view(), right.view());
    Ok(())
}

/// The Gram matrix `rowsᵀ · rows`, on all threads when it is large.
pub fn gram(rows: &ArrayRef2<f64>) -> Array2<f64> {
    let mut out = upper_gram(rows.view(), SPLIT_COST);
    for row in 1..out.nrows() {
        for column in 0..row {
            out[(row, column)] = out[(column, row)];
        }
    }
    out
}

/// Adds `rowsᵀ · rows` to the upper triangle of `out`, on the calling thread. The lower triangle
/// is left unspecified. It is fastest on arrays in C order.
pub fn add_gram(out: &mut ArrayRef2<f64>, rows: &ArrayRef2<f64>) -> Result<()> {
    check_product(out, &rows.t(), rows)?;
    add_upper_gram(out, rows);
    Ok(())
}

fn add_upper_gram(out: &mut ArrayRef2<f64>, rows: &ArrayRef2<f64>) {
    if !rows.is_empty() && !kernels::add_upper_gram(out, rows) {
        backend::add_upper_gram(out.view_mut(), rows.view());
    }
}

/// The conjugate transpose.
pub fn adjoint<T: Scalar>(matrix: &ArrayRef2<T>) -> Array2<T> {
    matrix.t().mapv(T::conj)
}

#[inline]
fn check_product<T>(out: &ArrayRef2<T>, left: &ArrayRef2<T>, right: &ArrayRef2<T>) -> Result<()> {
    if right.nrows() == left.ncols() && out.dim() == (left.nrows(), right.ncols()) {
        return Ok(());
    }
    Error::check_shape("the right factor", right.shape(), &[left.ncols(), right.ncols()])?;
    Error::check_shape("the product", out.shape(), &[left.nrows(), right.ncols()])
}

#[inline]
fn product<T: Scalar>(mut out: ArrayViewMut2<T>, write: Write, left: ArrayView2<T>, right: ArrayView2<T>) {
    if !left.is_empty() && !right.is_empty() {
        if !T::product_in_place(out.view_mut(), write == Write::Add, left, right) {
            T::product(out, write == Write::Add, left, right);
        }
    } else if write == Write::Replace {
        out.fill(T::zero());
    }
}

/// The caller has checked the shapes.
#[inline]
pub(crate) fn parallel_product<T: Scalar>(
    out: ArrayViewMut2<T>,
    write: Write,
    left: ArrayView2<T>,
    right: ArrayView2<T>,
) {
    if is_within(left, right, SPLIT_COST) {
        product(out, write, left, right)
    } else {
        split_product(out, write, left, right, SPLIT_COST)
    }
}

#[inline]
fn is_within<T>(left: ArrayView2<T>, right: ArrayView2<T>, limit: usize) -> bool {
    left.len() * right.ncols() + READ_COST * (left.len() + right.len() + left.nrows() * right.ncols())
        <= limit
}

/// Halves the longest dimension. The limit doubles with depth, so pieces grow with the problem.
fn split_product<T: Scalar>(
    mut out: ArrayViewMut2<T>,
    write: Write,
    left: ArrayView2<T>,
    right: ArrayView2<T>,
    limit: usize,
) {
    let ((rows, inner), columns) = (left.dim(), right.ncols());
    if is_within(left, right, limit) {
        return product(out, write, left, right);
    }
    let part = |out: ArrayViewMut2<T>, write, left: ArrayView2<T>, right: ArrayView2<T>| {
        split_product(out, write, left, right, 2 * limit);
    };
    if inner > 2 * rows.max(columns) {
        let (first_left, second_left) = left.split_at(Axis(1), inner / 2);
        let (first_right, second_right) = right.split_at(Axis(0), inner / 2);
        let mut second = Array2::zeros((rows, columns));
        rayon::join(
            || part(out.view_mut(), write, first_left, first_right),
            || part(second.view_mut(), Write::Replace, second_left, second_right),
        );
        out.zip_mut_with(&second, |sum, &term| *sum = *sum + term);
    } else if rows >= columns {
        let (top, bottom) = out.split_at(Axis(0), rows / 2);
        let (first, second) = left.split_at(Axis(0), rows / 2);
        rayon::join(|| part(top, write, first, right), || part(bottom, write, second, right));
    } else {
        let (front, back) = out.split_at(Axis(1), columns / 2);
        let (first, second) = right.split_at(Axis(1), columns / 2);
        rayon::join(|| part(front, write, left, first), || part(back, write, left, second));
    }
}

fn upper_gram(rows: ArrayView2<f64>, limit: usize) -> Array2<f64> {
    let (count, width) = rows.dim();
    if count > width && rows.len() * (width / 2 + READ_COST) > limit {
        let (top, bottom) = rows.split_at(Axis(0), count / 2);
        let (first, second) = rayon::join(|| upper_gram(top, 2 * limit), || upper_gram(bottom, 2 * limit));
        return first + second;
    }
    let mut out = Array2::zeros((width, width));
    add_upper_gram(&mut out, &rows);
    out
}
