//! Subsampled randomized Fourier measurements.

use std::sync::Arc;

use ndarray::{Array1, ArrayD, ArrayRef1, ArrayRefD, IxDyn};
use rayon::prelude::*;
use rustfft::{Fft, FftDirection};
use tensor_core::fft::plan_complex;
use tensor_core::random::Stream;
use tensor_core::tproduct::Complex64;
use tensor_core::{Error, Result, memory};

use crate::Operator;
use crate::operator::check_measurements;

/// Fibres transformed together.
const BLOCK: usize = 64;

/// Random sign flips, the d-dimensional discrete Fourier transform, and a random choice of its coefficients.
///
/// Each complex coefficient gives two measurements, its real and then its imaginary part. They are
/// scaled so that `E[A*A] = I`. It takes O(N log N) time and O(N) memory for N entries.
#[derive(Clone)]
pub struct Fourier {
    signs: ArrayD<f64>,
    frequencies: Vec<usize>,
    plans: Vec<Arc<dyn Fft<f64>>>,
}

impl Fourier {
    /// Keeps `coefficients` distinct coefficients, and so takes twice as many measurements.
    pub fn random(shape: &[usize], coefficients: usize, seed: u64) -> Result<Self> {
        Error::check_not_empty(shape)?;
        memory::check_fits("the Fourier transform", &[shape, &[5]].concat())?;
        let entries: usize = shape.iter().product();
        if !(1..=entries).contains(&coefficients) {
            return Err(Error::invalid(
                "the number of Fourier coefficients",
                coefficients,
                format!("it must be between 1 and {entries}"),
            ));
        }
        let mut stream = Stream::new(seed, "fourier operator");
        let scale = (coefficients as f64).sqrt().recip();
        let signs = stream.uniform(IxDyn(shape)).mapv(|draw| scale.copysign(draw - 0.5));
        let plans = shape.iter().map(|&size| plan_complex(size, FftDirection::Forward)).collect();
        Ok(Self { signs, frequencies: stream.subset(entries, coefficients), plans })
    }

    /// Each pass transforms the slowest mode and makes it the fastest, so the order returns.
    fn transform(&self, mut source: Vec<Complex64>) -> Vec<Complex64> {
        let mut target = source.clone();
        for plan in &self.plans {
            let (size, fibres) = (plan.len(), source.len() / plan.len());
            let blocks = target
                .par_chunks_mut(BLOCK * size)
                .enumerate()
                .with_min_len((1_usize << 15).div_ceil(BLOCK * size));
            blocks.for_each(|(block, out)| {
                for (position, slab) in source.chunks_exact(fibres).enumerate() {
                    out.chunks_exact_mut(size)
                        .zip(&slab[block * BLOCK..])
                        .for_each(|(fibre, value)| fibre[position] = *value);
                }
                plan.process(out);
            });
            std::mem::swap(&mut source, &mut target);
        }
        source
    }
}

impl Operator for Fourier {
    fn shape(&self) -> &[usize] {
        self.signs.shape()
    }

    fn measurement_count(&self) -> usize {
        2 * self.frequencies.len()
    }

    fn apply(&self, tensor: &ArrayRefD<f64>) -> Result<Array1<f64>> {
        Error::check_shape("the tensor", tensor.shape(), self.shape())?;
        let spectrum = self.transform(
            tensor.iter().zip(&self.signs).map(|(value, sign)| Complex64::from(value * sign)).collect(),
        );
        Ok(self
            .frequencies
            .iter()
            .flat_map(|&frequency| [spectrum[frequency].re, spectrum[frequency].im])
            .collect())
    }

    /// The real part of the inverse transform of z is that of the forward transform of its conjugate.
    fn adjoint(&self, measurements: &ArrayRef1<f64>) -> Result<ArrayD<f64>> {
        check_measurements(self, measurements)?;
        let mut spectrum = vec![Complex64::default(); self.signs.len()];
        for (index, &frequency) in self.frequencies.iter().enumerate() {
            spectrum[frequency] = Complex64::new(measurements[2 * index], -measurements[2 * index + 1]);
        }
        let values =
            self.transform(spectrum).iter().zip(&self.signs).map(|(value, sign)| value.re * sign).collect();
        Ok(ArrayD::from_shape_vec(self.signs.raw_dim(), values)?)
    }

    fn gain(&self) -> Result<f64> {
        Ok(1.0)
    }
}

impl std::fmt::Debug for Fourier {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Fourier")
            .field("shape", &self.shape())
            .field("coefficients", &self.frequencies.len())
            .finish_non_exhaustive()
    }
}
