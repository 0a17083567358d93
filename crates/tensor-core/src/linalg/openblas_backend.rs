//! The `ndarray-linalg` back end, on OpenBLAS.
#![allow(unsafe_code)]

use std::ffi::c_int;
use std::sync::Once;

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2};
use ndarray_linalg::{CholeskyInto, Eig, Eigh, JobSvd, QRInto, SVDDCInto, SVDInto, UPLO};
use num_complex::Complex64;

use super::adjoint;
use super::scalar::Kernels;

pub const NAME: &str = "openblas";

unsafe extern "C" {
    fn openblas_set_num_threads(count: c_int);
}

/// OpenBLAS's own threads would fight rayon's, and would make results depend on their number.
fn hold_to_one_thread() {
    static ONCE: Once = Once::new();
    // SAFETY: the function takes a plain integer, and runs before this crate's first BLAS call.
    ONCE.call_once(|| unsafe { openblas_set_num_threads(1) });
}

/// A copy with the plain strides that LAPACK needs, which a view with an axis of length 1 may lack.
fn plain_copy<T: Copy>(matrix: ArrayView2<T>) -> Array2<T> {
    hold_to_one_thread();
    // The complex matrix-vector kernel of OpenBLAS 0.3.21 reads one stride past a strided vector, so there is room to spare.
    let mut values = Vec::with_capacity((matrix.nrows() + 2) * (matrix.ncols() + 2));
    values.extend(matrix.iter().copied());
    Array2::from_shape_vec(matrix.dim(), values).unwrap_or_else(|_| matrix.to_owned())
}

macro_rules! kernels {
    ($scalar:ty) => {
        impl Kernels for $scalar {
            fn product(
                mut out: ArrayViewMut2<Self>,
                accumulate: bool,
                left: ArrayView2<Self>,
                right: ArrayView2<Self>,
            ) {
                hold_to_one_thread();
                let keep = Self::from(if accumulate { 1.0 } else { 0.0 });
                general_mat_mul(Self::from(1.0), &left, &right, keep, &mut out);
            }

            fn thin_qr(matrix: ArrayView2<Self>) -> Option<(Array2<Self>, Array2<Self>)> {
                plain_copy(matrix).qr_into().ok()
            }

            fn thin_svd(matrix: ArrayView2<Self>) -> Option<(Array2<Self>, Array1<f64>, Array2<Self>)> {
                // Divide and conquer is faster, but on rare inputs does not converge.
                let (left, values, right) = plain_copy(matrix)
                    .svddc_into(JobSvd::Some)
                    .or_else(|_| plain_copy(matrix).svd_into(true, true))
                    .ok()?;
                let thin = ndarray::s![.., ..values.len()];
                Some((plain_copy(left?.slice(thin)), values, plain_copy(adjoint(&right?).slice(thin))))
            }
        }
    };
}

kernels!(f64);
kernels!(Complex64);

/// Adds `rowsᵀ rows` to the upper triangle of `out`, and here to the rest of it too.
pub fn add_upper_gram(out: ArrayViewMut2<f64>, rows: ArrayView2<f64>) {
    f64::product(out, true, rows.t(), rows);
}

/// Eigenvalues in ascending order, with their vectors.
pub fn eigh(matrix: ArrayView2<f64>) -> Option<(Array1<f64>, Array2<f64>)> {
    plain_copy(matrix).eigh(UPLO::Lower).ok()
}

/// Overwrites the upper triangle with R, where the matrix is RᵀR. False if it is not positive definite.
pub fn cholesky_upper(mut matrix: ArrayViewMut2<f64>) -> bool {
    plain_copy(matrix.view()).cholesky_into(UPLO::Upper).map(|factor| matrix.assign(&factor)).is_ok()
}

/// The eigenvalues and eigenvectors of a general real matrix.
pub fn eig(matrix: ArrayView2<f64>) -> Option<(Array1<Complex64>, Array2<Complex64>)> {
    plain_copy(matrix).eig().ok()
}
