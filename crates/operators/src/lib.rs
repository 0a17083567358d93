//! Matrix-free linear maps, real and complex, that compose.
//!
//! A [`Map`] starts as the identity on a shape, and each method adds one stage. The adjoint follows by itself.
//!
//! ```
//! use operators::{Map, ndarray::Array3};
//!
//! // A video camera that codes each of 8 frames with a mask, and adds them up.
//! let mask = Array3::from_shape_fn((16, 16, 8), |(row, column, frame)| ((row + column * frame) % 2) as f64);
//! let camera = Map::identity(&[16, 16, 8])?.multiply(&mask)?.sum(2)?;
//! camera.check_adjoint(0)?;
//! assert_eq!(camera.apply(&Array3::ones((16, 16, 8)))?[[0, 1]], 4.0);
//! # Ok::<(), operators::Error>(())
//! ```

mod algebra;
mod conjugate_gradients;
mod element;
mod fourier;
mod indexing;
mod map;
mod stages;
mod transforms;

pub use conjugate_gradients::ConjugateGradients;
pub use element::{Element, inner};
pub use fourier::{FourierFilter, FourierSamples};
pub use map::Map;
pub use num_complex::{Complex32, Complex64};
pub use tensor_core::{self, Error, Result, ndarray};
