//! The sensitivities of receive coils, estimated from the centre of k-space, and the compression of many coils to few.
//!
//! Arrays are coils × the image's 2 or 3 modes. No result depends on the number of threads.

mod compression;
mod eigenvectors;
mod espirit;
mod interpolation;
mod region;
mod subspace;

pub use compression::compression;
pub use espirit::espirit;
pub use region::calibration_region;
