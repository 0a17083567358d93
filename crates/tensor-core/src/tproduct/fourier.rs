//! Third-order tensors in the Fourier domain.

use ndarray::{Array2, Array3, ArrayRef3, ArrayView2, Axis, s};
use num_complex::Complex64;
use rayon::prelude::*;

use crate::fft::{plan_real_forward, plan_real_inverse};
use crate::linalg::{self, Svd, Write, parallel_product};
use crate::{Contiguous, Error, Result, memory};

/// Elements that one task should handle, at least.
const TASK_ELEMENTS: usize = 1 << 13;

/// The ⌊n₃/2⌋ + 1 distinct frontal slices of a real tensor's Fourier transform along its tubes.
///
/// Slice 0, and the middle slice for even n₃, are real. The factorizations here keep them so:
/// the inverse transform would drop an imaginary part.
#[derive(Clone, Debug)]
pub struct FourierSlices {
    /// Frequency × rows × columns.
    slices: Array3<Complex64>,
    tube_len: usize,
}

fn transform_failed(error: realfft::FftError) -> Error {
    Error::External(Box::new(error))
}

impl FourierSlices {
    /// Transforms every tube, without normalization.
    pub fn new(tensor: &ArrayRef3<f64>) -> Result<Self> {
        Error::check_not_empty(tensor.shape())?;
        let (rows, columns, tube_len) = tensor.dim();
        let plan = plan_real_forward(tube_len);
        let mut slices = Array3::zeros((tube_len / 2 + 1, rows, columns));
        let tasks = slices.axis_iter_mut(Axis(1)).into_par_iter().zip(tensor.outer_iter());
        tasks.with_min_len(TASK_ELEMENTS.div_ceil(columns * tube_len)).try_for_each_init(
            || (plan.make_input_vec(), plan.make_output_vec(), plan.make_scratch_vec()),
            |(tube, spectrum, scratch), (mut out, row)| -> Result<()> {
                for (mut out, values) in out.columns_mut().into_iter().zip(row.rows()) {
                    tube.iter_mut().zip(values).for_each(|(slot, value)| *slot = *value);
                    plan.process_with_scratch(tube, spectrum, scratch).map_err(transform_failed)?;
                    out.iter_mut().zip(&*spectrum).for_each(|(slot, value)| *slot = *value);
                }
                Ok(())
            },
        )?;
        Ok(Self { slices, tube_len })
    }

    /// From the slices themselves, frequency × rows × columns, for tubes of the given length.
    pub fn from_slices(slices: Array3<Complex64>, tube_len: usize) -> Result<Self> {
        let (_, rows, columns) = slices.dim();
        Error::check_not_empty(&[rows, columns, tube_len])?;
        Error::check_shape("the Fourier slices", slices.shape(), &[tube_len / 2 + 1, rows, columns])?;
        Ok(Self { slices, tube_len })
    }

    /// The real tensor that has these slices.
    pub fn to_tensor(&self) -> Result<Array3<f64>> {
        let (_, rows, columns) = self.slices.dim();
        let plan = plan_real_inverse(self.tube_len);
        let mut tensor = Array3::zeros((rows, columns, self.tube_len));
        let scale = 1.0 / self.tube_len as f64;
        let tasks = tensor.outer_iter_mut().into_par_iter().zip(self.slices.axis_iter(Axis(1)));
        tasks.with_min_len(TASK_ELEMENTS.div_ceil(columns * self.tube_len)).try_for_each_init(
            || (plan.make_input_vec(), plan.make_scratch_vec()),
            |(spectrum, scratch), (mut out, row)| -> Result<()> {
                for (out, values) in out.rows_mut().into_iter().zip(row.columns()) {
                    spectrum.iter_mut().zip(values).for_each(|(slot, value)| *slot = value * scale);
                    spectrum[0].im = 0.0;
                    if self.tube_len.is_multiple_of(2) {
                        spectrum[self.tube_len / 2].im = 0.0;
                    }
                    plan.process_with_scratch(spectrum, out.into_slice().contiguous()?, scratch)
                        .map_err(transform_failed)?;
                }
                Ok(())
            },
        )?;
        Ok(tensor)
    }

    /// The slices, frequency × rows × columns.
    pub fn slices(&self) -> &Array3<Complex64> {
        &self.slices
    }

    /// The shape of the real tensor.
    pub fn shape(&self) -> [usize; 3] {
        [self.slices.dim().1, self.slices.dim().2, self.tube_len]
    }

    /// The t-product `self ∗ right`.
    pub fn product(&self, right: &Self) -> Result<Self> {
        let ([rows, inner, tube_len], columns) = (self.shape(), right.shape()[1]);
        Error::check_shape("the right factor of a t-product", &right.shape(), &[inner, columns, tube_len])?;
        memory::check_fits("the t-product", &[2, rows, columns, tube_len])?;
        let mut slices = Array3::zeros((self.slices.dim().0, rows, columns));
        let tasks = slices
            .outer_iter_mut()
            .into_par_iter()
            .zip(self.slices.outer_iter())
            .zip(right.slices.outer_iter());
        tasks
            .with_min_len((8 * TASK_ELEMENTS).div_ceil(rows * inner * columns))
            .for_each(|((out, left), right)| parallel_product(out, Write::Replace, left, right));
        Ok(Self { slices, tube_len })
    }

    /// The t-transpose.
    pub fn transpose(&self) -> Self {
        Self {
            slices: self.slices.view().permuted_axes([0, 2, 1]).mapv(|value| value.conj()),
            tube_len: self.tube_len,
        }
    }

    /// The thin T-QR decomposition.
    pub fn qr(&self) -> Result<(Self, Self)> {
        let parts = self.map_slices(|slice, real| {
            if real {
                linalg::qr(&real_part(slice)).map(|(q, r)| (complex(&q), complex(&r)))
            } else {
                linalg::qr(&slice)
            }
        })?;
        Ok((
            self.stack(parts.iter().map(|(q, _)| q.view()))?,
            self.stack(parts.iter().map(|(_, r)| r.view()))?,
        ))
    }

    /// The leading `rank` singular triplets of every slice: U, the singular values
    /// (frequency × rank), and V, where the tensor is U ∗ S ∗ Vᵀ.
    pub fn svd(&self, rank: usize) -> Result<(Self, Array2<f64>, Self)> {
        crate::Truncate::check(&crate::TubalRank::new(rank), &self.shape())?;
        let parts = self.map_slices(|slice, real| {
            if !real {
                return linalg::svd(&slice);
            }
            linalg::svd(&real_part(slice)).map(|svd| Svd {
                left: complex(&svd.left),
                values: svd.values,
                right: complex(&svd.right),
            })
        })?;
        let values =
            Array2::from_shape_fn((parts.len(), rank), |(frequency, index)| parts[frequency].values[index]);
        let left = self.stack(parts.iter().map(|svd| svd.left.slice(s![.., ..rank])))?;
        Ok((left, values, self.stack(parts.iter().map(|svd| svd.right.slice(s![.., ..rank])))?))
    }

    /// Multiplies column j of the slice at frequency k by `weights[(k, j)]`.
    pub fn scale_columns(mut self, weights: &Array2<f64>) -> Result<Self> {
        Error::check_shape(
            "the column weights",
            weights.shape(),
            &[self.slices.dim().0, self.slices.dim().2],
        )?;
        self.slices.zip_mut_with(&weights.view().insert_axis(Axis(1)), |value, weight| *value *= weight);
        Ok(self)
    }

    /// Calls `operation` on every slice in parallel, and tells it whether the slice is real.
    fn map_slices<T: Send>(
        &self,
        operation: impl Fn(ArrayView2<Complex64>, bool) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let [rows, columns, tube_len] = self.shape();
        let tasks = self
            .slices
            .outer_iter()
            .into_par_iter()
            .enumerate()
            .with_min_len((TASK_ELEMENTS / 4).div_ceil(rows * columns));
        tasks
            .map(|(frequency, slice)| operation(slice, frequency == 0 || 2 * frequency == tube_len))
            .collect()
    }

    fn stack<'a>(&self, slices: impl Iterator<Item = ArrayView2<'a, Complex64>>) -> Result<Self> {
        Ok(Self { slices: ndarray::stack(Axis(0), &slices.collect::<Vec<_>>())?, tube_len: self.tube_len })
    }
}

fn real_part(matrix: ArrayView2<Complex64>) -> Array2<f64> {
    matrix.mapv(|value| value.re)
}

fn complex(matrix: &Array2<f64>) -> Array2<Complex64> {
    matrix.mapv(Complex64::from)
}
