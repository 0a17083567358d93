//! The noise in the measurements.
//!
//! Rows that measure nothing show it directly. Otherwise it is bounded by what a smooth fit leaves in the flattest parts
//! of the scene. Some of that is texture, so the bound falls as far as the run outdoes the smooth fit on held-out rows.

use ndarray::{Array1, ArrayD, Axis};

use super::measured::Measured;
use super::space::rms;

const FEWEST_BLIND_ROWS: usize = 30;
const TILE: usize = 16;
/// Among fewer tiles none need be flat, and the noise is taken to be zero.
const FEWEST_TILES: usize = 16;
/// The share of the tiles that is taken to be flat.
const FLAT: f64 = 0.05;
/// The error on held-out rows holds the run's own too, so the noise is at most this share of it.
const OF_VALIDATION: f32 = 0.9;
/// Noise below this share of the prior's last level is not told from the scene's own grain.
const GRAIN: f32 = 0.7;

/// A deviation, on the scale of the run's measurements.
#[derive(Clone, Copy)]
pub(super) enum Noise {
    Known(f32),
    Bounded {
        /// The bound's share of the error on held-out rows.
        share: f32,
        /// The least such error so far.
        error: f32,
        grain: f32,
    },
}

impl Noise {
    pub(super) fn of_blind_rows(problem: &Measured<'_>) -> Option<f32> {
        let blind: Vec<f32> = problem
            .values
            .iter()
            .zip(&problem.energies)
            .filter(|(value, energy)| **energy == 0.0 && !value.is_nan())
            .map(|(value, _)| *value)
            .collect();
        (blind.len() >= FEWEST_BLIND_ROWS).then(|| rms(&blind))
    }

    /// `left` is what the smooth fit leaves of the data, taken back to the tensor's place, and `left_of_noise` is the same
    /// for noise of deviation 1. `error` is the smooth fit's on held-out rows. `last_level` is on the measurements' scale.
    pub(super) fn bounded(
        left: &ArrayD<f32>,
        left_of_noise: &ArrayD<f32>,
        error: f32,
        last_level: f32,
    ) -> Self {
        let pairs = tile_energies(left)
            .into_iter()
            .zip(tile_energies(left_of_noise))
            .filter(|&(_, of_noise)| of_noise > 0.0);
        let (mut own, mut of_noise): (Vec<f32>, Vec<f32>) = pairs.unzip();
        let bound = (flat_level(&mut own) / flat_level(&mut of_noise)).sqrt();
        let share =
            if bound > 0.0 && own.len() >= FEWEST_TILES { (bound / error).min(OF_VALIDATION) } else { 0.0 };
        Self::Bounded { share, error, grain: GRAIN * last_level }
    }

    pub(super) fn observe(&mut self, validation_error: f32) {
        if let Self::Bounded { error, .. } = self {
            *error = error.min(validation_error);
        }
    }

    pub(super) fn deviation(self) -> f32 {
        match self {
            Self::Known(deviation) => deviation,
            Self::Bounded { share, error, grain } => {
                ((share * error).powi(2) - grain.powi(2)).max(0.0).sqrt()
            }
        }
    }
}

/// The mean square in each tile, over all frames or bands.
fn tile_energies(tensor: &ArrayD<f32>) -> Array1<f32> {
    let mut energies = Vec::new();
    for band in
        tensor.axis_chunks_iter(Axis(0), TILE).filter(|band| band.shape()[0] == TILE.min(tensor.shape()[0]))
    {
        let tiles = band
            .axis_chunks_iter(Axis(1), TILE)
            .filter(|tile| tile.shape()[1] == TILE.min(tensor.shape()[1]));
        energies
            .extend(tiles.map(|tile| tile.fold(0.0, |sum, value| sum + value * value) / tile.len() as f32));
    }
    energies.into()
}

fn flat_level(energies: &mut [f32]) -> f32 {
    energies.sort_unstable_by(f32::total_cmp);
    energies.get((FLAT * energies.len() as f64) as usize).copied().unwrap_or(0.0)
}
