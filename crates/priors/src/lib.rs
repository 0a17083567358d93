//! Priors for real scenes, and recovery from any linear measurement under them.
//!
//! A real scene is not of low rank as a whole, but its parts are: a [group](Groups) of similar patches, or a
//! [tile](Tiles) over all frames. A [`Prior`] shrinks a tensor toward such structure. [`PlugAndPlay`] alternates that
//! with a step onto the measurements, and [`Denoiser`] does the same for a tensor that is only noisy.
//!
//! ```
//! use operators::{Map, ndarray::Array2};
//! use priors::{Measured, PlugAndPlay, Scene};
//! use solver_core::Driver;
//! use tensor_core::{Factored, metrics::relative_error, random::Stream};
//!
//! // Stripes, of which two fifths of the pixels are seen.
//! let picture = Array2::from_shape_fn((64, 64), |(row, column)| ((row + 2 * column) / 16 % 2) as f64).into_dyn();
//! let mask = Stream::new(0, "mask").uniform((64, 64)).mapv(|draw| f64::from(draw < 0.4));
//! let camera = Map::identity(&[64, 64])?.multiply(&mask)?;
//!
//! let problem = Measured::new(&camera, &camera.apply(&picture)?)?;
//! let recovery = Driver::new().solve(&PlugAndPlay::new(Scene::Picture), &problem)?.model;
//! assert!(relative_error(&recovery.field.to_dense()?, &picture)? < 0.05);
//! # Ok::<(), priors::Error>(())
//! ```

mod denoising;
mod groups;
mod kernels;
mod prior;
mod recovery;
mod scene;
mod spectral;
mod tiles;

pub use denoising::{Denoiser, Noisy};
pub use groups::Groups;
pub use prior::Prior;
#[doc(hidden)]
pub use prior::{Factory, check_output, factory};
pub use recovery::{Measured, PlugAndPlay};
pub use scene::{Quality, Recovery, Scene, Unestimated};
pub use tensor_core::{self, Error, Result, ndarray};
pub use tiles::Tiles;
