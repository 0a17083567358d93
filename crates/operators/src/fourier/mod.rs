//! Samples of an image's Fourier transform, on the grid or off it, in single precision and on one thread.

mod fibres;
mod filter;
mod grid;
mod gridding;
mod lanes;
mod plans;
mod prime;
mod samples;
mod short;
mod stages;
mod toeplitz;
mod transpose;

pub use filter::FourierFilter;
pub use samples::FourierSamples;
