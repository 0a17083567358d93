//! The t-product algebra of third-order tensors (Kilmer and Martin, 2011).
//!
//! An n₁ × n₂ × n₃ tensor is an n₁ × n₂ matrix of tubes, and tubes multiply by circular
//! convolution. After a Fourier transform along the tubes, every operation is a matrix operation
//! on each frontal slice.
//!
//! ```
//! use tensor_core::tproduct::{tprod, tqr};
//! use tensor_core::{metrics::relative_error, random::Stream};
//!
//! let tensor = Stream::new(0, "example").gaussian((5, 3, 4));
//! let (q, r) = tqr(&tensor)?;
//! assert!(relative_error(&tprod(&q, &r)?, &tensor)? < 1e-14);
//! # Ok::<(), tensor_core::Error>(())
//! ```

mod algebra;
mod factorize;
mod fourier;
mod packed;

pub use algebra::{tidentity, tinverse, tprod, ttranspose};
pub use factorize::{
    Tsvd, condition_number, incoherence, spectral_norm, tqr, truncated_tsvd, tsvd, tubal_rank,
};
pub use fourier::FourierSlices;
pub use num_complex::Complex64;
