//! Local measurements: each lateral slice is measured by itself.

mod fit;

use std::ops::Range;

use ndarray::{
    Array1, Array3, ArrayD, ArrayRef1, ArrayRef3, ArrayRef4, ArrayRefD, ArrayView2, ArrayView3, Axis,
    CowArray, Ix3, s,
};
use rayon::prelude::*;
use tensor_core::linalg::{norm, set_product};
use tensor_core::random::Stream;
use tensor_core::tproduct::FourierSlices;
use tensor_core::{Contiguous, Error, Result, memory};

pub use self::fit::SliceFit;
use crate::operator::check_measurements;
use crate::{Operator, Problem};

/// Measurements transformed together while the operator is built. It bounds the extra memory.
const BLOCK: usize = 32;
/// The spectral start drops a measurement whose square exceeds this many times the mean square.
const TRUNCATION: f64 = 9.0;

/// Lateral slice i of an n₁ × n₂ × n₃ tensor has its own m sensing matrices, and
/// `y[i·m + j] = ⟨A_ij, X[:, i, :]⟩`.
///
/// The operator keeps one copy of the matrices, transformed along the tubes: 8 n₁ n₂ n₃ m bytes.
#[derive(Clone, Debug)]
pub struct Slicewise<'a> {
    /// Slice × packed Fourier coefficient × measurement.
    matrices: CowArray<'a, f64, Ix3>,
    shape: [usize; 3],
    slices: Range<usize>,
}

impl Slicewise<'_> {
    /// From the matrices, n₂ × m × n₁ × n₃.
    pub fn new(matrices: &ArrayRef4<f64>) -> Result<Self> {
        let (slices, count, rows, tube) = matrices.dim();
        Self::from_fn([rows, slices, tube], count, 0..slices, |slice, block| {
            Ok(matrices.slice(s![slice, block, .., ..]).to_owned())
        })
    }

    /// `count` matrices for each slice, with independent standard normal entries.
    pub fn gaussian(shape: [usize; 3], count: usize, seed: u64) -> Result<Self> {
        Self::from_fn(shape, count, 0..shape[1], |slice, block| {
            Ok(Stream::new(seed, &format!("slice {slice} from {}", block.start)).gaussian((
                block.len(),
                shape[0],
                shape[2],
            )))
        })
    }

    /// Asks `matrices` for a few matrices of one slice at a time (a range of j × n₁ × n₃), so the
    /// caller never holds them all. Only `slices` are measured: in a distributed run, this process's.
    pub fn from_fn(
        shape: [usize; 3],
        count: usize,
        slices: Range<usize>,
        matrices: impl Fn(usize, Range<usize>) -> Result<Array3<f64>> + Sync,
    ) -> Result<Self> {
        Error::check_not_empty(&[shape[0], shape[1], shape[2], count])?;
        if slices.end > shape[1] {
            return Err(Error::invalid(
                "the last measured slice",
                slices.end - 1,
                format!("the tensor has {} lateral slices", shape[1]),
            ));
        }

        let mut packed = memory::zeros(
            "the slice-wise operator",
            &[slices.len(), shape[0].saturating_mul(shape[2]), count],
        )?
        .into_dimensionality::<Ix3>()?;
        packed.outer_iter_mut().into_par_iter().zip(slices.clone()).try_for_each(
            |(mut out, slice)| -> Result<()> {
                for (index, mut out) in out.axis_chunks_iter_mut(Axis(1), BLOCK).enumerate() {
                    let block = matrices(slice, index * BLOCK..index * BLOCK + out.ncols())?;
                    Error::check_shape(
                        "a block of sensing matrices",
                        block.shape(),
                        &[out.ncols(), shape[0], shape[2]],
                    )?;
                    if let Err(Error::NotFinite { index: at, value, .. }) = Error::check_finite("", &block) {
                        return Err(Error::NotFinite {
                            what: "the operator",
                            index: vec![slice, index * BLOCK + at[0], at[1], at[2]],
                            value,
                        });
                    }
                    let transformed = FourierSlices::new(&block.permuted_axes([1, 0, 2]))?.to_packed();
                    let flat = transformed.into_shape_with_order(out.dim())?;
                    out.assign(&flat);
                }
                Ok(())
            },
        )?;
        Ok(Self { matrices: packed.into(), shape, slices })
    }

    /// The number of measurements m of each slice.
    pub fn per_slice(&self) -> usize {
        self.matrices.dim().2
    }

    /// The lateral slices that are measured.
    pub fn slices(&self) -> Range<usize> {
        self.slices.clone()
    }

    /// A copy of the sensing matrices of one measured slice, m × n₁ × n₃.
    pub fn matrices(&self, slice: usize) -> Result<Array3<f64>> {
        if !self.slices.contains(&slice) {
            return Err(Error::invalid("the slice", slice, format!("only {:?} are measured", self.slices)));
        }
        let stored = self.matrices.index_axis(Axis(0), slice - self.slices.start);
        let packed = stored.to_shape((self.shape[2], self.shape[0], self.per_slice()))?;
        let matrices = FourierSlices::from_packed(&packed)?.to_tensor()?.permuted_axes([1, 0, 2]);
        Ok(matrices.as_standard_layout().into_owned())
    }

    /// For each measured slice, an n₃n₁ × m matrix whose column j is `A_ij` as
    /// [`FourierSlices::to_packed`] gives a lateral slice.
    #[doc(hidden)]
    pub fn packed_matrices(&self) -> ArrayView3<'_, f64> {
        self.matrices.view()
    }

    /// The operator that keeps the given range of each slice's measurements. Nothing is copied.
    pub fn window(&self, range: Range<usize>) -> Result<Slicewise<'_>> {
        if range.is_empty() || range.end > self.per_slice() {
            return Err(Error::invalid(
                "the range of measurements",
                format!("{range:?}"),
                format!("it must lie in 0..{} and not be empty", self.per_slice()),
            ));
        }
        Ok(Slicewise {
            matrices: self.matrices.slice(s![.., .., range]).into(),
            shape: self.shape,
            slices: self.slices(),
        })
    }

    fn by_slice<'v>(&self, values: &'v [f64]) -> Result<ArrayView2<'v, f64>> {
        Ok(ArrayView2::from_shape((self.slices.len(), self.per_slice()), values)?)
    }

    /// `matrix · input` for each slice, where `orient` may transpose the slice's matrix.
    fn multiply(
        &self,
        inputs: ArrayView2<f64>,
        width: usize,
        orient: fn(ArrayView2<f64>) -> ArrayView2<f64>,
    ) -> Result<Array3<f64>> {
        let mut out = Array3::zeros((self.slices.len(), width, 1));
        let tasks =
            out.outer_iter_mut().into_par_iter().zip(self.matrices.outer_iter()).zip(inputs.outer_iter());
        tasks.try_for_each(|((mut out, matrix), input)| {
            set_product(&mut out, &orient(matrix), &input.insert_axis(Axis(1)))
        })?;
        Ok(out)
    }

    fn apply_to(&self, tensor: &ArrayRef3<f64>) -> Result<Array1<f64>> {
        let packed = FourierSlices::new(tensor)?
            .to_packed()
            .into_shape_with_order((self.matrices.dim().1, self.shape[1]))?;
        let inputs = packed.slice(s![.., self.slices()]).reversed_axes();
        Ok(self
            .multiply(inputs.as_standard_layout().view(), self.per_slice(), |matrix| matrix.reversed_axes())?
            .into_flat())
    }
}

impl Operator for Slicewise<'_> {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn measurement_count(&self) -> usize {
        self.slices.len() * self.per_slice()
    }

    fn apply(&self, tensor: &ArrayRefD<f64>) -> Result<Array1<f64>> {
        Error::check_shape("the tensor", tensor.shape(), &self.shape)?;
        self.apply_to(&tensor.view().into_dimensionality()?)
    }

    fn adjoint(&self, measurements: &ArrayRef1<f64>) -> Result<ArrayD<f64>> {
        check_measurements(self, measurements)?;
        let [rows, slices, tube] = self.shape;
        let sums = self.multiply(self.by_slice(&measurements.to_vec())?, rows * tube, |matrix| matrix)?;
        let mut packed = Array3::zeros((tube, rows, slices));
        packed
            .slice_mut(s![.., .., self.slices()])
            .assign(&sums.into_shape_with_order((self.slices.len(), tube, rows))?.permuted_axes([1, 2, 0]));
        Ok(FourierSlices::from_packed(&packed)?.to_tensor()?.into_dyn())
    }

    fn gain(&self) -> Result<f64> {
        let squares: Vec<f64> = self
            .matrices
            .outer_iter()
            .into_par_iter()
            .map(|matrix| matrix.rows().into_iter().map(|row| norm(&row).powi(2)).sum())
            .collect();
        Ok(squares.iter().sum::<f64>() / self.shape.iter().product::<usize>() as f64)
    }
}

impl Problem<Slicewise<'_>> {
    /// The measurements of this process, one row for each slice.
    pub fn measurements_by_slice(&self) -> Result<ArrayView2<'_, f64>> {
        self.operator().by_slice(self.measurements().as_slice().contiguous()?)
    }

    /// The problem that keeps the given range of each slice's measurements. The operator is not copied.
    pub fn window(&self, range: Range<usize>) -> Result<Problem<Slicewise<'_>>> {
        let operator = self.operator().window(range.clone())?;
        let measurements = self.measurements_by_slice()?.slice(s![.., range]).iter().copied().collect();
        Problem::from_boxed(Box::new(operator), measurements, self.peers().cloned())
    }

    /// `A* y` without the measurements whose square exceeds nine times the mean square, which would
    /// otherwise dominate it. Its leading lateral slices are the spectral start.
    pub fn truncated_back_projection(&self) -> Result<Array3<f64>> {
        self.back_projection_truncated_at(TRUNCATION)
    }

    /// The same with the truncation level α at `multiple` times the mean square. Infinity keeps every measurement.
    pub fn back_projection_truncated_at(&self, multiple: f64) -> Result<Array3<f64>> {
        Error::check_positive(
            "the truncation level",
            if multiple == f64::INFINITY { 1.0 } else { multiple },
        )?;
        let limit = multiple * self.norm().powi(2) / self.measurement_count() as f64;
        let kept = self.measurements().mapv(|value| if value * value <= limit { value } else { 0.0 });
        Ok(self.sum_array(self.operator().adjoint(&kept)?)?.into_dimensionality()?)
    }
}
