//! The two element types that the back ends serve.

use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, LinalgScalar};
use num_complex::{Complex64, ComplexFloat};

/// `f64` or [`Complex64`].
pub trait Scalar:
    Kernels + Skinny + LinalgScalar + ComplexFloat<Real = f64> + From<f64> + Send + Sync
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

/// Our own kernels for thin products, which serve real numbers only.
pub trait Skinny: Sized {
    /// Whether it has computed the product.
    fn skinny_product(
        _out: ArrayViewMut2<Self>,
        _accumulate: bool,
        _left: ArrayView2<Self>,
        _right: ArrayView2<Self>,
    ) -> bool {
        false
    }
}

impl Skinny for Complex64 {}

impl Skinny for f64 {
    fn skinny_product(
        out: ArrayViewMut2<Self>,
        accumulate: bool,
        left: ArrayView2<Self>,
        right: ArrayView2<Self>,
    ) -> bool {
        super::skinny::product(out, accumulate, left, right)
    }
}
