//! Shrinking one tile.

use std::f64::consts::PI;

use bytemuck::Pod;
use ndarray::{Array2, ArrayViewMut3, Axis};

use super::axes::{Aligned, Axes, Series, zeros};
use crate::kernels::{Lanes, Left, WIDEST, product};

/// The width, in the logarithm of a frequency, over which energies are smoothed.
const SMOOTHING: f64 = 0.3;
/// The last axes are dropped unseen if all their coefficients together have the energy of only so many that are halved.
const NEGLIGIBLE: f32 = 16.0;

/// The two matrices along one side of a tile.
pub(super) struct Side {
    cosines: Vec<f32>,
    smoother: Vec<f32>,
}

impl Side {
    pub(super) fn new(size: usize) -> Self {
        let weights = Array2::from_shape_fn((size, size), |(to, from)| {
            (-0.5 * (((to + 1) as f64 / (from + 1) as f64).ln() / SMOOTHING).powi(2)).exp()
        });
        let smoother = &weights / &weights.sum_axis(Axis(1)).insert_axis(Axis(1));
        let [cosines, smoother] =
            [cosines(size), smoother].map(|matrix| matrix.iter().map(|&value| value as f32).collect());
        Self { cosines, smoother }
    }
}

/// The orthonormal DCT-II.
pub(crate) fn cosines(size: usize) -> Array2<f64> {
    Array2::from_shape_fn((size, size), |(frequency, place)| {
        (if frequency == 0 { 1.0 } else { 2.0 } / size as f64).sqrt()
            * (PI * frequency as f64 * (place as f64 + 0.5) / size as f64).cos()
    })
}

/// What all tiles of one call share.
#[derive(Clone, Copy)]
pub(super) struct Shrinking<'a> {
    /// For each size, from 1 on.
    pub(super) sides: &'a [Side],
    pub(super) guess: &'a [f32],
    /// A coefficient of this energy is halved.
    pub(super) half: f32,
}

/// The room for one tile at a time. Each array has a row for each pixel.
pub(super) struct Workspace {
    series: Series,
    values: Aligned,
    coefficients: Aligned,
    energies: Aligned,
    between: Aligned,
    gram: Aligned,
    axes: Axes,
}

impl Workspace {
    pub(super) fn new(series: Series, side: usize) -> Self {
        let [values, coefficients, energies, between] =
            [(); 4].map(|()| zeros(side * side * series.stride()));
        let gram = zeros(series.width() * series.stride());
        Self { series, values, coefficients, energies, between, gram, axes: Axes::new(series) }
    }

    /// Also adds the tile's Gram matrix to `total`.
    pub(super) fn shrink<L: Lanes, T: Pod>(
        &mut self,
        lanes: L,
        mut tile: ArrayViewMut3<'_, T>,
        shrinking: Shrinking<'_>,
        total: &mut [f32],
    ) {
        let Self { series, values, coefficients, energies, between, gram, axes } = self;
        let ((rows, columns, _), series) = (tile.dim(), *series);
        let (pixels, width, stride) = (rows * columns, series.width(), series.stride());
        exchange(&mut tile, values, series, |own, copy| *copy = *own);
        let by_pixel = Left::new(values, [pixels, width], stride);
        product(lanes, gram, by_pixel.transposed(), values, width, [stride; 2]);
        lanes.run(
            #[inline(always)]
            || total.iter_mut().zip(&**gram).for_each(|(sum, value)| *sum += value),
        );
        let rank = axes.find(lanes, gram, shrinking.guess, NEGLIGIBLE * shrinking.half);
        if rank == 0 {
            return tile.fill(T::zeroed());
        }

        let (narrow, sides) =
            (rank.next_multiple_of(WIDEST), [rows, columns].map(|size| (&shrinking.sides[size - 1], size)));
        let cosines = sides.map(|(side, size)| Left::new(&side.cosines, [size; 2], size));
        let smoothers = sides.map(|(side, size)| Left::new(&side.smoother, [size; 2], size));
        let mut along_both = |values: &mut [f32], [down, across]: [Left<'_>; 2]| {
            let line = columns * narrow;
            product(lanes, between, down, values, line, [line; 2]);
            for (out, row) in values.chunks_exact_mut(line).zip(between.chunks_exact(line)).take(rows) {
                product(lanes, out, across, row, rank, [narrow; 2]);
            }
        };
        let own = &mut coefficients[..pixels * narrow];
        product(lanes, own, by_pixel, &axes.in_columns, narrow, [narrow, stride]);
        along_both(own, cosines);
        lanes.run(
            #[inline(always)]
            || pairs(own, energies).for_each(|(own, energies)| *energies = energy(*own, series)),
        );
        along_both(energies, smoothers);
        lanes.run(
            #[inline(always)]
            || {
                for (own, smoothed) in pairs(own, energies) {
                    let energies = energy(*own, series);
                    for part in 0..2 {
                        let mean = 0.5 * (energies[part] + smoothed[part]);
                        own[part] *= mean / (mean + shrinking.half);
                    }
                }
            },
        );
        along_both(own, cosines.map(Left::transposed));
        product(lanes, values, Left::new(own, [pixels, rank], narrow), &axes.in_rows, width, [stride; 2]);
        exchange(&mut tile, values, series, |own, copy| *own = *copy);
    }
}

/// Pairs each value of the tile with its place in `copy`, a frame at a time, as a series lies in memory.
fn exchange<T: Pod>(
    tile: &mut ArrayViewMut3<'_, T>,
    copy: &mut [f32],
    series: Series,
    pair: impl Fn(&mut T, &mut T),
) {
    let (copy, stride) = (bytemuck::cast_slice_mut::<f32, T>(copy), series.stride() / series.parts);
    let (rows, columns, frames) = tile.dim();
    for frame in 0..frames {
        for row in 0..rows {
            for column in 0..columns {
                pair(&mut tile[[row, column, frame]], &mut copy[(row * columns + column) * stride + frame]);
            }
        }
    }
}

#[inline(always)]
fn pairs<'a>(
    first: &'a mut [f32],
    second: &'a mut [f32],
) -> impl Iterator<Item = (&'a mut [f32; 2], &'a mut [f32; 2])> {
    first.as_chunks_mut().0.iter_mut().zip(second.as_chunks_mut().0)
}

/// Of two real values, or twice that of one complex value.
#[inline(always)]
fn energy([first, second]: [f32; 2], series: Series) -> [f32; 2] {
    let other = (series.parts - 1) as f32;
    [first * first + other * second * second, second * second + other * first * first]
}
