//! Tensor completion under a learned Gaussian prior, whole or in tiles.
//!
//! Real tensors are low-rank plus local detail, and [`Kriging`] models both. This crate runs the
//! passes that it is given; `retensor::complete` chooses them on validation entries.
//!
//! ```
//! use kriging::sensing::Problem;
//! use kriging::solver_core::Driver;
//! use kriging::tensor_core::{Factored, metrics::relative_error, ndarray::Array2};
//! use kriging::{Kriging, Mode, Pass};
//!
//! let truth = Array2::from_shape_fn((64, 64), |(row, column)| ((row * column) as f64 / 200.0).sin());
//! let mut gappy = truth.clone();
//! gappy.iter_mut().step_by(3).for_each(|value| *value = f64::NAN);
//!
//! let solver = Kriging::new([Pass::new(&[Mode::Ordered; 2]).tiles(&[32, 32])]);
//! let fill = Driver::new().solve(&solver, &Problem::from_dense(&gappy)?)?.model;
//! assert!(relative_error(&fill.to_dense()?, &truth.into_dyn())? < 0.01);
//! # Ok::<(), kriging::Error>(())
//! ```

mod covariates;
mod grid;
mod interpolation;
mod kernels;
mod pass;
mod rogue;
mod solver;
mod sweep;
mod tile;
mod tiling;
mod variogram;

pub use covariates::covariates;
pub use grid::check_dense;
pub use interpolation::{interpolate, smooth};
#[doc(hidden)]
pub use kernels::{Layout, ModeMatrix};
pub use pass::{Mode, Pass};
pub use rogue::mend_rogue_fibres;
pub use solver::Kriging;
pub use tensor_core::{Error, Field, Result};
pub use variogram::Variogram;
pub use {sensing, solver_core, tensor_core};
