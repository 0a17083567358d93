//! A problem that is independent of the others: some frames, and the coils that saw them.

use ndarray::{Array1, Array2, ArrayD, ArrayView1, Axis, Slice as Range, concatenate};
use operators::{Complex32, Element};
use rayon::prelude::*;
use tensor_core::{Contiguous, Result};

use crate::coils::{calibration_region, compression, espirit};
use crate::frame::{Frame, NormalEquations};
use crate::sampling::{Points, measure};

/// More coils than this are compressed.
const FEW_COILS: usize = 8;
/// The frames from which the virtual coils are found.
const COMPRESSION_FRAMES: usize = 4;
/// The side of the grid onto which the centre of a trajectory is brought, and the steps that this takes.
const CALIBRATION_GRID: usize = 32;
const GRIDDING_STEPS: usize = 15;
/// Maps below this share of their greatest root sum of squares see nothing.
const BLIND: f32 = 1e-3;
/// The deviation, in cells, of the window on k-space that leaves the smooth phase.
const PHASE_WINDOW: f32 = 3.5;
/// The share of the pixels that may exceed 1, so that a bright spot does not set the scale.
const BRIGHTEST: f64 = 0.002;

/// Scaled so that the unknown image is about 1 at its brightest and nearly real, and the maps have a norm of 1 at each pixel.
pub(crate) struct Slice {
    pub(crate) frames: Vec<Frame>,
    /// Coils × pixels.
    pub(crate) maps: Array2<Complex32>,
    /// What each pixel of the unknown image is multiplied by, with `unit`, to give the caller's. Zero where no coil sees it.
    pub(crate) gains: Array1<Complex32>,
    /// One of the values in the caller's units.
    pub(crate) unit: f64,
}

impl Slice {
    /// Without `maps`, several coils are calibrated from the centre of k-space.
    pub(crate) fn new(mut frames: Vec<Frame>, mut maps: Option<Array2<Complex32>>) -> Result<Self> {
        let mut unit = rescale(&mut frames, largest);
        let sampled: Vec<_> =
            frames.iter().map(|frame| frame.values.view()).filter(|values| !values.is_empty()).collect();
        if sampled.first().is_some_and(|values| values.nrows() > FEW_COILS) {
            let samples: Vec<_> =
                sampled.iter().copied().step_by(sampled.len().div_ceil(COMPRESSION_FRAMES)).collect();
            let mixing = compression(concatenate(Axis(1), &samples)?.view())?;
            frames.par_iter_mut().for_each(|frame| frame.values = mixed(&mixing, &frame.values));
            maps = maps.map(|maps| mixed(&mixing, &maps));
        }
        let mean = Frame::mean(&frames)?;
        let pixels = mean.sampling.points.shape.iter().product();
        let mut maps = match maps {
            Some(maps) => maps,
            None if mean.values.nrows() == 1 || largest(&frames) == 0.0 => {
                Array2::ones((mean.values.nrows(), pixels))
            }
            None => estimated_maps(&mean)?,
        };
        let norms = maps.map_axis(Axis(0), norm);
        let least = BLIND * norms.fold(0.0_f32, |most, &norm| most.max(norm));
        let mut gains = norms.mapv(|norm| Complex32::from(if norm > least { norm.recip() } else { 0.0 }));
        maps *= &gains;

        let brightness = quantile(
            NormalEquations::new(&mean, maps.view())?.right_side.iter().map(|value| value.norm_sqr()),
            1.0 - BRIGHTEST,
        )
        .sqrt();
        let phases = smooth_phases(mean, &maps)?;
        (maps, gains) = (maps * &phases, gains * &phases);
        unit *= rescale(&mut frames, |_| brightness);
        Ok(Self { frames, maps, gains, unit })
    }

    pub(crate) fn shape(&self) -> &[usize] {
        &self.frames[0].sampling.points.shape
    }

    /// Whether it is neither a series nor a volume.
    pub(crate) fn is_one_plane(&self) -> bool {
        self.frames.len() == 1 && self.shape().len() == 2
    }

    /// The share of the cells of k-space that were sampled.
    pub(crate) fn sampled_share(&self) -> f32 {
        let cells =
            self.frames.iter().flat_map(|frame| &frame.sampling.weights).map(|&weight| f64::from(weight));
        (cells.sum::<f64>() / (self.frames.len() * self.gains.len()) as f64).min(1.0) as f32
    }

    /// The squared norms of the samples' misfit to unknown images, as frames × pixels, and of the samples; and their number.
    pub(crate) fn misfit(&self, images: &Array2<Complex32>) -> Result<[f64; 3]> {
        let energy =
            |values: &Array2<Complex32>| values.fold(0.0, |sum, value| sum + value.widen().norm_sqr());
        let of_frame = |(frame, image): (&Frame, ArrayView1<'_, Complex32>)| {
            let measured =
                measure(&frame.sampling.transform, self.maps.view(), image.as_slice().contiguous()?)?;
            Ok([energy(&(measured - &frame.values)), energy(&frame.values), frame.values.len() as f64])
        };
        let frames =
            self.frames.par_iter().zip(images.outer_iter()).map(of_frame).collect::<Result<Vec<_>>>()?;
        Ok([0, 1, 2].map(|part| frames.iter().map(|frame| frame[part]).sum()))
    }

    /// The squared norm, in the caller's units, of unknown images as frames × pixels.
    pub(crate) fn energy(&self, images: &Array2<Complex32>) -> f64 {
        let of_pixel = |(value, gain): (&Complex32, &Complex32)| (value.widen() * gain.widen()).norm_sqr();
        let of_frame =
            |image: ArrayView1<'_, Complex32>| image.iter().zip(&self.gains).map(of_pixel).sum::<f64>();
        self.unit.powi(2) * images.outer_iter().map(of_frame).sum::<f64>()
    }
}

/// Divides the values by their `size`, unless that is zero, and returns the divisor.
fn rescale(frames: &mut [Frame], size: impl FnOnce(&[Frame]) -> f32) -> f64 {
    let size = Some(size(frames)).filter(|size| size.is_normal()).unwrap_or(1.0);
    frames.par_iter_mut().for_each(|frame| frame.values.mapv_inplace(|value| value / size));
    size.into()
}

fn largest(frames: &[Frame]) -> f32 {
    let of_frame = |frame: &Frame| frame.values.fold(0.0_f32, |most, value| most.max(value.l1_norm()));
    frames.iter().map(of_frame).fold(0.0, f32::max)
}

fn norm(values: ArrayView1<'_, Complex32>) -> f32 {
    values.iter().map(|value| value.widen().norm_sqr()).sum::<f64>().sqrt() as f32
}

/// It is zero if there are no values.
pub(crate) fn quantile(values: impl IntoIterator<Item = f32>, share: f64) -> f32 {
    let mut values = Vec::from_iter(values);
    let place = (share * values.len() as f64) as usize;
    if place < values.len() { *values.select_nth_unstable_by(place, f32::total_cmp).1 } else { 0.0 }
}

fn mixed(mixing: &Array2<Complex32>, coils: &Array2<Complex32>) -> Array2<Complex32> {
    let mut mixed = Array2::zeros((mixing.nrows(), coils.ncols()));
    mixing
        .indexed_iter()
        .for_each(|((to, from), &weight)| mixed.row_mut(to).scaled_add(weight, &coils.row(from)));
    mixed
}

/// A receiver and the field give the image a phase that varies slowly. Without it, similar parts of the image are equal.
fn smooth_phases(mut mean: Frame, maps: &Array2<Complex32>) -> Result<Array1<Complex32>> {
    let window = mean.sampling.points.frequencies.map_axis(Axis(1), |point| {
        Complex32::from((-0.5 * point.dot(&point) / PHASE_WINDOW.powi(2)).max(-40.0).exp())
    });
    mean.values *= &window;
    let smooth = NormalEquations::new(&mean, maps.view())?.right_side;
    let phase = |value: &Complex32| {
        if value.norm_sqr().is_normal() { value / value.norm_sqr().sqrt() } else { Complex32::ONE }
    };
    Ok(smooth.iter().map(phase).collect())
}

fn estimated_maps(mean: &Frame) -> Result<Array2<Complex32>> {
    let (points, coils) = (&mean.sampling.points, mean.values.nrows());
    let grid: Vec<usize> = points.shape.iter().map(|&size| size.min(CALIBRATION_GRID)).collect();
    let (central, places): (Vec<usize>, Vec<usize>) =
        points.places(&grid).enumerate().filter_map(|(point, place)| Some((point, place?))).unzip();
    let (centre, values) = (points.select(&central), mean.values_at(&central));
    let region = calibration_region(centre.mask(&grid)?.view());
    let mut kspace = Array2::zeros((coils, grid.iter().product()));
    if points.are_on_grid {
        places
            .iter()
            .zip(values.columns())
            .for_each(|(&place, values)| kspace.column_mut(place).assign(&values));
    } else {
        grid_onto(&Frame::new(Points { shape: grid.clone(), ..centre }, values)?, &mut kspace)?;
    }
    let mut kspace: ArrayD<_> = kspace.into_shape_with_order([&[coils], &grid[..]].concat())?;
    for (mode, (&size, &side)) in grid.iter().zip(&region).enumerate() {
        let first = size / 2 - side / 2;
        kspace.slice_axis_inplace(Axis(mode + 1), Range::from(first..first + side));
    }
    let maps = espirit(kspace.as_standard_layout().view(), &points.shape)?;
    Ok(maps.to_shape((coils, maps.len() / coils))?.into_owned())
}

/// Fits a coarse image to each coil's samples, and takes its whole transform.
fn grid_onto(centre: &Frame, kspace: &mut Array2<Complex32>) -> Result<()> {
    let (pixels, shape) = (kspace.ncols(), &centre.sampling.points.shape);
    let whole = Points::on_grid(shape, &Vec::from_iter(0..pixels)).transform()?;
    let flat = Array2::ones((1, pixels));
    kspace.outer_iter_mut().into_par_iter().enumerate().try_for_each(|(coil, mut kspace)| {
        let own = Frame { sampling: centre.sampling.clone(), values: centre.values.select(Axis(0), &[coil]) };
        let mut image = vec![Complex32::ZERO; pixels];
        NormalEquations::new(&own, flat.view())?.step(&mut image, 0.0, GRIDDING_STEPS)?;
        whole.apply(&image, kspace.as_slice_mut().contiguous()?, &mut Vec::new())
    })
}
