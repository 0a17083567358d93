//! Fills that need no fitting. They start kriging, and set the standard that any model must beat.

use rayon::prelude::*;
use sensing::{Entries, Problem};
use tensor_core::{Error, Field, Result};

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
    let Some(&size) = grid.shape.get(mode) else {
        return Err(Error::invalid(
            "the mode",
            mode,
            format!("the tensor has {} modes, counted from 0", grid.shape.len()),
        ));
    };
    let stride = grid.stride(mode);
    let firsts: Vec<usize> =
        (0..grid.observed.len()).step_by(size * stride).flat_map(|slab| slab..slab + stride).collect();
    if firsts.iter().any(|first| (0..size).all(|at| !grid.observed[first + at * stride])) {
        smooth_grid(&mut grid);
    }
    let (values, mut known) = (std::sync::Arc::make_mut(&mut grid.values), Vec::new());
    for first in firsts {
        known.clear();
        known.extend(
            (0..size)
                .filter(|at| grid.observed[first + at * stride])
                .map(|at| (at, values[first + at * stride])),
        );
        let (Some(&(start, opening)), Some(&(end, closing))) = (known.first(), known.last()) else {
            continue;
        };
        (0..start).for_each(|at| values[first + at * stride] = opening);
        (end..size).for_each(|at| values[first + at * stride] = closing);
        for (&(from, low), &(to, high)) in known.iter().zip(&known[1..]) {
            for at in from + 1..to {
                values[first + at * stride] = low + (high - low) * (at - from) as f32 / (to - from) as f32;
            }
        }
    }
    grid.to_field()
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
fn convolve(values: &mut [f32], size: usize, stride: usize, decay: f32) {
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
