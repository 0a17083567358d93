//! A recovered or denoised scene, beside what it was made from.

use std::f64::consts::PI;

use ndarray::{Array2, ArrayD, Axis, Ix2, Slice};
use retensor::Factored;
use tensor_plot::Picture;

use crate::fills::bulk;
use crate::{Given, Report, Result};

const MAX_SIDE: usize = 360;
const SLICES: usize = 3;
/// Below this share of the brightest parts, the phase is that of noise.
const DARK: f64 = 0.03;

/// The picture in `modes`, at the share `along` of the longest other mode and in the middle of the rest, and its place there.
fn picture(tensor: &ArrayD<f64>, modes: [usize; 2], along: f64) -> Option<(Array2<f64>, usize)> {
    let longest =
        (0..tensor.ndim()).filter(|mode| !modes.contains(mode)).max_by_key(|&mode| tensor.shape()[mode]);
    let (mut view, mut shown) = (tensor.view(), 0);
    for mode in (0..tensor.ndim()).rev().filter(|mode| !modes.contains(mode)) {
        let place = (if Some(mode) == longest { along } else { 0.5 } * tensor.shape()[mode] as f64) as usize;
        shown = if Some(mode) == longest { place } else { shown };
        view.index_axis_inplace(Axis(mode), place);
    }
    let view = view.into_dimensionality::<Ix2>().ok()?;
    let view = if modes[0] > modes[1] { view.reversed_axes() } else { view };
    let step = view.nrows().max(view.ncols()).div_ceil(MAX_SIDE);
    Some((view.slice_each_axis(|_| Slice::new(0, None, step as isize)).to_owned(), shown))
}

fn own_scale(title: String, values: Array2<f64>, units: &str) -> Picture {
    Picture::new(title, values.clone()).range(bulk(&values)).grey().colour_bar(units)
}

impl Report<'_> {
    /// A row of pictures for each of a few frames or bands. None unless the job was on a scene.
    /// Complex values are shown by their magnitude.
    pub(crate) fn scenes(&self) -> Result<Option<Vec<Vec<Picture>>>> {
        let (before, modes) = match self.given {
            Given::Measurements { plain_inverse, picture_modes, .. } => (plain_inverse, picture_modes),
            Given::Noisy(tensor) => (tensor, [0, 1]),
            _ => return Ok(None),
        };
        if before.shape() != self.shape
            || modes[0] == modes[1]
            || modes.iter().any(|&mode| mode >= self.shape.len())
        {
            return Ok(None);
        }
        let result = self.outcome.model.to_dense()?;
        let of_parts = |tensor: &ArrayD<f64>, value: fn(f64, f64) -> f64| {
            let parts = || tensor.map_axis(Axis(tensor.ndim() - 1), |parts| value(parts[1], parts[0]));
            self.details.has_parts().then(parts)
        };
        let (magnitudes, phases) = (of_parts(before, f64::hypot), of_parts(&result, f64::atan2));
        let (before, result) =
            (magnitudes.as_ref().unwrap_or(before), of_parts(&result, f64::hypot).unwrap_or(result));
        let others = (0..result.ndim()).filter(|mode| !modes.contains(mode)).map(|mode| self.shape[mode]);
        let count = others.max().unwrap_or(1).min(SLICES);
        let row = |number: usize| {
            let along = (number as f64 + 0.5) / count as f64;
            let ((before, _), (after, place)) =
                (picture(before, modes, along)?, picture(&result, modes, along)?);
            let titled =
                |title: &str| if count > 1 { format!("{title}: slice {place}") } else { title.to_owned() };
            let range = bulk(&after);
            let alike = |title: &str, values| {
                Picture::new(titled(title), values).range(range.clone()).grey().colour_bar("")
            };
            Some(match self.given {
                Given::Measurements { measurements, .. } => {
                    let compared = [alike("Plain inverse", before), alike("Result", after.clone())];
                    let Some(phases) = &phases else {
                        let measured = measured_picture(measurements, result.ndim(), modes, along);
                        let measured = measured.map(|(title, values)| own_scale(title, values, ""));
                        return Some(measured.into_iter().chain(compared).collect());
                    };
                    let mut phase = picture(phases, modes, along)?.0;
                    phase.zip_mut_with(&after, |phase, &size| {
                        *phase = if size > DARK * range.end { *phase } else { f64::NAN }
                    });
                    compared
                        .into_iter()
                        .chain([Picture::new(titled("Phase"), phase).range(-PI..PI).colour_bar("rad")])
                        .collect()
                }
                _ => {
                    let removed = own_scale(titled("Removed"), &before - &after, "");
                    vec![alike("Noisy", before), alike("Result", after), removed]
                }
            })
        };
        let kspace = match self.given {
            Given::Measurements { measurements, .. } if phases.is_some() => {
                picture(measurements, [0, 1], 0.5)
            }
            _ => None,
        };
        let kspace = kspace.map(|(values, _)| {
            Some(vec![own_scale("k-space of one image".into(), values, "log₁₀ magnitude")])
        });
        Ok((0..count).map(row).chain(kspace).collect())
    }
}

/// A vector is folded to about a square.
fn measured_picture(
    measurements: &ArrayD<f64>,
    order: usize,
    modes: [usize; 2],
    along: f64,
) -> Option<(String, Array2<f64>)> {
    if measurements.ndim() < 2 {
        let (values, side) = (measurements.flatten(), measurements.len().isqrt().clamp(1, MAX_SIDE));
        let folded =
            Array2::from_shape_fn((values.len().div_ceil(side).min(MAX_SIDE), side), |(row, column)| {
                values.get(row * side + column).copied().unwrap_or(f64::NAN)
            });
        return Some(("Measured, row by row".to_owned(), folded));
    }
    let modes = match measurements.ndim() == order {
        true => modes,
        false if modes[0] > modes[1] => [1, 0],
        false => [0, 1],
    };
    let (values, place) = picture(measurements, modes, along)?;
    Some((
        if measurements.ndim() > 2 { format!("Measured: slice {place}") } else { "Measured".to_owned() },
        values,
    ))
}
