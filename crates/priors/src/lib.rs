//! Priors for real scenes, and recovery from any linear measurement under them.
//!
//! A real scene is not of low rank as a whole, but its parts are: a [group](Groups) of similar patches, or a
//! [tile](Tiles) over all frames. A [`Prior`] shrinks a tensor toward such structure. [`PlugAndPlay`] alternates that
//! with a step onto the measurements, and [`Denoiser`] does the same for a tensor that is only noisy.
//!

mod groups;
mod kernels;
mod prior;
mod scene;
mod tiles;

pub use groups::Groups;
pub use prior::Prior;
pub use scene::{Quality, Recovery, Scene, Unestimated};
pub use tensor_core::{self, Error, Result, ndarray};
pub use tiles::Tiles;
