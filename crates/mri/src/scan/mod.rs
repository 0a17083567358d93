//! What the scanner gave, and how it becomes the problems to solve.

mod centring;
mod grid;
mod maps;
mod trajectory;

use std::time::Instant;

use ndarray::{Array2, ArrayViewD, Axis};
use operators::Complex32;
use rayon::prelude::*;
use tensor_core::random::Stream;
use tensor_core::{Contiguous, Error, Result};

use self::centring::check_centred;
use self::grid::Grid;
use self::maps::Maps;
use self::trajectory::Trajectory;
use crate::acquisition::Acquisition;
use crate::frame::Frame;
use crate::modes::{Mode, Modes, Named, Role};
use crate::sampling::{add_noise, measure};
use crate::slice::Slice;

/// Samples of k-space, and what is known of how they were taken.
///
/// On the grid, k-space is the orthonormal Fourier transform of each coil's image, centred at ⌊N/2⌋. Zero and NaN stand
/// for what was not sampled. Unless they are [named](Named), its modes are rows and columns, or with a trajectory the
/// samples; then perhaps the frames; and last the coils, if there are maps or they are to be estimated. The mask, the maps,
/// the trajectory and the result follow its order.
#[derive(Clone, Debug)]
#[must_use]
pub struct Scan {
    given: Named<Complex32>,
    /// Set if an image was given.
    simulation: Option<Simulation>,
    mask: Option<Named<bool>>,
    maps: Option<Named<Complex32>>,
    estimates_maps: bool,
    trajectory: Option<Named<f32>>,
    shape: Option<Vec<usize>>,
    crop: Option<[usize; 2]>,
}

#[derive(Clone, Copy, Debug)]
struct Simulation {
    noise: f64,
    seed: u64,
}

/// The places at which each frame was, or could have been, sampled.
enum Geometry<'a> {
    Grid(Grid<'a>),
    Trajectory(Trajectory<'a>),
}

impl Scan {
    /// From k-space.
    pub fn new(kspace: impl Into<Named<Complex32>>) -> Self {
        Self {
            given: kspace.into(),
            simulation: None,
            mask: None,
            maps: None,
            estimates_maps: false,
            trajectory: None,
            shape: None,
            crop: None,
        }
    }

    /// From an image or a series, which is to be measured with noise of this deviation in each part.
    /// With neither a mask nor a trajectory, a quarter of the columns is drawn for each frame, most near the centre.
    pub fn simulated(image: impl Into<Named<Complex32>>, noise: f64, seed: u64) -> Self {
        Self { simulation: Some(Simulation { noise, seed }), ..Self::new(image) }
    }

    /// True where k-space was sampled. It has no coils, and may lack the frames or the slices, or be one row or column.
    pub fn mask(self, mask: impl Into<Named<bool>>) -> Self {
        Self { mask: Some(mask.into()), ..self }
    }

    /// The coils' sensitivities: the image's modes and the coils, and perhaps the slices.
    pub fn maps(self, maps: impl Into<Named<Complex32>>) -> Self {
        Self { maps: Some(maps.into()), estimates_maps: false, ..self }
    }

    /// Finds the sensitivities by [ESPIRiT](crate::coils::espirit); for a series, from its mean over time.
    pub fn estimate_maps(self) -> Self {
        Self { maps: None, estimates_maps: true, ..self }
    }

    /// Where the samples lie, in cycles for the field of view, so within ±N/2. It has the modes of the samples, perhaps
    /// the frames, and last the two or three coordinates. If it has names, as BART's has, `row` is the coordinates.
    pub fn trajectory(self, trajectory: impl Into<Named<f32>>) -> Self {
        Self { trajectory: Some(trajectory.into()), ..self }
    }

    /// The shape of one image, or of the whole result. Without it, that follows from the maps or the trajectory's reach.
    pub fn shape(self, shape: &[usize]) -> Self {
        Self { shape: Some(shape.to_vec()), ..self }
    }

    /// Keeps only so many rows and columns, about the centre.
    pub fn crop(self, rows: usize, columns: usize) -> Self {
        Self { crop: Some([rows.max(1), columns.max(1)]), ..self }
    }

    /// Checks that the parts fit, keeps only what was sampled, and compresses and calibrates the coils.
    pub fn prepare(self) -> Result<Acquisition> {
        let (clock, mut notes) = (Instant::now(), Vec::new());
        let modes = self.modes()?;
        let maps = self.maps.as_ref().map(|maps| maps::first_set(maps, &mut notes));
        let (geometry, measured) = self.geometry(&modes, maps.as_ref(), &mut notes)?;
        let pictured = match (&geometry, self.simulation) {
            (Geometry::Trajectory(trajectory), None) => modes.with_places(&trajectory.image),
            _ => modes.clone(),
        };
        let maps = maps.map(|maps| Maps::new(maps, &pictured)).transpose()?;
        let result = pictured.without(&[Role::Coil]);
        self.check(&modes, &result, &mut notes)?;

        let given = if self.simulation.is_some() { &result } else { &measured };
        let aligned = given.align(self.given.values.view(), &given.names()).contiguous()?;
        let parts = |slice: usize| {
            let maps = maps.as_ref().map(|maps| maps.of_slice(slice)).transpose()?;
            let frame = |frame: usize| {
                let values = given.part(aligned.clone(), [slice, frame]);
                self.frame(&geometry, &measured, values, maps.as_ref(), [slice, frame])
            };
            let frames = (0..modes.count(Role::Frame)).into_par_iter().map(frame);
            Ok((frames.collect::<Result<Vec<Frame>>>()?, maps))
        };
        let parts = (0..modes.count(Role::Slice)).into_par_iter().map(parts).collect::<Result<Vec<_>>>()?;
        let crop = self.crop;
        drop(geometry);
        drop(self);
        check_centred(parts.iter().flat_map(|(frames, _)| frames), &result.only(Role::Place))?;
        let slices =
            parts.into_par_iter().map(|(frames, maps)| Slice::new(frames, maps)).collect::<Result<_>>()?;
        Ok(Acquisition::new(slices, result, crop, notes, clock.elapsed()))
    }

    /// Those of k-space. For a simulation, those of the coils' images.
    fn modes(&self) -> Result<Modes> {
        let Named { values, names } = &self.given;
        Error::check_not_empty(values.shape())?;
        if !(0.0..f64::INFINITY).contains(&self.simulation.map_or(0.0, |simulation| simulation.noise)) {
            return Err(Error::invalid("the noise", "negative or not finite", "it must be zero or more"));
        }
        let is_image = self.simulation.is_some();
        let places: &[&str] =
            if self.trajectory.is_none() || is_image { &["row", "column"] } else { &["sample"] };
        let has_coils = !is_image && (self.maps.is_some() || self.estimates_maps);
        let mut modes = match values.ndim().checked_sub(places.len() + usize::from(has_coils)) {
            _ if !names.is_empty() => Modes::new(names, values.shape())?,
            Some(frames @ 0..=1) => {
                let names = [places, &["frame"][..frames], &["coil"][..usize::from(has_coils)]].concat();
                Modes::new(&names, values.shape())?
            }
            _ => {
                return Err(Error::invalid(
                    "the shape of k-space",
                    format!("{:?}", values.shape()),
                    format!(
                        "its modes are taken as {}, perhaps frame, and with --coils last coil; name others with --modes",
                        places.join(", ")
                    ),
                ));
            }
        };
        if let Some(maps) = self.maps.as_ref().filter(|_| is_image) {
            let named = maps.names.iter().position(|name| name == "coil");
            let size = named.map_or(maps.values.shape().last(), |mode| maps.values.shape().get(mode));
            modes.0.push(Mode { name: "coil".into(), role: Role::Coil, size: size.copied().unwrap_or(1) });
        }
        Ok(modes)
    }

    /// Also gives the modes of k-space.
    fn geometry(
        &self,
        modes: &Modes,
        maps: Option<&maps::Given<'_>>,
        notes: &mut Vec<String>,
    ) -> Result<(Geometry<'_>, Modes)> {
        let Some(points) = &self.trajectory else {
            let seed = self.simulation.map(|simulation| simulation.seed);
            return Ok((Geometry::Grid(Grid::new(self.mask.as_ref(), modes, seed)?), modes.clone()));
        };
        if self.mask.is_some() {
            return Err(Error::invalid("the mask", "given with a trajectory", "give only one of them"));
        }
        let (measured, shape) = match self.simulation {
            Some(_) => (trajectory::modes_along(points, modes)?, Some(modes.only(Role::Place).shape())),
            None => (modes.clone(), self.shape.clone()),
        };
        let size = trajectory::Size { shape: shape.as_deref(), maps };
        Ok((Geometry::Trajectory(Trajectory::new(points, &measured, size, notes)?), measured))
    }

    fn check(&self, modes: &Modes, result: &Modes, notes: &mut Vec<String>) -> Result<()> {
        let (image, coils) = (result.only(Role::Place), modes.count(Role::Coil));
        if image.0.len() < 2
            || image.shape().contains(&1)
            || image.names().iter().any(|name| !crate::modes::IMAGE.contains(&name.as_str()))
        {
            return Err(Error::invalid(
                "one image",
                image,
                "it needs two or three of the modes row, column and depth, each of 2 or more; samples off the grid \
                 need --trajectory",
            ));
        }
        if let Some(shape) =
            self.shape.as_ref().filter(|&shape| ![image.shape(), result.shape()].contains(shape))
        {
            return Err(Error::invalid(
                "the shape",
                format!("{shape:?}"),
                format!("the result has {result}"),
            ));
        }
        if self.simulation.is_some() && (self.estimates_maps || coils > 1 && self.maps.is_none()) {
            return Err(Error::invalid("a simulation's coils", "unknown", "give their maps with --coils"));
        }
        if coils > 1 && self.maps.is_none() && !self.estimates_maps {
            notes.push(format!("there are {coils} coils and no maps, so the maps were estimated"));
        }
        tensor_core::memory::check_fits(
            "the images and their working copies",
            &[&result.shape()[..], &[8]].concat(),
        )
    }

    /// `given` is the frame's part of k-space, or its image.
    fn frame(
        &self,
        geometry: &Geometry<'_>,
        modes: &Modes,
        mut given: ArrayViewD<'_, Complex32>,
        maps: Option<&Array2<Complex32>>,
        at: [usize; 2],
    ) -> Result<Frame> {
        if self.simulation.is_some() || modes.only(Role::Coil).0.is_empty() {
            given.insert_axis_inplace(Axis(0));
        }
        let given = given.to_shape((given.shape()[0], given.len() / given.shape()[0]))?;
        let given = given.as_standard_layout();
        if given.iter().any(|value| value.is_infinite() || value.is_nan() && self.simulation.is_some()) {
            return Err(Error::invalid(
                "a value",
                "not finite",
                "only k-space may have NaN, where it was not sampled",
            ));
        }
        let mut places = match geometry {
            Geometry::Grid(grid) => grid.sampled(at)?,
            Geometry::Trajectory(_) => (0..modes.count(Role::Place)).collect(),
        };
        let points = |places: &[usize]| match geometry {
            Geometry::Grid(grid) => Ok(grid.points(places)),
            Geometry::Trajectory(trajectory) => trajectory.points(at, places),
        };
        if let Some(Simulation { noise, seed }) = self.simulation {
            let (points, flat) = (points(&places)?, Array2::ones((1, given.len())));
            let maps = maps.unwrap_or(&flat).view();
            let mut values = measure(&points.transform()?, maps, given.as_slice().contiguous()?)?;
            add_noise(
                &mut values,
                (std::f64::consts::SQRT_2 * noise) as f32,
                &mut Stream::new(seed, &format!("simulated noise {at:?}")),
            );
            return Frame::new(points, values);
        }
        // Even under a mask: an exact zero in every coil is padding, as after a partial echo.
        places.retain(|&place| {
            let values = given.column(place);
            values.iter().any(|&value| value != Complex32::ZERO) && !values.iter().any(|value| value.is_nan())
        });
        let shape = (given.nrows(), places.len());
        Frame::new(
            points(&places)?,
            Array2::from_shape_fn(shape, |(coil, point)| given[[coil, places[point]]]),
        )
    }
}
