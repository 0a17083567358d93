//! The samples of one image, and the step that moves an image onto them.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2, Axis, concatenate};
use operators::{Complex32, ConjugateGradients, inner};
use rayon::prelude::*;
use tensor_core::{Contiguous, Error, Result};

use crate::sampling::{Points, Sampling};

/// The coils are added up in this many groups, whatever the number of threads.
const COIL_GROUPS: usize = 2;

#[derive(Clone)]
pub(crate) struct Frame {
    pub(crate) sampling: Arc<Sampling>,
    /// Coils × points.
    pub(crate) values: Array2<Complex32>,
}

impl Frame {
    pub(crate) fn new(points: Points, values: Array2<Complex32>) -> Result<Self> {
        Ok(Self { sampling: Arc::new(Sampling::new(points)?), values })
    }

    /// Coils × some of the points.
    pub(crate) fn values_at(&self, points: &[usize]) -> Array2<Complex32> {
        Array2::from_shape_fn((self.values.nrows(), points.len()), |(coil, point)| {
            self.values[[coil, points[point]]]
        })
    }

    /// All frames as one. A place of the grid gets the mean of the frames that have it.
    pub(crate) fn mean(frames: &[Self]) -> Result<Self> {
        let first = frames.first().ok_or(Error::NoMeasurements)?;
        let Points { shape, are_on_grid, .. } = &first.sampling.points;
        if frames.len() == 1 {
            return Ok(first.clone());
        }
        if !are_on_grid {
            let points: Vec<_> =
                frames.iter().map(|frame| frame.sampling.points.frequencies.view()).collect();
            let values: Vec<_> = frames.iter().map(|frame| frame.values.view()).collect();
            let frequencies = concatenate(Axis(0), &points)?;
            let points = Points { shape: shape.clone(), frequencies, are_on_grid: false };
            return Self::new(points, concatenate(Axis(1), &values)?);
        }
        let mut counts = vec![0.0_f32; shape.iter().product()];
        let mut sums = Array2::<Complex32>::zeros((first.values.nrows(), counts.len()));
        for frame in frames {
            let places: Vec<usize> = frame.sampling.points.places(shape).flatten().collect();
            places.iter().for_each(|&place| counts[place] += 1.0);
            for (mut sums, values) in sums.outer_iter_mut().zip(frame.values.outer_iter()) {
                places.iter().zip(values).for_each(|(&place, value)| sums[place] += value);
            }
        }
        let places: Vec<usize> = (0..counts.len()).filter(|&place| counts[place] > 0.0).collect();
        let values = Array2::from_shape_fn((sums.nrows(), places.len()), |(coil, point)| {
            sums[[coil, places[point]]] / counts[places[point]]
        });
        Self::new(Points::on_grid(shape, &places), values)
    }
}

/// `N x = b`, where N is Σ S* A* W A S and b is Σ S* A* W y over the coils' maps S.
pub(crate) struct NormalEquations<'a> {
    sampling: Arc<Sampling>,
    maps: ArrayView2<'a, Complex32>,
    pub(crate) right_side: Vec<Complex32>,
}

impl<'a> NormalEquations<'a> {
    /// The squared magnitudes of the maps add up to 1 or 0 at each pixel.
    pub(crate) fn new(frame: &Frame, maps: ArrayView2<'a, Complex32>) -> Result<Self> {
        let right_side = combine(maps, |coil, image, scratch| {
            frame.sampling.back_project(frame.values.row(coil), image, scratch)
        })?;
        Ok(Self { sampling: frame.sampling.clone(), maps, right_side })
    }

    fn product(&self, image: &[Complex32]) -> Result<Vec<Complex32>> {
        combine(self.maps, |coil, seen, scratch| {
            let map = self.maps.row(coil).to_slice().contiguous()?;
            seen.iter_mut().zip(image).zip(map).for_each(|((out, value), gain)| *out = value * gain);
            self.sampling.normal.apply(seen, scratch)
        })
    }

    /// Adds `(N + damping)⁻¹ (b − N x)` to the image, by so many steps of conjugate gradients. With none, N is taken for a
    /// projection, which it is for one coil on the grid. Returns the squared norm of `b − N x`.
    pub(crate) fn step(&self, image: &mut [Complex32], damping: f32, steps: usize) -> Result<f64> {
        let mut residual = self.product(image)?;
        residual.iter_mut().zip(&self.right_side).for_each(|(value, target)| *value = target - *value);
        let energy = inner(&residual, &residual);
        let damped = |direction: &[Complex32]| {
            let mut product = self.product(direction)?;
            product.iter_mut().zip(direction).for_each(|(value, own)| *value += own * damping);
            Ok(product)
        };
        let (change, share) = match steps {
            0 => (residual, (1.0 + damping).recip()),
            _ => (ConjugateGradients::new(steps, 1e-3).solve(residual, damped, <[_]>::to_vec)?, 1.0),
        };
        image.iter_mut().zip(&change).for_each(|(value, change)| *value += change * share);
        Ok(energy)
    }
}

/// The sum over the coils of the conjugate map times the image that `fill` makes.
fn combine(
    maps: ArrayView2<'_, Complex32>,
    fill: impl Fn(usize, &mut [Complex32], &mut Vec<Complex32>) -> Result<()> + Sync,
) -> Result<Vec<Complex32>> {
    let (coils, pixels) = maps.dim();
    let group = coils.div_ceil(COIL_GROUPS);
    let of_group = |first: usize| {
        let (mut sum, mut image, mut scratch) = (Vec::new(), Vec::new(), Vec::new());
        for coil in first..coils.min(first + group) {
            image.resize(pixels, Complex32::ZERO);
            fill(coil, &mut image, &mut scratch)?;
            let pairs = image.iter_mut().zip(maps.row(coil).to_slice().contiguous()?);
            if sum.is_empty() {
                pairs.for_each(|(value, gain)| *value *= gain.conj());
                std::mem::swap(&mut sum, &mut image);
            } else {
                pairs.zip(&mut sum).for_each(|((value, gain), sum)| *sum += *value * gain.conj());
            }
        }
        Ok(sum)
    };
    let sums = (0..coils).into_par_iter().step_by(group).map(of_group).collect::<Result<Vec<_>>>()?;
    let total = sums.into_iter().reduce(|mut total, sum| {
        total.iter_mut().zip(sum).for_each(|(total, value)| *total += value);
        total
    });
    total.ok_or(Error::NoMeasurements)
}
