//! Locally low rank.

use std::f64::consts::PI;

use ndarray::{Array2, ArrayViewMutD, Axis, Slice, Zip};
use rayon::prelude::*;
use tensor_core::linalg::{eigh, gram};
use tensor_core::random::Stream;
use tensor_core::{Error, Result, multi_mode_dot};

use crate::Prior;

/// The tiles' sides, in turn.
const SIDES: [usize; 3] = [16, 8, 12];
/// The width, in the logarithm of an index, over which energies are smoothed.
const SMOOTHING: f64 = 0.35;
/// A coefficient is halved where its energy is that of this share of the noise.
const HALF_GAIN: f64 = 0.8;
/// Wiener's gain has 1 here. A softer one forgives the error in the energy.
const SHARPNESS: f64 = 0.8;

/// A small tile over all frames has a low rank. It suits a series in which contrast changes and little moves.
///
/// In each tile it takes the cosine transform along rows and columns, and the tile's own principal axes along all other
/// modes together. Each coefficient is shrunk by its energy and that of its neighbours. The tiles do not overlap, and have
/// another size and place at each call, so it is meant for a loop and not for a single call.
#[derive(Clone, Debug)]
#[must_use]
pub struct Tiles {
    stream: Stream,
    calls: usize,
}

impl Tiles {
    /// The seed places the tiles.
    pub fn new(seed: u64) -> Self {
        Self { stream: Stream::new(seed, "tiles"), calls: 0 }
    }
}

impl Prior for Tiles {
    fn shrink(&mut self, tensor: ArrayViewMutD<'_, f32>, noise: f32) -> Result<()> {
        Error::check_non_negative("the noise", noise.into())?;
        Error::check_not_empty(tensor.shape())?;
        if tensor.ndim() < 2 {
            return Err(Error::invalid("the number of modes", tensor.ndim(), "tiles need rows and columns"));
        }
        let side = SIDES[self.calls % SIDES.len()];
        self.calls += 1;
        let [down, across] = [(); 2].map(|()| 1 + self.stream.index(side));
        let tiles: Vec<_> =
            cut(tensor, 0, down, side).into_iter().flat_map(|band| cut(band, 1, across, side)).collect();
        tiles.into_par_iter().try_for_each(|tile| shrink_tile(tile, noise.into()))
    }
}

/// Into pieces of `side` along `mode`, after one of `first`.
fn cut(
    mut rest: ArrayViewMutD<'_, f32>,
    mode: usize,
    first: usize,
    side: usize,
) -> Vec<ArrayViewMutD<'_, f32>> {
    let (mut pieces, mut length) = (Vec::new(), first);
    while rest.shape()[mode] > length {
        let piece;
        (piece, rest) = rest.split_at(Axis(mode), length);
        pieces.push(piece);
        length = side;
    }
    pieces.push(rest);
    pieces
}

fn shrink_tile(mut tile: ArrayViewMutD<'_, f32>, noise: f64) -> Result<()> {
    let (rows, columns) = (tile.shape()[0], tile.shape()[1]);
    let frames = tile.len() / (rows * columns);
    let series = Array2::from_shape_vec(
        (rows * columns, frames),
        tile.iter().map(|&value| f64::from(value)).collect(),
    )?;
    let axes = eigh(&gram(&series))?.1;
    let bases = [
        cosines(rows),
        cosines(columns),
        axes.slice_axis(Axis(1), Slice::from(..frames.min(rows * columns))).t().to_owned(),
    ];
    let mut coefficients = multi_mode_dot(
        &series.into_shape_with_order(&[rows, columns, frames][..])?,
        bases.iter().map(|matrix| matrix.view()).enumerate(),
    )?;
    let smoothers = bases.each_ref().map(|basis| smoother(basis.nrows()));
    let smoothed =
        multi_mode_dot(&coefficients.pow2(), smoothers.iter().map(|matrix| matrix.view()).enumerate())?;
    let half = (HALF_GAIN * noise).powi(2);
    Zip::from(&mut coefficients).and(&smoothed).for_each(|value, smoothed| {
        let energy = ((*value * *value + smoothed) / 2.0).max(f64::MIN_POSITIVE);
        *value /= 1.0 + (half / energy).powf(SHARPNESS);
    });
    let shrunk = multi_mode_dot(&coefficients, bases.iter().map(|basis| basis.t()).enumerate())?;
    tile.iter_mut().zip(&shrunk).for_each(|(value, &shrunk)| *value = shrunk as f32);
    Ok(())
}

/// The orthonormal DCT-II.
pub(crate) fn cosines(size: usize) -> Array2<f64> {
    Array2::from_shape_fn((size, size), |(frequency, place)| {
        (if frequency == 0 { 1.0 } else { 2.0 } / size as f64).sqrt()
            * (PI * frequency as f64 * (place as f64 + 0.5) / size as f64).cos()
    })
}

fn smoother(size: usize) -> Array2<f64> {
    let weights = Array2::from_shape_fn((size, size), |(to, from)| {
        (-0.5 * (((to + 1) as f64 / (from + 1) as f64).ln() / SMOOTHING).powi(2)).exp()
    });
    &weights / &weights.sum_axis(Axis(1)).insert_axis(Axis(1))
}
