//! Matrix products and factorizations. This is the only code that names a matrix library.
//!
//! The back end is `faer`, or `ndarray-linalg` on OpenBLAS when an `openblas-*` feature is on.
//! Back ends run on one thread. Large products are split here, by their shape alone, so that
//! results do not depend on the number of threads.

#[cfg(all(feature = "faer", not(any(feature = "openblas-static", feature = "openblas-system"))))]
#[path = "faer_backend.rs"]
mod backend;
#[cfg(any(feature = "openblas-static", feature = "openblas-system"))]
#[path = "openblas_backend.rs"]
mod backend;
#[cfg(not(any(feature = "faer", feature = "openblas-static", feature = "openblas-system")))]
compile_error!("enable one of the features `faer`, `openblas-static` and `openblas-system`");

mod factorize;
mod kernels;
mod product;
mod scalar;
mod solve;
mod vector;

pub use factorize::{Svd, eigh, pseudo_inverse, qr, real_eigenvectors, svd};
pub(crate) use product::{Write, parallel_product};
pub use product::{add_gram, add_product, adjoint, gram, matmul, set_product};
pub use scalar::Scalar;
pub use solve::{Cholesky, least_squares, solve_gram};
pub use vector::{dot, norm, squared_distance};

/// The name of the back end in use: `"faer"` or `"openblas"`.
pub const BACKEND: &str = backend::NAME;
