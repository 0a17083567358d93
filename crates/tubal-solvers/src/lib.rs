//! Solvers for third-order tensors of low tubal rank.
//!
//! | Solver | Choose it |
//! |---|---|
//! | [`AltPgdMin::scaled`] | When each lateral slice is measured by itself |
//! | [`AltPgdMin::plain`] | As a baseline; with tubes of length 1 it is LRcCS |
//! | [`TubalRcg`] | For completion, or any other operator |
//! | [`Tnn`] | As the convex baseline for completion |
//!
//! ```
//! use tubal_solvers::sensing::{Problem, Slicewise};
//! use tubal_solvers::solver_core::Driver;
//! use tubal_solvers::tensor_core::{Factored, metrics::relative_error, random};
//! use tubal_solvers::AltPgdMin;
//!
//! let truth = random::tubal([10, 60, 5], 2, 10.0, 0)?.to_dense()?;
//! let problem = Problem::measure(Slicewise::gaussian([10, 60, 5], 25, 0)?, &truth)?;
//! let solution = Driver::new().solve(&AltPgdMin::scaled(2), &problem)?;
//! assert!(relative_error(&solution.model.to_dense()?, &truth)? < 1e-8);
//! # Ok::<(), tubal_solvers::tensor_core::Error>(())
//! ```

mod local;
mod rcg;
mod subspace;
mod tnn;

pub use local::{AltPgdMin, FirstBasis, recover_slice};
pub use rcg::TubalRcg;
pub use subspace::subspace_distance;
pub use tnn::Tnn;
pub use {ndarray, sensing, solver_core, tensor_core};
