//! Stages that weigh and mix values.

use ndarray::{ArrayRef, ArrayRef2, Dimension};
use rustfft::FftDirection;
use tensor_core::{Error, Result};

use crate::stages::{Convolution, DenseMatrix, Fibres, Stage};
use crate::{Element, Map};

impl<'a, T: Element> Map<'a, T> {
    /// Multiplies entry by entry. The weights have the output's first modes, and are repeated along the others and along
    /// those where their size is 1.
    pub fn multiply<D: Dimension>(self, weights: &ArrayRef<T, D>) -> Result<Self> {
        check_finite("the mask", weights)?;
        let shape = self.output.clone();
        let mismatch = || Error::ShapeMismatch {
            what: "the mask",
            expected: shape.clone(),
            found: weights.shape().to_vec(),
        };
        let (own, rest) = shape.split_at_checked(weights.ndim().max(1)).ok_or_else(mismatch)?;
        let spread = weights.broadcast(own).ok_or_else(mismatch)?.as_standard_layout().into_owned();
        let (slice, run) = (spread.len() / shape[0], rest.iter().product());
        self.push(Stage::Multiply { weights: spread.into_raw_vec_and_offset().0, slice, run }, shape, true)
    }

    /// Multiplies every fibre along `mode` by a dense matrix.
    pub fn mode_product(self, mode: usize, matrix: &ArrayRef2<T>) -> Result<Self> {
        let (fibres, mut shape) = (self.fibres(mode)?, self.output.clone());
        Error::check_shape("the matrix", matrix.shape(), &[matrix.nrows(), fibres.length])?;
        check_finite("the matrix", matrix)?;
        shape[mode] = matrix.nrows();
        self.push(Stage::Dense(DenseMatrix::new(matrix, fibres.stride)), shape, mode > 0)
    }

    /// Convolves with a kernel that has the output's first modes. The shape stays, and values outside count as zero.
    /// Along a mode where the kernel has n values, its centre is the one at (n − 1) / 2.
    pub fn convolve<D: Dimension>(self, kernel: &ArrayRef<T, D>) -> Result<Self> {
        Error::check_not_empty(kernel.shape())?;
        self.size(kernel.ndim() - 1)?;
        check_finite("the kernel", kernel)?;
        let shape = self.output.clone();
        self.push(Stage::Convolve(Convolution::new(&shape, &kernel.view().into_dyn())), shape, false)
    }

    /// Multiplies every fibre along `mode` by Sylvester's matrix of 1 and −1. Its size must be a power of two.
    pub fn hadamard(self, mode: usize) -> Result<Self> {
        let (fibres, shape) = (self.fibres(mode)?, self.output.clone());
        if !fibres.length.is_power_of_two() {
            return Err(Error::invalid(
                "the size of a Hadamard transform",
                fibres.length,
                "it must be a power of two",
            ));
        }
        self.push(Stage::Hadamard(fibres), shape, mode > 0)
    }

    /// The orthonormal Fourier transform along `mode`, with zero frequency first. The map must be complex.
    pub fn fourier(self, mode: usize) -> Result<Self> {
        let (fibres, shape) = (self.fibres(mode)?, self.output.clone());
        Self::check_complex()?;
        let plans = [FftDirection::Forward, FftDirection::Inverse]
            .map(|direction| tensor_core::fft::plan_complex(fibres.length, direction));
        self.push(Stage::Fourier { fibres, plans }, shape, mode > 0)
    }

    pub(crate) fn check_complex() -> Result<()> {
        if T::IS_COMPLEX {
            return Ok(());
        }
        Err(Error::invalid("the map", "real", "a Fourier transform needs a complex one; use `cast`"))
    }

    fn fibres(&self, mode: usize) -> Result<Fibres> {
        Ok(Fibres { length: self.size(mode)?, stride: self.output[mode + 1..].iter().product() })
    }
}

fn check_finite<T: Element, D: Dimension>(what: &'static str, values: &ArrayRef<T, D>) -> Result<()> {
    if values.fold(true, |all, value| all & value.widen().is_finite()) {
        return Ok(());
    }
    Error::check_finite(what, &values.map(|value| value.widen().re + value.widen().im))
}
