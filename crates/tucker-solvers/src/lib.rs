//! Solvers that recover a tensor of low multilinear rank from linear measurements.
//!
//! | Solver | Choose it |
//! |---|---|
//! | [`Riemannian::rcg`] | By default |
//! | [`Riemannian::rgrad`] | To study the method that has a recovery guarantee |
//! | [`StoTam`] | When a pass over all the measurements is costly, and the core is small |
//! | [`Thresholding`] | For CP or tubal rank under any operator |
//! | [`Hooi`] | When the whole tensor is known |
//!
//! ```
//! use tucker_solvers::sensing::{Entries, Problem};
//! use tucker_solvers::solver_core::Driver;
//! use tucker_solvers::tensor_core::{Factored, metrics::relative_error, random};
//! use tucker_solvers::Riemannian;
//!
//! let truth = random::tucker(&[30, 40, 20], &[3, 4, 2], 0)?.to_dense()?;
//! let problem = Problem::measure(Entries::random(truth.shape(), 4000, 0)?, &truth)?;
//! let solution = Driver::new().solve(&Riemannian::rcg(&[3, 4, 2]), &problem)?;
//! assert!(relative_error(&solution.model.to_dense()?, &truth)? < 1e-8);
//! # Ok::<(), tucker_solvers::tensor_core::Error>(())
//! ```

mod curvature;
mod growth;
mod hooi;
mod hoqri;
pub mod manifold;
mod riemannian;
mod stochastic;
mod stotam;
mod thresholding;

pub use hooi::Hooi;
pub use riemannian::Riemannian;
pub use stotam::StoTam;
pub use thresholding::Thresholding;
pub use {estimators, ndarray, sensing, solver_core, tensor_core};
