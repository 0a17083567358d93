//! Fills that need no fitting. They start kriging, and set the standard that any model must beat.

use rayon::prelude::*;
use sensing::{Entries, Problem};
use tensor_core::{Field, Result};

use crate::Variogram;
use crate::grid::Grid;

/// The narrowest kernel holds about this many observed entries beside its centre. Kriging mends a rough start better than a blurred one.
const NEIGHBOURS: f64 = 0.5;
/// Each wider kernel is this many times as long, and takes over where the narrower one finds nothing.
const WIDENING: f64 = 6.0;
const KERNELS: i32 = 3;
/// A kernel has found nothing when it holds this share of its usual weight.
const FAINT: f64 = 1e-3;
/// Smoothness from one step to the next overstates that across a gap, so kernels are at most this much longer one way than another.
const MAX_ELONGATION: f64 = 5.0;

/// Interpolates linearly along `mode`, and holds the nearest value beyond a fibre's ends.
/// Fibres with no observed entry are [smoothed](smooth).
pub fn interpolate(problem: &Problem<Entries>, mode: usize) -> Result<Field> {
    let mut grid = Grid::new(problem)?;
    let (size, stride) = (grid.size(mode)?, grid.stride(mode));
    if grid.fibres(mode).any(|first| (0..size).all(|at| !grid.observed[first + at * stride])) {
        smooth_grid(&mut grid);
    }
    let mut known = Vec::new();
    for first in grid.fibres(mode) {
        grid.known(mode, first, &mut known);
        let values = std::sync::Arc::make_mut(&mut grid.values);
        interpolate_fibre(&known, size, |at, guess| values[first + at * stride] = guess);
    }
    grid.to_field()
}

/// The line through two entries of a fibre, each a position and a value.
pub(crate) fn between((from, low): (usize, f32), (to, high): (usize, f32), at: usize) -> f32 {
    low + (high - low) * (at - from) as f32 / (to - from) as f32
}

/// Calls `set` with each position of a fibre that is not `known`, and the interpolation there.
pub(crate) fn interpolate_fibre(known: &[(usize, f32)], size: usize, mut set: impl FnMut(usize, f32)) {
    let (Some(&(start, opening)), Some(&(end, closing))) = (known.first(), known.last()) else { return };
    (0..start).for_each(|at| set(at, opening));
    (end + 1..size).for_each(|at| set(at, closing));
    for (&before, &after) in known.iter().zip(&known[1..]) {
        (before.0 + 1..after.0).for_each(|at| set(at, between(before, after, at)));
    }
}

/// Gives each missing entry a weighted mean of the observed ones around it (normalized convolution).
///
/// The kernel reaches along the [ordered modes](Variogram::ordered_modes), furthest where the data is
/// smoothest, and widens in holes. Far from any observed entry, the fill tends to the means of the slices.
pub fn smooth(problem: &Problem<Entries>) -> Result<Field> {
    let mut grid = Grid::new(problem)?;
    smooth_grid(&mut grid);
    grid.to_field()
}

pub(crate) fn smooth_grid(grid: &mut Grid) {
    let variogram = Variogram::of_grid(grid);
    let modes = variogram.ordered_modes();
    fill_with_slice_means(grid);
    let Some(&smoothest) = modes.first() else { return };
    let share =
        grid.observed.iter().filter(|&&observed| observed).count() as f64 / grid.observed.len() as f64;
    let shape = grid.shape.clone();
    let decay = |length: f64, mode: usize| {
        let ratio = (variogram.near(smoothest) / variogram.near(mode).max(f64::MIN_POSITIVE)).sqrt();
        (-1.0 / (length * if mode == smoothest { 1.0 } else { ratio.max(1.0 / MAX_ELONGATION) })).exp()
    };
    let volume = |length: f64| -> f64 {
        let width = |&mode: &usize| {
            ((1.0 + decay(length, mode)) / (1.0 - decay(length, mode))).min(shape[mode] as f64)
        };
        modes.iter().map(width).product()
    };
    let lengths = (0..100).map(|step| 0.1 * 1.1_f64.powi(step));
    let narrowest =
        lengths.take_while(|&length| (volume(length) - 1.0) * share < NEIGHBOURS).last().unwrap_or(0.1);
    let mut sums = [vec![0.0; grid.values.len()], vec![0.0; grid.values.len()]];
    for length in (0..KERNELS).rev().map(|kernel| narrowest * WIDENING.powi(kernel)) {
        sums.par_iter_mut().enumerate().for_each(|(counts, sum)| {
            for ((sum, &value), &observed) in sum.iter_mut().zip(grid.values.iter()).zip(&grid.observed) {
                // The small constant keeps the tails out of subnormal numbers, which are slow.
                *sum = f32::from(observed) * if counts == 1 { 1.0 } else { value } + 1e-20;
            }
            modes
                .iter()
                .for_each(|&mode| convolve(sum, shape[mode], grid.stride(mode), decay(length, mode) as f32));
        });
        let faint = (FAINT * share * volume(length)) as f32;
        grid.fill(|at, wider| (sums[0][at] + faint * wider) / (sums[1][at] + faint));
    }
}

/// The additive model of one effect for each slice, by one pass of backfitting.
fn fill_with_slice_means(grid: &mut Grid) {
    let mut fitted = vec![0.0_f32; grid.values.len()];
    for (mode, &size) in grid.shape.iter().enumerate() {
        let (stride, mut totals) = (grid.stride(mode), vec![[0.0_f64; 2]; size]);
        let runs = grid
            .values
            .chunks_exact(stride)
            .zip(grid.observed.chunks_exact(stride))
            .zip(fitted.chunks_exact(stride));
        for (slice, ((values, observed), fitted)) in (0..size).cycle().zip(runs) {
            let [sum, count] = &mut totals[slice];
            for ((value, &observed), fitted) in values.iter().zip(observed).zip(fitted) {
                (*sum, *count) =
                    (*sum + f64::from(f32::from(observed) * (value - fitted)), *count + f64::from(observed));
            }
        }
        // One more in the count shrinks the effect of a slice with few entries, and makes that of an empty one zero.
        let effects: Vec<f32> = totals.iter().map(|[sum, count]| (sum / (count + 1.0)) as f32).collect();
        for (effect, run) in effects.iter().cycle().zip(fitted.chunks_exact_mut(stride)) {
            run.iter_mut().for_each(|value| *value += effect);
        }
    }
    grid.fill(|at, _| fitted[at]);
}

/// Convolves each fibre with `decay^|lag|`, by one recursion forward and one backward.
pub(crate) fn convolve(values: &mut [f32], size: usize, stride: usize, decay: f32) {
    let gain = 1.0 - decay * decay;
    for slab in values.chunks_exact_mut(size * stride) {
        if stride == 1 {
            slab.iter_mut().fold(0.0, |before, value| {
                *value += decay * before;
                *value
            });
            slab[..size - 1].iter_mut().for_each(|value| *value *= gain);
            slab.iter_mut().rfold(0.0, |after, value| {
                *value += decay * after;
                *value
            });
            continue;
        }
        for at in 1..size {
            let (before, run) = slab[(at - 1) * stride..][..2 * stride].split_at_mut(stride);
            run.iter_mut().zip(before).for_each(|(value, before)| *value += decay * *before);
        }
        for at in (1..size).rev() {
            let (run, after) = slab[(at - 1) * stride..][..2 * stride].split_at_mut(stride);
            run.iter_mut().zip(after).for_each(|(value, after)| *value = gain * *value + decay * *after);
        }
    }
}
