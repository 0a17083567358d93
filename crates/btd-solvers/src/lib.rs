//! Block-term (LL1) and CP decomposition and completion.
//!
//! | Solver | Choose it |
//! |---|---|
//! | [`Als`] | By default, for a dense tensor, a sparse one or observed entries |
//! | [`CpApr`] | For counts |
//! | [`ComplexAls`] | For observed entries that are complex |
//! | [`Midas`] | For a tensor too large to hold in memory, or for a penalty of your own |
//! | [`unmix`] | For the materials of a hyperspectral scene |
//! | [`Mvntf`] | As the baseline for hyperspectral unmixing |
//! | [`CpRank`] | As the truncation of a thresholding solver |
//!
//! ```
//! use btd_solvers::solver_core::Driver;
//! use btd_solvers::tensor_core::{Factored, metrics::match_columns, random};
//! use btd_solvers::Als;
//!
//! let truth = random::ll1([20, 20, 30], &[3, 2], 0)?;
//! let model = Driver::new().solve(&Als::ll1(&[3, 2]), &truth.to_dense()?)?.model;
//! assert!(match_columns(model.spectra(), truth.spectra())?.mean_angle() < 1e-8);
//! assert_eq!(model.abundances()?.dim(), (2, 20, 20));
//! # Ok::<(), btd_solvers::tensor_core::Error>(())
//! ```

mod als;
mod block_model;
mod complex;
mod cp_rank;
mod dense;
mod midas;
mod mvntf;
mod observed;
mod poisson;
mod settings;
mod slices;
mod sparse;
mod terms;
mod unmixing;
mod update;

pub use als::Als;
pub use block_model::BlockModel;
pub use complex::ComplexAls;
pub use cp_rank::CpRank;
pub use midas::Midas;
pub use mvntf::Mvntf;
pub use poisson::CpApr;
pub use unmixing::{UnmixOptions, Unmixing, unmix};
pub use {estimators, ndarray, sensing, solver_core, tensor_core};
