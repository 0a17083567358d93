//! Locally low rank.

mod axes;
mod tile;

use bytemuck::Pod;
use ndarray::{ArrayViewMut3, ArrayViewMutD, Axis};
use operators::Complex32;
use rayon::prelude::*;
use tensor_core::random::Stream;
use tensor_core::{Error, Result};

use self::axes::{Axes, Series, zeros};
pub(crate) use self::tile::cosines;
use self::tile::{Shrinking, Side, Workspace};
use crate::Prior;
use crate::kernels::{Kernel, Lanes, dispatch};

/// The tiles' sides, in turn, at the middle one of these noise levels. Up to the others they grow with this power of the
/// level, since more noise takes more pixels to see through.
const SIDES: [f32; 3] = [13.0, 7.0, 10.0];
const LEVELS: [f32; 3] = [0.002, 0.03, 1.0];
const GROWTH: f32 = 0.15;
/// A coefficient is halved where its energy is that of this share of the noise.
const HALF_GAIN: f32 = 0.8;
/// A longer series is cut into runs, since a tile's cost grows with the cube of its frames.
const MAX_FRAMES: usize = 64;

/// A small tile over all frames has a low rank. It suits a series in which contrast changes and little moves.
///
/// In each tile it takes the cosine transform along rows and columns, and the tile's own principal axes along all other
/// modes together. Each coefficient gets Wiener's gain for the mean of its own energy and that of its neighbours. The tiles
/// do not overlap, and have another size and place at each call, so it is meant for a loop and not for a single call.
#[derive(Clone, Debug)]
#[must_use]
pub struct Tiles {
    stream: Stream,
    calls: usize,
    /// For each run of frames, the axes of the whole picture at the last call. A tile's own start from them.
    guesses: Vec<(Series, Vec<f32>)>,
}

impl Tiles {
    /// The seed places the tiles.
    pub fn new(seed: u64) -> Self {
        Self { stream: Stream::new(seed, "tiles"), calls: 0, guesses: Vec::new() }
    }

    /// [`Prior::shrink`] for complex rows × columns × frames. The axes are complex too, so the result does not depend on
    /// the phase of a frame. `noise` is the root of the noise's mean squared magnitude.
    pub fn shrink_complex(&mut self, series: ArrayViewMut3<'_, Complex32>, noise: f32) -> Result<()> {
        self.shrink_series(series, noise)
    }

    fn shrink_series<T: Pod + Send>(&mut self, mut tensor: ArrayViewMut3<'_, T>, noise: f32) -> Result<()> {
        Error::check_non_negative("the noise", noise.into())?;
        Error::check_not_empty(tensor.shape())?;
        let growth = (noise.clamp(LEVELS[0], LEVELS[2]) / LEVELS[1]).powf(GROWTH);
        let side = (SIDES[self.calls % SIDES.len()] * growth).round() as usize;
        self.calls += 1;
        let sides: Vec<Side> = (1..=side).map(Side::new).collect();
        let half = (HALF_GAIN * noise).powi(2).max(f32::MIN_POSITIVE);
        let frames = tensor.dim().2;
        let runs = tensor.axis_chunks_iter_mut(Axis(2), frames.div_ceil(frames.div_ceil(MAX_FRAMES)));
        for (index, run) in runs.enumerate() {
            let series = Series { frames: run.dim().2, parts: size_of::<T>() / size_of::<f32>() };
            if self.guesses.get(index).is_none_or(|(earlier, _)| *earlier != series) {
                self.guesses.truncate(index);
                self.guesses.push((series, slow_changes_first(series)));
            }
            let (guess, firsts) = (&mut self.guesses[index].1, [(); 2].map(|()| 1 + self.stream.index(side)));
            *guess =
                dispatch(Pass { run, series, firsts, shrinking: Shrinking { sides: &sides, guess, half } });
        }
        Ok(())
    }
}

impl Prior for Tiles {
    fn shrink(&mut self, mut tensor: ArrayViewMutD<'_, f32>, noise: f32) -> Result<()> {
        let &[rows, columns, ref rest @ ..] = tensor.shape() else {
            return Err(Error::invalid("the number of modes", tensor.ndim(), "tiles need rows and columns"));
        };
        let mut series = tensor.to_shape((rows, columns, rest.iter().product::<usize>()))?.into_owned();
        self.shrink_series(series.view_mut(), noise)?;
        tensor.iter_mut().zip(&series).for_each(|(value, &shrunk)| *value = shrunk);
        Ok(())
    }
}

/// The cosines over frames, as axes.
fn slow_changes_first(series: Series) -> Vec<f32> {
    let mut axes = vec![0.0; series.width() * series.stride()];
    for ((axis, frame), &value) in cosines(series.frames).indexed_iter() {
        axes[(axis * series.stride() + frame) * series.parts] = value as f32;
    }
    axes
}

/// Shrinks every tile of a run of frames, and gives the axes of them all.
struct Pass<'a, T> {
    run: ArrayViewMut3<'a, T>,
    series: Series,
    /// The rows and the columns of the first tile.
    firsts: [usize; 2],
    shrinking: Shrinking<'a>,
}

impl<T: Pod + Send> Kernel for Pass<'_, T> {
    type Output = Vec<f32>;

    fn run<L: Lanes>(self, lanes: L) -> Vec<f32> {
        let Self { run, series, firsts, shrinking } = self;
        let (side, square) = (shrinking.sides.len(), series.width() * series.stride());
        let grams = cut(run, 0, firsts[0], side).into_par_iter().map_init(
            || Workspace::new(series, side),
            |workspace, band| {
                let mut gram = zeros(square);
                for tile in cut(band, 1, firsts[1], side) {
                    workspace.shrink(lanes, tile, shrinking, &mut gram);
                }
                gram
            },
        );
        let (mut total, mut axes) = (zeros(square), Axes::new(series));
        for gram in grams.collect::<Vec<_>>() {
            total.iter_mut().zip(&*gram).for_each(|(sum, value)| *sum += value);
        }
        axes.find(lanes, &mut total, shrinking.guess, f32::NEG_INFINITY);
        axes.in_rows.to_vec()
    }
}

/// Into pieces of `side` along `mode`, after one of `first`.
fn cut<T>(
    mut rest: ArrayViewMut3<'_, T>,
    mode: usize,
    first: usize,
    side: usize,
) -> Vec<ArrayViewMut3<'_, T>> {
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
