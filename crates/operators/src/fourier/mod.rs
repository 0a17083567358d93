//! Samples of an image's Fourier transform, on the grid or off it, in single precision and on one thread.

mod fibres;
mod filter;
mod grid;
mod gridding;
mod plans;
mod samples;
mod stages;
mod toeplitz;
mod transpose;

pub use filter::FourierFilter;
pub use samples::FourierSamples;
