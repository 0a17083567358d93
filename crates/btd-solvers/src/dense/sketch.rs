//! A tensor whose last mode is long, seen through the leading subspace of that mode.

use ndarray::{Array2, ArrayView2, s};
use tensor_core::Result;
use tensor_core::linalg::{matmul, qr, svd};
use tensor_core::random::Stream;

/// Directions kept beyond the number of terms.
const SPARE: usize = 5;
/// Fibres sampled for each term to find the subspace.
const SAMPLES: usize = 128;

/// The fibres, in the solver's units, are about `coordinatesᵀ · basisᵀ`.
pub(super) struct Sketch {
    /// Orthonormal columns, the leading one first.
    pub(super) basis: Array2<f64>,
    /// A column for each fibre.
    pub(super) coordinates: Array2<f64>,
}

impl Sketch {
    pub(super) fn new(fibres: ArrayView2<f64>, unit: f64, terms: usize) -> Result<Self> {
        let sample = &fibres.slice(s![..;(fibres.nrows() / (SAMPLES * terms)).max(1) as isize, ..]) / unit;
        let basis = leading_subspace(sample.t(), (terms + SPARE).min(sample.nrows()).min(sample.ncols()))?;
        Ok(Self { coordinates: matmul(&(&basis / unit).t(), &fibres.t())?, basis })
    }

    /// Whether sweeps over the sketch are much cheaper than over the tensor.
    pub(super) fn is_small(&self) -> bool {
        4 * self.basis.ncols() <= self.basis.nrows()
    }
}

/// Nearly the leading `rank` left singular vectors, by subspace iteration. They are exact if the
/// matrix has that rank, which is at most its shorter side.
pub(super) fn leading_subspace(matrix: ArrayView2<f64>, rank: usize) -> Result<Array2<f64>> {
    let width = (rank + 2).next_multiple_of(4).min(matrix.nrows()).min(matrix.ncols());
    let mut rows = Stream::new(0, "leading subspace").gaussian((matrix.ncols(), width));
    for _ in 0..2 {
        rows = qr(&matmul(&matrix.t(), &qr(&matmul(&matrix, &rows)?)?.0)?)?.0;
    }
    let (basis, triangle) = qr(&matmul(&matrix, &rows)?)?;
    matmul(&basis, &svd(&triangle)?.left.slice(s![.., ..rank]))
}
