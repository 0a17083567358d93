//! The samples that are kept from the first part of a run, to see how well it predicts.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView2};
use operators::{Complex32, FourierSamples};
use rayon::prelude::*;
use tensor_core::random::hashed;
use tensor_core::{Contiguous, Result};

use crate::frame::Frame;
use crate::sampling::{Points, measure};
use crate::slice::quantile;

/// So many lines or cells are held out, within the least and the greatest share of those that may be.
const WANTED: f32 = 40.0;
const SHARES: [f32; 2] = [0.03, 0.12];
/// Rings for each doubling of the distance from the centre.
const RINGS_PER_OCTAVE: f32 = 3.0;
/// A ring that is sampled more fully than this is unlike what was not measured, and the run would miss it badly.
const DENSE: f32 = 0.7;
/// Off the grid, a readout is oversampled, so its samples follow from their neighbours. They go in cells of this side.
const CELL: f32 = 4.0;
/// The share of the held-out samples, the farthest from the centre, whose error bounds the noise.
const OUTER: f64 = 0.3;

/// One frame's held-out samples.
#[derive(Clone)]
pub(super) struct Held {
    places: Arc<Places>,
    values: Array2<Complex32>,
    /// The energy of all the frame's samples, each counted by its importance.
    total: f64,
}

impl Held {
    fn new(places: Arc<Places>, frame: &Frame) -> Self {
        let total = frame.values.mapv(|value| value.norm_sqr()).dot(&places.importance).sum().into();
        Self { values: frame.values_at(&places.points[0]), places, total }
    }

    /// The sum of an energy for each coil and held-out sample, each counted by its importance.
    fn weigh(&self, energies: &Array2<f32>) -> f64 {
        let importance = self.places.points[0].iter().map(|&point| self.places.importance[point]);
        energies.dot(&Array1::from_iter(importance)).sum().into()
    }
}

struct Places {
    /// Among the frame's points, those that are held out and the others.
    points: [Vec<usize>; 2],
    transform: FourierSamples,
    /// For each of the frame's points, the cells that were not measured and that it stands for.
    importance: Array1<f32>,
    /// Those of the held-out points.
    radii: Array1<f32>,
}

#[derive(Clone)]
pub(super) struct Split {
    pub(super) training: Vec<Frame>,
    pub(super) held: Vec<Held>,
}

impl Split {
    /// The same split of other values at the same points.
    pub(super) fn of(&self, frames: &[Frame]) -> Self {
        let of_frame = |((training, held), frame): ((&Frame, &Held), &Frame)| {
            let values = frame.values_at(&held.places.points[1]);
            (Frame { sampling: training.sampling.clone(), values }, Held::new(held.places.clone(), frame))
        };
        let (training, held) = self.training.par_iter().zip(&self.held).zip(frames).map(of_frame).unzip();
        Self { training, held }
    }
}

/// What the held-out samples show of an image.
#[derive(Clone, Copy)]
pub(super) struct Validation {
    /// In proportion to the squared error of all that was not measured.
    pub(super) energy: f64,
    /// The deviation of noise that would explain the error of the outer ones.
    pub(super) noise_bound: f32,
}

/// The rings about the centre of k-space, in the modes along which it is not sampled in whole lines.
struct Rings {
    shape: Vec<usize>,
    readouts: Vec<usize>,
    cell: f32,
}

impl Rings {
    fn new(frames: &[Frame]) -> Result<Self> {
        let points = &frames[frames.len() / 2].sampling.points;
        let cell = if points.are_on_grid { 1.0 } else { CELL };
        Ok(Self { shape: points.shape.clone(), readouts: points.readouts()?, cell })
    }

    /// For each point, its ring and a draw that it shares with its line or cell.
    fn units(&self, points: &Points, salt: usize) -> Vec<(usize, u64)> {
        let least = self.shape.iter().copied().min().unwrap_or(1) as f32;
        let unit = |point: ndarray::ArrayView1<'_, f32>| {
            let (mut squared, mut key) = (0.0, 0_usize);
            for mode in (0..self.shape.len()).filter(|mode| !self.readouts.contains(mode)) {
                let cell = (point[mode] / self.cell).round();
                squared += (cell * self.cell * least / self.shape[mode] as f32).powi(2);
                key = key.wrapping_mul(1 << 16).wrapping_add(cell as isize as usize);
            }
            ((RINGS_PER_OCTAVE * (1.0 + f32::sqrt(squared)).log2()) as usize, hashed(salt, [key]).to_bits())
        };
        points.frequencies.rows().into_iter().map(unit).collect()
    }
}

/// None if there is nothing to hold out, as when all was measured.
pub(super) fn split(frames: &[Frame], seed: u64) -> Result<Option<Split>> {
    let rings = Rings::new(frames)?;
    let grid = Points::on_grid(&rings.shape, &Vec::from_iter(0..rings.shape.iter().product()));
    let mut cells = Vec::new();
    for (ring, _) in rings.units(&grid, 0) {
        cells.resize(cells.len().max(ring + 1), 0.0);
        cells[ring] += frames.len() as f32;
    }
    let salt = |frame: usize| (hashed(seed as usize, [frame]) * f64::from(u32::MAX)) as usize;
    let units: Vec<_> = frames
        .par_iter()
        .enumerate()
        .map(|(index, frame)| rings.units(&frame.sampling.points, salt(index)))
        .collect();
    let mut coverage = vec![0.0; cells.len()];
    for (units, frame) in units.iter().zip(frames) {
        for (&(ring, _), weight) in
            units.iter().zip(&frame.sampling.weights).filter(|((ring, _), _)| *ring < cells.len())
        {
            coverage[ring] += weight / cells[ring];
        }
    }
    // Every so many of the units, ring by ring, so that no ring is missed by chance.
    let is_sparse = |&(ring, _): &(usize, u64)| coverage.get(ring).is_some_and(|&share| share < DENSE);
    let mut all: Vec<_> = units
        .par_iter()
        .flat_map_iter(|units| {
            let mut own: Vec<_> = units.iter().copied().filter(is_sparse).collect();
            own.sort_unstable();
            own.dedup();
            own
        })
        .collect();
    all.par_sort_unstable();
    let period = (WANTED / all.len() as f32).clamp(SHARES[0], SHARES[1]).recip() as usize;
    let chosen: Vec<_> = all.into_iter().skip(period / 2).step_by(period).collect();
    if chosen.is_empty() {
        return Ok(None);
    }
    let of_frame = |(frame, units): (&Frame, &Vec<(usize, u64)>)| {
        let (held, kept): (Vec<usize>, Vec<usize>) =
            (0..units.len()).partition(|&point| chosen.binary_search(&units[point]).is_ok());
        let importance = |(unit, weight): (&(usize, u64), &f32)| {
            if is_sparse(unit) { weight * (coverage[unit.0].recip() - 1.0) } else { 0.0 }
        };
        let points = frame.sampling.points.select(&held);
        let (importance, radii) =
            (units.iter().zip(&frame.sampling.weights).map(importance).collect(), points.radii());
        let training = if held.is_empty() {
            frame.clone()
        } else {
            Frame::new(frame.sampling.points.select(&kept), frame.values_at(&kept))?
        };
        let places = Places { points: [held, kept], transform: points.transform()?, importance, radii };
        Ok((training, Held::new(Arc::new(places), frame)))
    };
    let (training, held) =
        frames.par_iter().zip(&units).map(of_frame).collect::<Result<(Vec<_>, Vec<_>)>>()?;
    Ok(Some(Split { training, held }))
}

/// `images` is frames × pixels.
pub(super) fn validate(
    held: &[Held],
    maps: ArrayView2<'_, Complex32>,
    images: ArrayView2<'_, Complex32>,
) -> Result<Validation> {
    let of_frame = |(held, image): (&Held, ndarray::ArrayView1<'_, Complex32>)| {
        Ok((measure(&held.places.transform, maps, image.as_slice().contiguous()?)? - &held.values)
            .mapv(|error| error.norm_sqr()))
    };
    let errors = held.par_iter().zip(images.outer_iter()).map(of_frame).collect::<Result<Vec<_>>>()?;
    let error: f64 = held.iter().zip(&errors).map(|(held, errors)| held.weigh(errors)).sum();
    let own: f64 = held.iter().map(|held| held.weigh(&held.values.mapv(|value| value.norm_sqr()))).sum();
    // A few strong lines may carry most of the error, and the draw may have missed them or hit them. A strong line is
    // predicted relatively better, so the error is taken to grow with the root of the energy.
    let energy =
        error * (held.iter().map(|held| held.total).sum::<f64>() / own.max(f64::MIN_POSITIVE)).sqrt();
    let samples = held.iter().zip(&errors).map(|(held, errors)| (held.places.radii.clone(), errors.clone()));
    Ok(Validation { energy, noise_bound: outer_deviation(samples.collect(), OUTER) })
}

/// That of complex noise with the same median as this share of the energies, the farthest from the centre.
/// Each part is the radii of some points, and their energies as coils × points.
pub(super) fn outer_deviation(parts: Vec<(Array1<f32>, Array2<f32>)>, share: f64) -> f32 {
    let least = quantile(parts.iter().flat_map(|(radii, _)| radii.iter().copied()), 1.0 - share);
    let outer = parts.iter().flat_map(|(radii, energies)| {
        radii
            .iter()
            .zip(energies.columns())
            .filter(|&(&radius, _)| radius >= least)
            .flat_map(|(_, energies)| energies.into_iter().copied())
    });
    (quantile(outer, 0.5) / std::f32::consts::LN_2).sqrt()
}
