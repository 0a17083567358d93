//! Plans for Fourier transforms. A planner is generic, and each crate that named one would compile all its algorithms again.

use std::sync::Arc;

use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftDirection, FftPlanner};

/// Of real sequences of this length.
#[inline(never)]
pub fn plan_real_forward(len: usize) -> Arc<dyn RealToComplex<f64>> {
    RealFftPlanner::new().plan_fft_forward(len)
}

/// Back to them.
#[inline(never)]
pub fn plan_real_inverse(len: usize) -> Arc<dyn ComplexToReal<f64>> {
    RealFftPlanner::new().plan_fft_inverse(len)
}

/// Of complex ones.
#[inline(never)]
pub fn plan_complex(len: usize, direction: FftDirection) -> Arc<dyn Fft<f64>> {
    FftPlanner::new().plan_fft(len, direction)
}
