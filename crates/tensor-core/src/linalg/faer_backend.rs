//! The `faer` back end.
#![allow(unsafe_code)]

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor as llt;
use faer::linalg::matmul::triangular::BlockStructure;
use faer::linalg::matmul::{matmul, triangular};
use faer::{Accum, MatMut, MatRef, Par, Side};
use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2};
use num_complex::{Complex64, ComplexFloat};

use super::scalar::Kernels;

pub const NAME: &str = "faer";

fn borrow<T>(view: ArrayView2<'_, T>) -> MatRef<'_, T> {
    let strides = view.strides();
    // SAFETY: pointer, shape and strides are those of a live view, whose lifetime the result keeps.
    unsafe { MatRef::from_raw_parts(view.as_ptr(), view.nrows(), view.ncols(), strides[0], strides[1]) }
}

fn borrow_mut<T>(mut view: ArrayViewMut2<'_, T>) -> MatMut<'_, T> {
    let (rows, columns) = view.dim();
    let (row_stride, column_stride) = (view.strides()[0], view.strides()[1]);
    // SAFETY: as in `borrow`; the mutable view is consumed, so nothing else reaches its elements.
    unsafe { MatMut::from_raw_parts_mut(view.as_mut_ptr(), rows, columns, row_stride, column_stride) }
}

fn to_array<T: Copy>(matrix: MatRef<'_, T>) -> Array2<T> {
    Array2::from_shape_fn(matrix.shape(), |(row, column)| matrix[(row, column)])
}

macro_rules! kernels {
    ($scalar:ty) => {
        impl Kernels for $scalar {
            #[inline(never)]
            fn product(
                out: ArrayViewMut2<Self>,
                accumulate: bool,
                left: ArrayView2<Self>,
                right: ArrayView2<Self>,
            ) {
                let accum = if accumulate { Accum::Add } else { Accum::Replace };
                let (out, left, right) = (borrow_mut(out), borrow(left), borrow(right));
                // faer's kernels for small products want columns to be contiguous, and copy otherwise.
                let (out, left, right) = if out.col_stride() == 1 && out.ncols() > 1 {
                    (out.transpose_mut(), right.transpose(), left.transpose())
                } else {
                    (out, left, right)
                };
                matmul(out, accum, left, right, Self::from(1.0), Par::Seq);
            }

            #[inline(never)]
            fn thin_qr(matrix: ArrayView2<Self>) -> Option<(Array2<Self>, Array2<Self>)> {
                let qr = borrow(matrix).qr();
                Some((to_array(qr.compute_thin_Q().as_ref()), to_array(qr.thin_R())))
            }

            #[inline(never)]
            fn thin_svd(matrix: ArrayView2<Self>) -> Option<(Array2<Self>, Array1<f64>, Array2<Self>)> {
                let svd = borrow(matrix).thin_svd().ok()?;
                let values = svd.S().column_vector().iter().map(|value| value.re()).collect();
                Some((to_array(svd.U()), values, to_array(svd.V())))
            }
        }
    };
}

kernels!(f64);
kernels!(Complex64);

/// Adds `rowsᵀ rows` to the upper triangle of `out`.
#[inline(never)]
pub fn add_upper_gram(out: ArrayViewMut2<f64>, rows: ArrayView2<f64>) {
    let (rows, full) = (borrow(rows), BlockStructure::Rectangular);
    let lower = borrow_mut(out).transpose_mut();
    triangular::matmul(
        lower,
        BlockStructure::TriangularLower,
        Accum::Add,
        rows.transpose(),
        full,
        rows,
        full,
        1.0,
        Par::Seq,
    );
}

/// Eigenvalues in ascending order, with their vectors.
#[inline(never)]
pub fn eigh(matrix: ArrayView2<f64>) -> Option<(Array1<f64>, Array2<f64>)> {
    let eigen = borrow(matrix).self_adjoint_eigen(Side::Lower).ok()?;
    Some((eigen.S().column_vector().iter().copied().collect(), to_array(eigen.U())))
}

/// Overwrites the upper triangle with R, where the matrix is RᵀR. False if it is not positive definite.
#[inline(never)]
pub fn cholesky_upper(matrix: ArrayViewMut2<f64>) -> bool {
    let mut scratch =
        MemBuffer::new(llt::cholesky_in_place_scratch::<f64>(matrix.nrows(), Par::Seq, Default::default()));
    let lower = borrow_mut(matrix).transpose_mut();
    llt::cholesky_in_place(
        lower,
        Default::default(),
        Par::Seq,
        MemStack::new(&mut scratch),
        Default::default(),
    )
    .is_ok()
}

/// The eigenvalues and eigenvectors of a general real matrix.
#[inline(never)]
pub fn eig(matrix: ArrayView2<f64>) -> Option<(Array1<Complex64>, Array2<Complex64>)> {
    let eigen = borrow(matrix).eigen().ok()?;
    Some((eigen.S().column_vector().iter().copied().collect(), to_array(eigen.U())))
}
