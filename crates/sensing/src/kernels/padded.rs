//! Matrices laid out for vector loads.

use ndarray::{Array2, ArrayRef2, s};
use pulp::{Arch, Simd, WithSimd};

const CACHE_LINE: usize = 64;

/// `width` rounded up to a whole number of this machine's vectors.
pub(crate) fn padded_width(width: usize) -> usize {
    struct Lanes;
    impl WithSimd for Lanes {
        type Output = usize;
        fn with_simd<S: Simd>(self, _: S) -> usize {
            S::F64_LANES
        }
    }
    width.next_multiple_of(Arch::new().dispatch(Lanes))
}

/// A row-major matrix that starts on a cache line, so that no vector load straddles two.
pub(crate) struct Padded {
    storage: Vec<f64>,
    offset: usize,
    rows: usize,
    pub(crate) width: usize,
}

impl Padded {
    /// Zeros, with exactly `width` columns.
    pub(crate) fn zeros(rows: usize, width: usize) -> Self {
        let storage = vec![0.0; rows * width + CACHE_LINE / size_of::<f64>()];
        let offset = storage.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<f64>();
        Self { storage, offset, rows, width }
    }

    /// A copy of `matrix`, with columns of zeros up to `width`.
    pub(crate) fn new(matrix: &ArrayRef2<f64>, width: usize) -> Self {
        let mut padded = Self::zeros(matrix.nrows(), width);
        for (slots, row) in padded.values_mut().chunks_exact_mut(width).zip(matrix.rows()) {
            slots.iter_mut().zip(row).for_each(|(slot, value)| *slot = *value);
        }
        padded
    }

    pub(crate) fn zeros_like(&self) -> Self {
        Self::zeros(self.rows, self.width)
    }

    #[inline]
    pub(crate) fn values(&self) -> &[f64] {
        &self.storage[self.offset..][..self.rows * self.width]
    }

    #[inline]
    pub(crate) fn values_mut(&mut self) -> &mut [f64] {
        &mut self.storage[self.offset..][..self.rows * self.width]
    }

    #[inline]
    pub(crate) fn row(&self, row: u32) -> &[f64] {
        &self.storage[self.offset + row as usize * self.width..][..self.width]
    }

    #[inline]
    pub(crate) fn row_mut(&mut self, row: u32) -> &mut [f64] {
        &mut self.storage[self.offset + row as usize * self.width..][..self.width]
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.values_mut().iter_mut().zip(other.values()).for_each(|(sum, term)| *sum += term);
    }

    /// The first `columns` columns.
    pub(crate) fn to_array(&self, columns: usize) -> tensor_core::Result<Array2<f64>> {
        Ok(ndarray::ArrayView2::from_shape((self.rows, self.width), self.values())?
            .slice(s![.., ..columns])
            .to_owned())
    }
}
