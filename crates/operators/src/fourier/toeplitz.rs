//! The normal operator of a trajectory, embedded in a circular convolution on a doubled grid.

use std::f64::consts::TAU;

use ndarray::{ArrayD, ArrayView2, ArrayViewD, Slice};
use num_complex::Complex32;
use tensor_core::{Contiguous, Result, memory};

use super::grid::{Grid, Side};
use super::plans::fast_length;
use super::{FourierSamples, fibres};
use crate::stages::Direction;

/// The spectrum of the kernel `t[d] = Σ weight exp(2πi k·d / N) / ΠN`, for lags `d` between −N and N.
///
/// Each orthant of lags is one adjoint transform of the weights, shifted by a phase, so no grid finer than the samples'
/// own is needed. As `t[−d]` is the conjugate of `t[d]`, half of the orthants are enough, and the spectrum is real.
pub(super) fn spectrum(
    samples: &FourierSamples,
    points: ArrayView2<'_, f32>,
    weights: &[f32],
) -> Result<ArrayD<f32>> {
    let shape = samples.shape();
    let lengths: Vec<usize> = shape.iter().map(|size| fast_length(2 * size - 1)).collect();
    memory::check_fits("the doubled grid", &lengths)?;
    let (mut kernel, mut scratch) = (ArrayD::<Complex32>::zeros(&lengths[..]), Vec::new());
    let mut lags = vec![Complex32::ZERO; shape.iter().product()];
    let scale = 2.0 / (lags.len() as f32).sqrt();
    for orthant in 0..1_usize << (shape.len() - 1) {
        // The lags along a mode are 0 to N − 1, or −N to −1.
        let is_negative = |mode: usize| (orthant << 1) >> mode & 1 == 1;
        let shift =
            |mode: usize| (shape[mode] / 2) as f64 / shape[mode] as f64 - f64::from(is_negative(mode));
        let shifted = points.rows().into_iter().zip(weights).map(|(point, weight)| {
            let turns: f64 = point.iter().enumerate().map(|(mode, &at)| f64::from(at) * shift(mode)).sum();
            Complex32::from_polar(scale * weight, (TAU * (turns - turns.round())) as f32)
        });
        samples.adjoint(&shifted.collect::<Vec<_>>(), &mut lags, &mut scratch)?;
        // The lag −N is never used, and may have no place of its own.
        let lags = ArrayViewD::from_shape(shape, &lags)?;
        let used = lags.slice_each_axis(|mode| Slice::from(usize::from(is_negative(mode.axis.0))..));
        let mut corner = kernel.slice_each_axis_mut(|mode| {
            let count = used.len_of(mode.axis);
            if is_negative(mode.axis.0) { Slice::from(mode.len - count..) } else { Slice::from(..count) }
        });
        corner.assign(&used);
    }
    // The lags at zero along the first mode hold their own mirror images.
    kernel.outer_iter_mut().take(1).for_each(|mut own| own.mapv_inplace(|value| 0.5 * value));
    let side = |mode: usize| {
        let size = if mode == 0 { shape[0] } else { lengths[mode] };
        Side { origin: 0, ..Side::centred(size, lengths[mode]) }
    };
    let grid = Grid::new(&(0..shape.len()).map(side).collect::<Vec<_>>());
    let [_, room] = fibres::split(&mut scratch, 0, grid.room());
    grid.transform(Direction::Forward, kernel.as_slice_mut().contiguous()?, room);
    Ok(kernel.mapv(|value| value.re))
}
