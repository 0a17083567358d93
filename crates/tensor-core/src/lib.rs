//! Multilinear and t-product algebra on [`ndarray`], for tensors of any order.
//!
//! Unfoldings, Khatri–Rao products and factor layouts follow TensorLy: the last index runs fastest.
//!
//! ```
//! use tensor_core::{Factored, hosvd, metrics::relative_error, random};
//!
//! let tensor = random::tucker(&[12, 10, 8], &[3, 3, 2], 0)?.to_dense()?;
//! let model = hosvd(&tensor, &[3, 3, 2])?;
//! assert!(relative_error(&model.to_dense()?, &tensor)? < 1e-12);
//! # Ok::<(), tensor_core::Error>(())
//! ```

mod all_reduce;
mod error;
#[doc(hidden)]
pub mod fft;
mod forms;
mod hosvd;
mod khatri_rao;
pub mod linalg;
pub mod memory;
pub mod metrics;
mod mode_product;
pub mod random;
pub mod tproduct;
mod truncate;
mod unfold;

pub use all_reduce::AllReduce;
pub use error::{Contiguous, Error, Result};
pub use forms::{Average, Cp, Factored, Field, Link, Ll1, Model, Transform, Transformed, Tubal, Tucker};
pub use hosvd::{hooi, hooi_sweep, hosvd, mode_singular_values, st_hosvd};
pub use khatri_rao::{khatri_rao, mttkrp};
pub use mode_product::{mode_dot, mode_inner, multi_mode_dot};
pub use ndarray;
pub use truncate::{Truncate, TubalRank, TuckerRank};
pub use unfold::{fold, unfold};
