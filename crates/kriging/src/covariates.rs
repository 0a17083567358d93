//! Signs of how hard each entry is to fill.

use rayon::prelude::*;
use sensing::{Entries, Problem};
use tensor_core::{Field, Result};

use crate::grid::Grid;
use crate::interpolation::convolve;

/// A roughness below this share of the median is no smoother for being less.
const FLOOR: f32 = 0.05;
/// The same for a density, as a share of the mean one.
const LEAST_DENSITY: f32 = 1e-3;

/// Calls `visit` with one positive tensor after another, in C order, each of which goes with the size of a fill's error.
///
/// The first is the density of the observed entries nearby. Then come a closer density, the distances to
/// observed entries, the fill's slope and curvature at several scales, and each mode's fibres' counts and curvature.
/// "Nearby" is along the `ordered` modes. Only the list of those and the tensor's order decide how many covariates there are.
pub fn covariates(
    problem: &Problem<Entries>,
    fill: &Field,
    ordered: &[usize],
    mut visit: impl FnMut(&[f32]),
) -> Result<()> {
    let mut grid = Grid::new(problem)?;
    grid.adopt(fill)?;
    ordered.iter().try_for_each(|&mode| grid.size(mode).map(drop))?;
    let blurred = |mut values: Vec<f32>, length: f32| {
        ordered.iter().for_each(|&mode| blur(&mut values, &grid, mode, length));
        values
    };
    let mask = || grid.observed.iter().map(|&observed| f32::from(observed)).collect::<Vec<_>>();
    let least = LEAST_DENSITY * problem.gain()? as f32;
    for length in [4.0, 0.6] {
        // The floor goes in first, which keeps the tails out of subnormal numbers.
        visit(&blurred(raised(mask(), least), length));
    }
    let (mut slopes, mut curvatures) = (vec![0.0; grid.values.len()], vec![0.0; grid.values.len()]);
    for &mode in ordered {
        visit(&distances(&grid, mode));
        let curvature = differences(&grid, mode, &mut slopes);
        curvatures.iter_mut().zip(&curvature).for_each(|(total, own)| *total += own);
        visit(&blurred(floored(curvature), 1.5));
    }
    visit(&blurred(floored(slopes), 1.0));
    let curvatures = floored(curvatures);
    visit(&blurred(curvatures.clone(), 4.0));
    let curvatures = blurred(curvatures, 0.7);
    visit(&curvatures);
    for mode in 0..grid.shape.len() {
        visit(&fibre_means(curvatures.clone(), &grid, mode));
        visit(&fibre_means(raised(mask(), 0.5 / grid.shape[mode] as f32), &grid, mode));
    }
    Ok(())
}

fn raised(mut values: Vec<f32>, floor: f32) -> Vec<f32> {
    values.iter_mut().for_each(|value| *value += floor);
    values
}

fn floored(values: Vec<f32>) -> Vec<f32> {
    let mut sample: Vec<f32> =
        values.iter().step_by((values.len() / 5000) | 1).copied().filter(|&value| value > 0.0).collect();
    sample.sort_by(f32::total_cmp);
    raised(values, FLOOR * sample.get(sample.len() / 2).map_or(1.0, |median| median.max(1e-12)))
}

/// Calls `work` on runs of whole slabs, each of which has every fibre of its entries along `mode`.
fn in_slabs(values: &mut [f32], grid: &Grid, mode: usize, work: impl Fn(usize, &mut [f32]) + Sync) {
    let run = (1_usize << 16).next_multiple_of(grid.shape[mode] * grid.stride(mode));
    values.par_chunks_mut(run).enumerate().for_each(|(number, slabs)| work(number * run, slabs));
}

/// A weighted mean along `mode`, with weights that fall by e over `length`.
fn blur(values: &mut [f32], grid: &Grid, mode: usize, length: f32) {
    let (size, stride, decay) = (grid.shape[mode], grid.stride(mode), (-1.0 / length).exp());
    let mut weights = vec![1.0; size];
    convolve(&mut weights, size, 1, decay);
    in_slabs(values, grid, mode, |_, slabs| {
        convolve(slabs, size, stride, decay);
        for (run, weight) in slabs.chunks_exact_mut(stride).zip(weights.iter().cycle()) {
            run.iter_mut().for_each(|value| *value /= weight);
        }
    });
}

/// Returns the size of each second difference along `mode`, and adds that of the central one to `slopes`.
fn differences(grid: &Grid, mode: usize, slopes: &mut [f32]) -> Vec<f32> {
    let (size, stride, mut curvatures) = (grid.shape[mode], grid.stride(mode), vec![0.0; slopes.len()]);
    let runs = curvatures.par_chunks_exact_mut(stride).zip(slopes.par_chunks_exact_mut(stride));
    runs.enumerate().with_min_len(4096 / stride + 1).for_each(|(number, (curvatures, slopes))| {
        let [before, own, after] =
            [number - usize::from(number % size > 0), number, number + usize::from(number % size + 1 < size)]
                .map(|number| &grid.values[number * stride..][..stride]);
        for at in 0..stride {
            slopes[at] += (after[at] - before[at]).abs();
            curvatures[at] = (after[at] + before[at] - 2.0 * own[at]).abs();
        }
    });
    curvatures
}

/// `a b / (a + b)` for the distances to the observed entries on either side: the variance of a Brownian bridge.
fn distances(grid: &Grid, mode: usize) -> Vec<f32> {
    let (size, stride, mut values) = (grid.shape[mode], grid.stride(mode), vec![0.0; grid.values.len()]);
    in_slabs(&mut values, grid, mode, |first, slabs| {
        let mut since = vec![0.0; stride];
        for (slab, observed) in
            slabs.chunks_exact_mut(size * stride).zip(grid.observed[first..].chunks_exact(size * stride))
        {
            for is_backward in [false, true] {
                since.fill(size as f32);
                for step in 0..size {
                    let first = if is_backward { size - 1 - step } else { step } * stride;
                    for (at, since) in (first..).zip(&mut since) {
                        let own = *since + 1.0;
                        slab[at] = if is_backward { slab[at] * own / (slab[at] + own) } else { own };
                        *since = if observed[at] { 0.0 } else { own };
                    }
                }
            }
        }
    });
    values
}

fn fibre_means(mut values: Vec<f32>, grid: &Grid, mode: usize) -> Vec<f32> {
    let (size, stride) = (grid.shape[mode], grid.stride(mode));
    in_slabs(&mut values, grid, mode, |_, slabs| {
        let mut means = vec![0.0; stride];
        for slab in slabs.chunks_exact_mut(size * stride) {
            means.fill(0.0);
            slab.chunks_exact(stride).for_each(|run| {
                means.iter_mut().zip(run).for_each(|(mean, value)| *mean += value / size as f32)
            });
            slab.chunks_exact_mut(stride).for_each(|run| run.copy_from_slice(&means));
        }
    });
    values
}
