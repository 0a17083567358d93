//! Coil maps by ESPIRiT, of Uecker and others (2014).

use ndarray::{Array2, ArrayD, ArrayViewD, Axis, Slice};
use operators::{Complex32, Element};
use rayon::prelude::*;
use tensor_core::{Contiguous, Error, Result, memory};

use super::compression::principal_components;
use super::eigenvectors::leading_eigenvectors;
use super::interpolation::{resize, turn_towards};
use super::region::{LONGEST_SIDE, SHORTEST_SIDE, centred, is_thick};
use super::subspace::signal_subspace;

/// With fewer samples there are fewer windows than the subspace has dimensions.
const FEWEST_SAMPLES: usize = 36;

/// The most along each mode, of the box, of the kernel and of the grid on which eigenvectors are found.
struct Limits {
    side: usize,
    kernel: usize,
    grid: usize,
}

const PLANE: Limits = Limits { side: LONGEST_SIDE, kernel: 6, grid: 48 };
/// A volume has windows to spare, and its cost grows with the sixth power of the kernel's side.
const VOLUME: Limits = Limits { side: 16, kernel: 4, grid: 32 };

/// Singular values under this share of the largest are the model's own error, and only widen the maps' support.
const FLOOR: f64 = 0.01;
/// The eigenvalue is 1 inside the object, and the maps are zero where it is under this.
const CROP: f32 = 0.8;
/// A kernel with a side under 4 needs its weak singular vectors too, and its eigenvalue strays further from 1.
const THIN_FLOOR: f64 = 0.003;
const THIN_CROP: f32 = 0.6;

/// One set of maps, coils × `shape`, from a fully sampled box about the centre of k-space, coils × box.
///
/// Their root sum of squares is 1 inside the object and 0 well outside it, or everywhere if the box holds only noise.
/// Their phase is relative to the strongest virtual coil.
///
/// The kernel is a third of the box along each mode, from 2 to 6, and the rank is the number of singular
/// values above the noise. The box needs 4 samples along each mode and 36 in all; maps from fewer than 8 lines are rough.
pub fn espirit(calibration: ArrayViewD<'_, Complex32>, shape: &[usize]) -> Result<ArrayD<Complex32>> {
    check(calibration.shape(), shape)?;
    let coils = calibration.len_of(Axis(0));
    let limits = if shape.iter().filter(|&&size| size > 1).count() == 3 { VOLUME } else { PLANE };
    let centre = calibration.slice_each_axis(|mode| match mode.axis {
        Axis(0) => Slice::from(..),
        _ => centred(mode.len, mode.len.min(limits.side)).into(),
    });
    let components = principal_components(centre.to_shape((coils, centre.len() / coils))?.view())?;
    if coils == 1 {
        return Ok(ArrayD::ones([&[1], shape].concat()));
    }
    let scale = components.values[0].sqrt().max(f64::MIN_POSITIVE);
    let centre = centre.mapv(|value| value.widen() / scale);
    let kernel: Vec<usize> =
        centre.shape()[1..].iter().map(|&side| ((side + 1) / 3).clamp(2, limits.kernel).min(side)).collect();
    let is_thin = kernel.iter().any(|side| (2..4).contains(side));
    let (floor, crop) = if is_thin { (THIN_FLOOR, THIN_CROP) } else { (FLOOR, CROP) };
    let basis = signal_subspace(centre.view(), &kernel, floor)?;
    if basis.is_empty() {
        return Ok(ArrayD::zeros([&[coils], shape].concat()));
    }
    let grid: Vec<usize> = shape.iter().map(|&size| if size == 1 { 1 } else { limits.grid }).collect();
    let mut field = leading_eigenvectors(&basis, &kernel, centre.view(), &grid)?;
    for (mode, &size) in shape.iter().enumerate() {
        field = resize(&field, mode, size)?;
    }
    let principal = components.left.column(0).mapv(Complex32::narrow).to_vec();
    field.as_slice_mut().contiguous()?.par_chunks_mut(coils).for_each(|vector| {
        let eigenvalue = vector.iter().map(Complex32::norm_sqr).sum::<f32>().sqrt();
        if eigenvalue <= crop {
            return vector.fill(Complex32::ZERO);
        }
        let factor = turn_towards(vector, &principal) / eigenvalue;
        vector.iter_mut().for_each(|value| *value *= factor);
    });
    let by_pixel: Array2<Complex32> = field.into_shape_with_order((shape.iter().product(), coils))?;
    Ok(by_pixel.t().as_standard_layout().into_owned().into_shape_with_order([&[coils], shape].concat())?)
}

fn check(calibration: &[usize], shape: &[usize]) -> Result<()> {
    Error::check_not_empty(shape)?;
    if !(2..=3).contains(&shape.len()) {
        return Err(Error::invalid("the image's shape", format!("{shape:?}"), "coil maps have 2 or 3 modes"));
    }
    let (&coils, sides) = calibration.split_first().unwrap_or((&0, &[]));
    if coils == 0 || sides.len() != shape.len() || sides.iter().zip(shape).any(|(side, size)| side > size) {
        let requirement = format!("it must be coils × a box within {shape:?}");
        return Err(Error::invalid("the calibration data's shape", format!("{calibration:?}"), requirement));
    }
    if !is_thick(sides, shape) || sides.iter().product::<usize>() < FEWEST_SAMPLES {
        let sides: Vec<String> = sides.iter().map(usize::to_string).collect();
        let requirement = format!(
            "estimating coil maps needs at least {SHORTEST_SIDE} samples along each mode and {FEWEST_SAMPLES} in all; \
             give the maps with --coils"
        );
        return Err(Error::invalid("the fully sampled centre of k-space", sides.join("×"), requirement));
    }
    memory::check_fits("the coil maps", &[&[2, coils], shape].concat())
}
