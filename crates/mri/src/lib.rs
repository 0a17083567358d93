//! Reconstruction of accelerated magnetic resonance images from complex k-space.
//!
//! A [`Scan`] is k-space with its mask or trajectory, and its coil maps. [Preparing](Scan::prepare) it checks that these
//! fit and calibrates the [`coils`]. A [`Reconstruction`] then solves the [`Acquisition`], with nothing to tune.
//!
//! ```
//! use mri::{Complex32, Reconstruction, Scan, ndarray::Array3};
//! use solver_core::Driver;
//!
//! // A disc that brightens over 12 frames, of whose k-space each frame has a quarter.
//! let series = Array3::from_shape_fn((48, 48, 12), |(row, column, frame)| {
//!     let is_inside = (row as f32 - 22.0).hypot(column as f32 - 26.0) < 15.0;
//!     Complex32::from_polar(if is_inside { 1.0 + frame as f32 / 12.0 } else { 0.0 }, row as f32 / 20.0)
//! });
//! let acquisition = Scan::simulated(series.clone().into_dyn(), 0.0, 0).prepare()?;
//! let recovery = Driver::new().solve(&Reconstruction::new(), &acquisition)?.model;
//!
//! // The last mode is the real and the imaginary part.
//! let real = recovery.field.get(&[22, 26, 6, 0]).unwrap_or_default();
//! assert!((real - f64::from(series[[22, 26, 6]].re)).abs() < 0.05);
//! # Ok::<(), mri::Error>(())
//! ```

mod acquisition;
pub mod coils;
mod frame;
mod modes;
mod reconstruction;
mod sampling;
mod scan;
mod slice;

pub use acquisition::Acquisition;
pub use modes::Named;
pub use operators::Complex32;
pub use reconstruction::Reconstruction;
pub use scan::Scan;
pub use tensor_core::{self, Error, Result, ndarray};
