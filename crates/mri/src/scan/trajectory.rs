//! Sampling off the grid: the trajectory's layout, its units, and the image's size.

use std::f32::consts::PI;

use ndarray::{Array2, ArrayViewD, Axis};
use tensor_core::{Contiguous, Error, Result};

use super::maps::Given;
use crate::modes::{IMAGE, Mode, Modes, Named, Role};
use crate::sampling::Points;

/// The edge of k-space in the units that other programs use.
const OTHER_UNITS: [(f32, &str); 2] = [(0.5, "cycles for a pixel (±0.5)"), (PI, "radians (±π)")];
/// The shares of the edge between which a trajectory is taken to reach it.
const REACHES: [f32; 2] = [0.8, 1.05];
/// A trajectory that spans fewer cycles than this is not in cycles.
const FEWEST_CYCLES: f32 = 3.5;

/// What may tell the image's size.
pub(super) struct Size<'a> {
    pub(super) shape: Option<&'a [usize]>,
    pub(super) maps: Option<&'a Given<'a>>,
}

pub(super) struct Trajectory<'a> {
    pub(super) image: Modes,
    /// Those of k-space, without the coils.
    modes: Modes,
    /// One aligned array for each of the image's modes, and what brings it to cycles.
    coordinates: Vec<(ArrayViewD<'a, f32>, f32)>,
}

/// The array with its coordinates first, and the names of the other modes.
fn split(Named { values, names }: &Named<f32>) -> Result<(ArrayViewD<'_, f32>, Vec<String>)> {
    let (mut names, order) = (names.clone(), values.ndim());
    let fits = |mode: &usize| matches!(values.shape().get(*mode), Some(2 | 3)) && order > 1;
    let named = names.iter().position(|name| name == "row");
    let mode = [named.unwrap_or(order.max(1) - 1), 0].into_iter().find(fits).ok_or_else(|| {
        let shape = format!("{:?}", values.shape());
        Error::invalid("the trajectory's shape", shape, "its last mode must be the 2 or 3 coordinates")
    })?;
    if mode < names.len() {
        names.remove(mode);
    }
    let modes: Vec<usize> = [mode].into_iter().chain((0..order).filter(|&other| other != mode)).collect();
    Ok((values.view().permuted_axes(modes), names))
}

/// The modes of the k-space that measuring these coil images along the trajectory gives.
pub(super) fn modes_along(trajectory: &Named<f32>, images: &Modes) -> Result<Modes> {
    let (values, names) = split(trajectory)?;
    let samples = match names.is_empty() {
        true => Modes::new(&["sample"], &values.shape()[1..2])?,
        false => Modes::new(&names, &values.shape()[1..])?.only(Role::Place),
    };
    Ok(images.with_places(&samples))
}

impl<'a> Trajectory<'a> {
    pub(super) fn new(
        given: &'a Named<f32>,
        kspace: &Modes,
        size: Size<'_>,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let ((values, names), modes) = (split(given)?, kspace.without(&[Role::Coil]));
        Error::check_finite("the trajectory", &values.mapv(f64::from))?;
        let (samples, mut coordinates, mut image) = (modes.only(Role::Place).shape(), Vec::new(), Vec::new());
        for (mode, name) in IMAGE.iter().enumerate().take(values.shape()[0]) {
            let aligned = modes.align_any(values.clone().index_axis_move(Axis(0), mode), &names);
            let aligned = aligned.filter(|aligned| aligned.shape().ends_with(&samples)).ok_or_else(|| {
                Error::invalid(
                    "the trajectory's shape",
                    format!("{:?}", given.values.shape()),
                    format!("k-space has {modes} beside its coils, and the trajectory needs the same and then the coordinates; --modes names k-space's"),
                )
            })?;
            let [low, high] =
                aligned.fold([0.0_f32; 2], |[low, high], &value| [low.min(value), high.max(value)]);
            // BART gives a flat trajectory a third coordinate of zeros.
            if low < high {
                let size = 2 * (high.max(-low) - 1e-3).ceil() as usize;
                image.push(Mode { name: (*name).into(), role: Role::Place, size });
                coordinates.push((aligned, [low, high]));
            }
        }
        let mut image = Modes(image);
        let sizes = size.of(&image, kspace);
        image.0.iter_mut().zip(sizes.iter().flatten()).for_each(|(mode, &size)| mode.size = size);
        let ranges: Vec<[f32; 2]> = coordinates.iter().map(|&(_, range)| range).collect();
        let scales = to_cycles(&ranges, &image, sizes.is_some(), notes)?;
        if modes.count(Role::Frame) > 1
            && samples.len() == 1
            && samples[0] <= 2 * image.shape().into_iter().max().unwrap_or(0)
        {
            notes.push("each frame has no more samples than one spoke; if they are the spokes of one image, pass --modes with spoke in place of frame".into());
        }
        Ok(Self {
            image,
            modes,
            coordinates: coordinates.into_iter().map(|(values, _)| values).zip(scales).collect(),
        })
    }

    /// Some of the samples of a slice and a frame.
    pub(super) fn points(&self, at: [usize; 2], samples: &[usize]) -> Result<Points> {
        let mut frequencies = Array2::zeros((samples.len(), self.coordinates.len()));
        for (mut column, (values, scale)) in frequencies.columns_mut().into_iter().zip(&self.coordinates) {
            let values = self.modes.part(values.clone(), at);
            let values = values.as_standard_layout();
            let values = values.as_slice().contiguous()?;
            column.iter_mut().zip(samples).for_each(|(out, &sample)| *out = scale * values[sample]);
        }
        Ok(Points { shape: self.image.shape(), frequencies, are_on_grid: false })
    }
}

impl Size<'_> {
    /// The sizes of the `image`'s modes, where something gives them.
    fn of(&self, image: &Modes, kspace: &Modes) -> Option<Vec<usize>> {
        let pick = |shape: &[usize], names: &[String]| -> Option<Vec<usize>> {
            let size = |mode: &Mode| Some(shape[names.iter().position(|name| *name == mode.name)?]);
            image.0.iter().map(size).collect::<Vec<_>>().into_iter().collect()
        };
        let in_order = |shape: &[usize], absent: &[&[Role]]| {
            let ways = absent.iter().map(|roles| kspace.with_places(image).without(roles).names());
            ways.into_iter().find(|names| names.len() == shape.len()).and_then(|names| pick(shape, &names))
        };
        let of_shape = |shape| in_order(shape, &[&[Role::Coil], &[Role::Coil, Role::Frame, Role::Slice]]);
        self.shape.and_then(of_shape).or_else(|| match self.maps? {
            (maps, names) if names.len() == maps.ndim() => pick(maps.shape(), names),
            (maps, _) => in_order(maps.shape(), &[&[Role::Frame], &[Role::Frame, Role::Slice]]),
        })
    }
}

/// What each coordinate, which spans this range, must be multiplied by.
fn to_cycles(
    ranges: &[[f32; 2]],
    image: &Modes,
    is_sized: bool,
    notes: &mut Vec<String>,
) -> Result<Vec<f32>> {
    let refusal = |what: String, way_out: &str| {
        let rule = "it must be in cycles for the field of view, from −N/2 to N/2 for N pixels";
        Err(Error::invalid("the trajectory", what, format!("{rule}; {way_out}")))
    };
    let reaches: Vec<f32> = ranges.iter().map(|&[low, high]| high.max(-low)).collect();
    let (reach, edges) =
        (reaches.iter().copied().fold(0.0, f32::max), image.0.iter().map(|mode| mode.size as f32 / 2.0));
    if ranges.iter().all(|&[low, _]| low == 0.0) {
        return refusal("not centred (no coordinate is negative)".into(), "subtract the centre");
    }
    let is_in_cycles = reach >= FEWEST_CYCLES || is_sized && edges.clone().all(|edge| edge <= FEWEST_CYCLES);
    if is_in_cycles {
        if reaches.iter().zip(edges).any(|(&reach, edge)| reach > REACHES[1] * edge + 0.5) {
            let what =
                format!("beyond the edge of k-space (it reaches {reaches:?}, and the image has {image})");
            return refusal(what, "scale it, or give --shape and maps of the larger size");
        }
        return Ok(vec![1.0; ranges.len()]);
    }
    match OTHER_UNITS.iter().find(|(edge, _)| (REACHES[0]..REACHES[1]).contains(&(reach / edge))) {
        Some((edge, units)) if is_sized => {
            notes.push(format!("the trajectory reaches {reach:.3}, so it was taken to be in {units}"));
            Ok(edges.map(|own| own / edge).collect())
        }
        Some((_, units)) => {
            refusal(format!("in {units}, it seems"), "with the image's --shape it is converted")
        }
        None => refusal(format!("within ±{reach:.3}"), "scale it"),
    }
}
