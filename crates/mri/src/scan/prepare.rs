//! From a scan to the problems to solve.

use std::f64::consts::SQRT_2;
use std::time::Instant;

use ndarray::{Array2, ArrayViewD, Axis};
use operators::Complex32;
use rayon::prelude::*;
use tensor_core::random::Stream;
use tensor_core::{Contiguous, Error, Result};

use super::centring::check_centred;
use super::grid::Grid;
use super::maps::{self, Maps};
use super::trajectory::{self, Trajectory};
use super::{Scan, Simulation};
use crate::acquisition::Acquisition;
use crate::frame::Frame;
use crate::modes::{IMAGE, Mode, Modes, Named, Role};
use crate::sampling::{add_noise, measure};
use crate::slice::Slice;

/// The places at which each frame was, or could have been, sampled.
enum Geometry<'a> {
    Grid(Grid<'a>),
    Trajectory(Trajectory<'a>),
}

impl Scan {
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
        let slices: Vec<Slice> =
            parts.into_par_iter().map(|(frames, maps)| Slice::new(frames, maps)).collect::<Result<_>>()?;
        // One slice may lie beyond the object, but not all.
        if slices.iter().all(|slice| slice.gains.iter().all(|&gain| gain == Complex32::ZERO)) {
            let requirement =
                "coil maps need signal there; check that k-space is centred, or give the maps with --coils";
            return Err(Error::invalid("the centre of k-space", "only zeros or noise", requirement));
        }
        Ok(Acquisition::new(slices, result, crop, notes, clock.elapsed()))
    }

    /// Those of k-space. For a simulation, those of the coils' images.
    fn modes(&self) -> Result<Modes> {
        let Named { values, names } = &self.given;
        Error::check_not_empty(values.shape())?;
        Error::check_non_negative("the noise", self.simulation.map_or(0.0, |simulation| simulation.noise))?;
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
            || image.names().iter().any(|name| !IMAGE.contains(&name.as_str()))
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
                (SQRT_2 * noise) as f32,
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
