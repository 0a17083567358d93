//! The two element types that the back ends serve.

use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, LinalgScalar};
use num_complex::{Complex64, ComplexFloat};

/// `f64` or [`Complex64`].
pub trait Scalar:
    Kernels + OwnKernels + LinalgScalar + ComplexFloat<Real = f64> + From<f64> + Default + Send + Sync
{
}

impl Scalar for f64 {}
impl Scalar for Complex64 {}

/// What a back end provides. Its functions are not generic, so the library behind them compiles once.
/// Callers have checked the shapes, and no dimension is zero.
pub trait Kernels: Sized {
    fn product(out: ArrayViewMut2<Self>, accumulate: bool, left: ArrayView2<Self>, right: ArrayView2<Self>);
    fn thin_qr(matrix: ArrayView2<Self>) -> Option<(Array2<Self>, Array2<Self>)>;
    /// Returns U, the singular values in descending order, and V (not its adjoint).
    fn thin_svd(matrix: ArrayView2<Self>) -> Option<(Array2<Self>, Array1<f64>, Array2<Self>)>;
}

/// Our own kernels for small and thin matrices, which serve real numbers only.
pub trait OwnKernels: Sized {
    /// Whether it has computed the product.
    fn product_in_place(
        _out: ArrayViewMut2<Self>,
        _accumulate: bool,
        _left: ArrayView2<Self>,
        _right: ArrayView2<Self>,
    ) -> bool {
        false
    }

    /// The QR decomposition with a positive diagonal, if the matrix suits.
    fn small_qr(_matrix: ArrayView2<Self>) -> Option<(Array2<Self>, Array2<Self>)> {
        None
    }
}

impl OwnKernels for Complex64 {}

impl OwnKernels for f64 {
    #[inline]
    fn product_in_place(
        out: ArrayViewMut2<Self>,
        accumulate: bool,
        left: ArrayView2<Self>,
        right: ArrayView2<Self>,
    ) -> bool {
        super::kernels::product(out, accumulate, left, right)
    }

    fn small_qr(matrix: ArrayView2<Self>) -> Option<(Array2<Self>, Array2<Self>)> {
        super::kernels::qr(matrix)
    }
}
