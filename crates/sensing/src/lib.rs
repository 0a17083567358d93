//! Linear measurements of a tensor.
//!
//! An [`Operator`] says how a tensor is measured, and a [`Problem`] pairs it with the measured
//! values. Every solver lowers `½‖A x − y‖²`.
//!
//! ```
//! use sensing::{Entries, Problem};
//! use tensor_core::{Factored, metrics::relative_error, random};
//!
//! let truth = random::tucker(&[60, 60, 60], &[2, 2, 2], 0)?.to_dense()?;
//! let problem = Problem::measure(Entries::random(truth.shape(), 60_000, 0)?, &truth)?;
//! let start = problem.spectral_start(&[2, 2, 2], 0)?;
//! assert!(relative_error(&start.to_dense()?, &truth)? < 0.4);
//! # Ok::<(), sensing::Error>(())
//! ```

mod check;
mod composed;
mod dense;
mod entries;
mod fourier;
mod isometry;
mod kernels;
mod operator;
mod problem;
mod selection;
mod slicewise;
mod sparse;

pub use check::{check_adjoint, check_operator};
pub use composed::as_map;
pub use dense::Dense;
pub use entries::Entries;
pub use fourier::Fourier;
pub use isometry::IsometryBound;
pub use operator::{Misfit, Operator};
pub use problem::Problem;
pub use slicewise::{SliceFit, Slicewise};
pub use sparse::SparseTensor;
pub use tensor_core::{self, Error, Result, ndarray};
