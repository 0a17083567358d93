//! Stochastic gradient estimators for finite sums, with step rules, inertia and proximal operators.
//!
//! The crate knows nothing of tensors. After an estimator's first epoch, nothing here allocates.
//! `examples/lasso.rs` fits a regularized regression with every part.
//!
//! ```
//! use estimators::ndarray::{Array1, ArrayRef1};
//! use estimators::{FiniteSum, GradientEstimator, Result, Svrg};
//!
//! /// The mean of ½(x − cᵢ)², which is least at the mean of the cᵢ.
//! struct Spread([f64; 3]);
//!
//! impl FiniteSum for Spread {
//!     fn dimension(&self) -> usize { 1 }
//!     fn batch_count(&self) -> usize { 3 }
//!     fn add_batch_gradient(&mut self, batch: usize, point: &ArrayRef1<f64>, weight: f64, sum: &mut ArrayRef1<f64>) -> Result<()> {
//!         sum[0] += weight * (point[0] - self.0[batch]);
//!         Ok(())
//!     }
//! }
//!
//! let (mut spread, mut svrg) = (Spread([1.0, 2.0, 6.0]), Svrg::default());
//! let (mut point, mut gradient) = (Array1::zeros(1), Array1::zeros(1));
//! for _ in 0..20 {
//!     svrg.begin_epoch(&mut spread, &point)?;
//!     for batch in 0..3 {
//!         svrg.estimate(&mut spread, batch, &point, &mut gradient)?;
//!         point.scaled_add(-0.5, &gradient);
//!     }
//! }
//! assert!((point[0] - 3.0).abs() < 1e-12);
//! # Ok::<(), estimators::Error>(())
//! ```

mod error;
mod estimator;
mod finite_sum;
mod inertia;
mod prox;
mod step;

pub use error::{Error, Result};
pub use estimator::{GradientEstimator, Saga, Sarah, Sgd, Svrg};
pub use finite_sum::FiniteSum;
pub use inertia::Inertia;
pub use ndarray;
pub use prox::{L1, NonNegative, Prox, Ridge, Simplex, Unconstrained};
pub use step::{StepRule, StepSchedule};
