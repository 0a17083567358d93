//! Where in k-space one frame was measured.

use std::f64::consts::FRAC_1_SQRT_2;

use ndarray::{Array1, Array2, ArrayD, ArrayView1, ArrayView2, Axis};
use operators::{Complex32, FourierFilter, FourierSamples};
use tensor_core::random::Stream;
use tensor_core::{Contiguous, Result};

/// Rounds of the fixed-point iteration for the weights of a trajectory's points.
const WEIGHT_ROUNDS: usize = 3;

/// Points × the image's modes, in cycles for the field of view.
#[derive(Clone)]
pub(crate) struct Points {
    pub(crate) shape: Vec<usize>,
    pub(crate) frequencies: Array2<f32>,
    /// If so, they are distinct and in C order.
    pub(crate) are_on_grid: bool,
}

impl Points {
    /// The places of a grid, in C order.
    pub(crate) fn on_grid(shape: &[usize], places: &[usize]) -> Self {
        let mut frequencies = Array2::zeros((places.len(), shape.len()));
        for (mode, mut column) in frequencies.columns_mut().into_iter().enumerate() {
            let (size, stride) = (shape[mode], shape[mode + 1..].iter().product::<usize>());
            column
                .iter_mut()
                .zip(places)
                .for_each(|(out, place)| *out = (place / stride % size) as f32 - (size / 2) as f32);
        }
        Self { shape: shape.to_vec(), frequencies, are_on_grid: true }
    }

    pub(crate) fn len(&self) -> usize {
        self.frequencies.nrows()
    }

    pub(crate) fn select(&self, points: &[usize]) -> Self {
        let frequencies = Array2::from_shape_fn((points.len(), self.shape.len()), |(point, mode)| {
            self.frequencies[[points[point], mode]]
        });
        Self { shape: self.shape.clone(), frequencies, are_on_grid: self.are_on_grid }
    }

    /// For each point, the nearest place in C order on a grid of this shape, if it has one.
    pub(crate) fn places(&self, shape: &[usize]) -> impl Iterator<Item = Option<usize>> {
        self.frequencies.rows().into_iter().map(move |point| {
            point.iter().zip(shape).try_fold(0, |place, (&frequency, &size)| {
                let index = frequency + (size / 2) as f32 + 0.5;
                (index >= 0.0 && (index as usize) < size).then(|| place * size + index as usize)
            })
        })
    }

    /// The places of a grid of this shape that have a point.
    pub(crate) fn mask(&self, shape: &[usize]) -> Result<ArrayD<bool>> {
        let mut mask = vec![false; shape.iter().product()];
        self.places(shape).flatten().for_each(|place| mask[place] = true);
        Ok(ArrayD::from_shape_vec(shape, mask)?)
    }

    /// The modes along which the grid is sampled in lines of one length, over most of its width.
    pub(crate) fn readouts(&self) -> Result<Vec<usize>> {
        let mask = self.mask(&self.shape)?;
        let is_readout = |&mode: &usize| {
            let along: Vec<bool> =
                mask.axis_iter(Axis(mode)).map(|rest| rest.iter().any(|&set| set)).collect();
            let lines = mask.lanes(Axis(mode)).into_iter().filter(|line| line.iter().any(|&set| set)).count();
            let length = along.split(|&set| !set).map(<[_]>::len).max().unwrap_or(0);
            self.are_on_grid && 2 * length > along.len() && lines * length == self.len()
        };
        Ok((0..mask.ndim()).filter(is_readout).collect())
    }

    /// Each point's distance from the centre, where the middle of an edge is at 1.
    pub(crate) fn radii(&self) -> Array1<f32> {
        let squared = |point: ArrayView1<'_, f32>| -> f32 {
            point.iter().zip(&self.shape).map(|(value, &size)| (2.0 * value / size as f32).powi(2)).sum()
        };
        self.frequencies.map_axis(Axis(1), |point| squared(point).sqrt())
    }

    pub(crate) fn transform(&self) -> Result<FourierSamples> {
        if self.are_on_grid {
            FourierSamples::on_grid(self.mask(&self.shape)?.view())
        } else {
            FourierSamples::along(&self.shape, self.frequencies.view())
        }
    }
}

/// The points, with the operator A that measures them.
pub(crate) struct Sampling {
    pub(crate) points: Points,
    pub(crate) transform: FourierSamples,
    /// The cells of k-space that each point stands for, up to one. With them, A* W A is close to a projection.
    pub(crate) weights: Vec<f32>,
    /// A* W A.
    pub(crate) normal: FourierFilter,
}

impl Sampling {
    pub(crate) fn new(points: Points) -> Result<Self> {
        let transform = points.transform()?;
        let weights = if points.are_on_grid { vec![1.0; points.len()] } else { density_weights(&transform)? };
        Ok(Self { normal: transform.normal(&weights)?, points, transform, weights })
    }

    /// A* W y.
    pub(crate) fn back_project(
        &self,
        samples: ArrayView1<'_, Complex32>,
        image: &mut [Complex32],
        scratch: &mut Vec<Complex32>,
    ) -> Result<()> {
        let weighted: Vec<_> =
            samples.iter().zip(&self.weights).map(|(value, weight)| value * weight).collect();
        self.transform.adjoint(&weighted, image, scratch)
    }
}

/// Weights whose convolution with a positive kernel of about one cell is 1 at every point (Pipe and Menon, 1999).
/// The kernel is Fejér's, so the convolution is a triangular window on the image.
fn density_weights(transform: &FourierSamples) -> Result<Vec<f32>> {
    let mut window = ArrayD::<f32>::ones(transform.shape());
    for (mode, &size) in transform.shape().iter().enumerate() {
        for (place, mut slice) in window.axis_iter_mut(Axis(mode)).enumerate() {
            slice *= 1.0 - place.abs_diff(size / 2) as f32 / (size / 2 + 1) as f32;
        }
    }
    let (mut weights, mut scratch) = (vec![Complex32::ONE; transform.len()], Vec::new());
    let (mut image, mut densities) = (vec![Complex32::ZERO; window.len()], weights.clone());
    for _ in 0..WEIGHT_ROUNDS {
        transform.adjoint(&weights, &mut image, &mut scratch)?;
        image.iter_mut().zip(window.as_slice().contiguous()?).for_each(|(value, share)| *value *= share);
        transform.apply(&image, &mut densities, &mut scratch)?;
        for (weight, density) in weights.iter_mut().zip(&densities) {
            *weight = (weight.re / density.re.max(weight.re)).into();
        }
    }
    Ok(weights.iter().map(|weight| weight.re).collect())
}

/// Those of all coils, as coils × points, for an image and the coils' `maps`.
pub(crate) fn measure(
    transform: &FourierSamples,
    maps: ArrayView2<'_, Complex32>,
    image: &[Complex32],
) -> Result<Array2<Complex32>> {
    let (mut samples, mut scratch) = (Array2::zeros((maps.nrows(), transform.len())), Vec::new());
    for (mut samples, map) in samples.outer_iter_mut().zip(maps.outer_iter()) {
        let seen: Vec<_> =
            image.iter().zip(map.as_slice().contiguous()?).map(|(value, gain)| value * gain).collect();
        transform.apply(&seen, samples.as_slice_mut().contiguous()?, &mut scratch)?;
    }
    Ok(samples)
}

/// Complex noise whose mean squared magnitude is the square of `deviation`.
pub(crate) fn add_noise(values: &mut Array2<Complex32>, deviation: f32, stream: &mut Stream) {
    for mut values in values.outer_iter_mut().filter(|_| deviation > 0.0) {
        let draws = stream.gaussian((values.len(), 2)) * (f64::from(deviation) * FRAC_1_SQRT_2);
        for (value, draw) in values.iter_mut().zip(draws.rows()) {
            *value += Complex32::new(draw[0] as f32, draw[1] as f32);
        }
    }
}
