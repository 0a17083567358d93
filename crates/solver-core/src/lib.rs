//! The [`Solver`] trait, and the one loop that runs every solver.
//!
//! A solver starts a [`Run`], and a run takes one step at a time. The [`Driver`] owns the rest:
//! tolerances, limits, cancellation, divergence, observers and the history.
//!
//! ```
//! use solver_core::{Driver, Result, Run, Solver, StopReason};
//!
//! /// Heron's method for a square root.
//! struct Heron;
//! struct HeronRun { target: f64, root: f64 }
//!
//! impl Solver<f64> for Heron {
//!     type Model = f64;
//!     fn start<'a>(&'a self, &target: &'a f64) -> Result<Box<dyn Run<Model = f64> + 'a>> {
//!         Ok(Box::new(HeronRun { target, root: target }))
//!     }
//! }
//!
//! impl Run for HeronRun {
//!     type Model = f64;
//!     fn step(&mut self) -> Result<()> {
//!         self.root = (self.root + self.target / self.root) / 2.0;
//!         Ok(())
//!     }
//!     fn residual(&self) -> f64 { (self.root * self.root / self.target - 1.0).abs() }
//!     fn model(&self) -> Result<f64> { Ok(self.root) }
//! }
//!
//! let solution = Driver::new().tolerance(1e-12).solve(&Heron, &9.0)?;
//! assert_eq!(solution.stop_reason, StopReason::Converged);
//! assert!((solution.model - 3.0).abs() < 1e-11);
//! # Ok::<(), solver_core::Error>(())
//! ```

mod check;
mod driver;
mod observer;
mod solution;
mod solver;

pub use check::{SlopeCheck, check_slope};
pub use driver::{Cancel, Driver};
pub use observer::{Observer, Progress};
pub use solution::{Record, Solution, StopReason};
pub use solver::{Run, Solver};
pub use tensor_core::{self, Error, Result};
