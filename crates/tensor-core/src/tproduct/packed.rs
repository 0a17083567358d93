//! The Fourier slices as real numbers, for code that works with real matrices.

use ndarray::{Array2, Array3, ArrayRef3, s};
use num_complex::Complex64;

use super::FourierSlices;
use crate::{Error, Result};

/// The packed slices that hold a frequency, and the scale that makes the transform orthonormal.
fn place(frequency: usize, tube_len: usize) -> (usize, Option<usize>, f64) {
    let real = (2 * frequency).saturating_sub(1);
    let imaginary = (frequency > 0 && 2 * frequency < tube_len).then_some(2 * frequency);
    (real, imaginary, (if imaginary.is_some() { 2.0 } else { 1.0 } / tube_len as f64).sqrt())
}

impl FourierSlices {
    /// The n₃ real slices Re₀, Re₁, Im₁, Re₂, Im₂ …, scaled so that inner products between tensors are kept.
    #[doc(hidden)]
    pub fn to_packed(&self) -> Array3<f64> {
        let [rows, columns, tube_len] = self.shape();
        let mut packed = Array3::zeros((tube_len, rows, columns));
        for (frequency, slice) in self.slices().outer_iter().enumerate() {
            let (real, imaginary, scale) = place(frequency, tube_len);
            packed.slice_mut(s![real, .., ..]).zip_mut_with(&slice, |out, value| *out = scale * value.re);
            if let Some(imaginary) = imaginary {
                packed
                    .slice_mut(s![imaginary, .., ..])
                    .zip_mut_with(&slice, |out, value| *out = scale * value.im);
            }
        }
        packed
    }

    /// The inverse of [`to_packed`](Self::to_packed).
    #[doc(hidden)]
    pub fn from_packed(packed: &ArrayRef3<f64>) -> Result<Self> {
        Error::check_not_empty(packed.shape())?;
        let (tube_len, rows, columns) = packed.dim();
        let mut slices = Array3::<Complex64>::zeros((tube_len / 2 + 1, rows, columns));
        for (frequency, mut slice) in slices.outer_iter_mut().enumerate() {
            let (real, imaginary, scale) = place(frequency, tube_len);
            slice.zip_mut_with(&packed.slice(s![real, .., ..]), |out, value| out.re = value / scale);
            if let Some(imaginary) = imaginary {
                slice.zip_mut_with(&packed.slice(s![imaginary, .., ..]), |out, value| out.im = value / scale);
            }
        }
        Self::from_slices(slices, tube_len)
    }

    /// The diagonal blocks, one for each frequency, of the real matrix that takes a packed
    /// lateral slice v to the packed `self ∗ v`.
    #[doc(hidden)]
    pub fn packed_blocks(&self) -> Vec<Array2<f64>> {
        let [rows, columns, tube_len] = self.shape();
        let block = |(frequency, slice): (usize, ndarray::ArrayView2<Complex64>)| {
            let parts = 1 + usize::from(place(frequency, tube_len).1.is_some());
            Array2::from_shape_fn((parts * rows, parts * columns), |(row, column)| {
                let value = slice[(row % rows, column % columns)];
                [[value.re, -value.im], [value.im, value.re]][row / rows][column / columns]
            })
        };
        self.slices().outer_iter().enumerate().map(block).collect()
    }
}
