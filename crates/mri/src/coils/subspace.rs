//! The subspace in which every small window of k-space lies, over all coils.

use ndarray::{Array2, ArrayViewD, s};
use operators::Complex64;
use tensor_core::Result;
use tensor_core::linalg::{Svd, adjoint, matmul, qr, svd};
use tensor_core::random::Stream;

use super::region::offsets;

/// Windows overlap, so noise reaches a little past the edge of Marchenko and Pastur's law.
const NOISE_MARGIN: f64 = 1.2;

/// An orthonormal basis, as (coils × kernel) × rank. No singular value under `floor` times the largest counts.
pub(super) fn signal_subspace(
    calibration: ArrayViewD<'_, Complex64>,
    kernel: &[usize],
    floor: f64,
) -> Result<Array2<Complex64>> {
    let (windows, cells) = (windows(calibration, kernel), kernel.iter().product::<usize>());
    let energy: f64 = windows.iter().map(Complex64::norm_sqr).sum();
    // The rank is a small multiple of the kernel's size however many coils there are, so a random sketch finds it.
    let sketch = (3 * cells + 16).min(windows.nrows()).min(windows.ncols());
    let probes = Stream::new(0, "calibration").gaussian((windows.ncols(), sketch)).mapv(Complex64::from);
    let conjugates = windows.mapv(|value| value.conj());
    let (range, _) = qr(&matmul(&windows.t(), &matmul(&conjugates, &probes)?)?)?;
    let projected = matmul(&conjugates, &range)?;
    let Svd { left, values, .. } = svd(&matmul(&adjoint(&projected), &projected)?)?;
    let mut rest = energy;
    let is_signal = |&(rank, &own): &(usize, &f64)| {
        let [rows, columns] = [windows.nrows(), windows.ncols()].map(|size| (size - rank) as f64);
        // The largest energy that noise would have, if this and all that follows were noise.
        let edge = rest / (rows * columns) * (rows.sqrt() + columns.sqrt()).powi(2);
        rest -= own;
        own > NOISE_MARGIN * edge && own > floor * floor * values[0]
    };
    let rank = values.iter().enumerate().take_while(is_signal).count();
    matmul(&range, &left.slice(s![.., ..rank]))
}

/// Each place of the kernel in the box × (coils × kernel).
fn windows(calibration: ArrayViewD<'_, Complex64>, kernel: &[usize]) -> Array2<Complex64> {
    let (shape, values) = (calibration.shape(), calibration.flatten());
    let window = [&shape[..1], kernel].concat();
    let places: Vec<usize> = shape.iter().zip(&window).map(|(size, side)| size - side + 1).collect();
    let (starts, cells) = (offsets(&places, shape), offsets(&window, shape));
    Array2::from_shape_fn((starts.len(), cells.len()), |(start, cell)| values[starts[start] + cells[cell]])
}
