//! Interpolation between an oversampled spectrum and points off its grid.
//!
//! The kernel is the exponential of a semicircle, of Barnett, Magland and af Klinteberg (2019).

use std::f64::consts::{PI, TAU};

use ndarray::ArrayView2;
use num_complex::Complex32;
use pulp::{Arch, Simd, WithSimd};

use super::lanes::add_scaled;
use super::plans::fast_length;

/// Cells that the kernel covers along each mode: one cache line of a row.
const WIDTH: usize = 8;

/// Nodes of the midpoint rule for the kernel's transform, over half of its support.
const NODES: usize = 32;

/// The grid's length for a mode of this size. So wide a kernel needs less than the usual factor of 2.
pub(super) fn oversampled(size: usize) -> usize {
    fast_length((3 * size).div_ceil(2))
}

/// The kernel along one mode.
#[derive(Clone, Copy)]
pub(super) struct Kernel {
    size: usize,
    length: usize,
    sharpness: f64,
}

impl Kernel {
    pub(super) fn new(size: usize, length: usize) -> Self {
        // The kernel's transform falls to its floor just before the image's first alias.
        let sharpness = 0.97 * PI * WIDTH as f64 * (1.0 - 0.5 * size as f64 / length as f64);
        Self { size, length, sharpness }
    }

    fn at(self, cells: f64) -> f32 {
        let share = cells * (2.0 / WIDTH as f64);
        ((self.sharpness * ((1.0 - share * share).max(0.0).sqrt() - 1.0)) as f32).exp()
    }

    /// For each index of the image, the factor that undoes the kernel's taper.
    pub(super) fn corrections(self) -> Vec<f32> {
        let step = 0.5 * WIDTH as f64 / NODES as f64;
        let nodes = (0..NODES).map(|node| (node as f64 + 0.5) * step);
        let nodes: Vec<(f64, f64)> = nodes.map(|cells| (cells, self.at(cells).into())).collect();
        let correction = |distance: usize| {
            let rate = TAU * distance as f64 / self.length as f64;
            (0.5 / step / nodes.iter().map(|(cells, value)| value * (rate * cells).cos()).sum::<f64>()) as f32
        };
        let half: Vec<f32> = (0..=self.size / 2).map(correction).collect();
        (0..self.size).map(|index| half[index.abs_diff(self.size / 2)]).collect()
    }

    fn taps(self, frequency: f32) -> Taps {
        let place = f64::from(frequency).rem_euclid(self.size as f64) * self.length as f64 / self.size as f64;
        let first = (place - 0.5 * WIDTH as f64).ceil();
        Taps {
            first: (first as i64).rem_euclid(self.length as i64) as u32,
            weights: std::array::from_fn(|tap| self.at(first + tap as f64 - place)),
        }
    }
}

/// The weights of successive cells along one mode, which wrap round.
#[derive(Clone)]
struct Taps {
    first: u32,
    weights: [f32; WIDTH],
}

impl Taps {
    #[inline(always)]
    fn for_cells(&self, length: usize, mut visit: impl FnMut(usize, f32)) {
        let mut cell = self.first as usize;
        for &weight in &self.weights {
            visit(cell, weight);
            cell = if cell + 1 == length { 0 } else { cell + 1 };
        }
    }
}

#[derive(Clone)]
pub(super) struct Gridding {
    lengths: Vec<usize>,
    /// Points × modes.
    taps: Vec<Taps>,
}

impl Gridding {
    pub(super) fn new(kernels: &[Kernel], points: ArrayView2<'_, f32>) -> Self {
        let taps =
            points.iter().zip(kernels.iter().cycle()).map(|(&frequency, kernel)| kernel.taps(frequency));
        Self { lengths: kernels.iter().map(|kernel| kernel.length).collect(), taps: taps.collect() }
    }

    pub(super) fn interpolate(&self, spectrum: &[Complex32], samples: &mut [Complex32]) {
        Arch::new().dispatch(Interpolation(self, spectrum, samples));
    }

    /// Adds the adjoint of `interpolate` to `spectrum`.
    pub(super) fn spread(&self, samples: &[Complex32], spectrum: &mut [Complex32]) {
        Arch::new().dispatch(Spreading(self, samples, spectrum));
    }

    /// Visits the start and the weight of each row of the spectrum under a point's kernel.
    #[inline(always)]
    fn for_rows(&self, taps: &[Taps], mut visit: impl FnMut(usize, f32)) {
        match (taps, &self.lengths[..]) {
            ([down, _], &[rows, columns]) => down.for_cells(
                rows,
                #[inline(always)]
                |row, weight| visit(row * columns, weight),
            ),
            ([through, down, _], &[slices, rows, columns]) => through.for_cells(
                slices,
                #[inline(always)]
                |slice, outer| {
                    down.for_cells(
                        rows,
                        #[inline(always)]
                        |row, weight| visit((slice * rows + row) * columns, outer * weight),
                    )
                },
            ),
            _ => visit(0, 1.0),
        }
    }
}

struct Interpolation<'a>(&'a Gridding, &'a [Complex32], &'a mut [Complex32]);

impl WithSimd for Interpolation<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(gridding, spectrum, samples) = self;
        let order = gridding.lengths.len();
        for (taps, sample) in gridding.taps.chunks_exact(order).zip(samples) {
            let (last, length, mut sums) =
                (&taps[order - 1], gridding.lengths[order - 1], [Complex32::ZERO; WIDTH]);
            let (first, mut wrapped) = (last.first as usize, Complex32::ZERO);
            gridding.for_rows(
                taps,
                #[inline(always)]
                |start, weight| match spectrum[start + first..start + length].first_chunk() {
                    Some(&run) => sums = add_scaled(simd, sums, weight, run),
                    None => {
                        last.for_cells(length, |cell, own| wrapped += spectrum[start + cell] * (own * weight))
                    }
                },
            );
            *sample =
                sums.iter().zip(last.weights).fold(wrapped, |total, (sum, weight)| total + sum * weight);
        }
    }
}

struct Spreading<'a>(&'a Gridding, &'a [Complex32], &'a mut [Complex32]);

impl WithSimd for Spreading<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(gridding, samples, spectrum) = self;
        let order = gridding.lengths.len();
        for (taps, sample) in gridding.taps.chunks_exact(order).zip(samples) {
            let (last, length) = (&taps[order - 1], gridding.lengths[order - 1]);
            let shares = last.weights.map(|weight| sample * weight);
            gridding.for_rows(
                taps,
                #[inline(always)]
                |start, weight| match spectrum[start + last.first as usize..start + length].first_chunk_mut()
                {
                    Some(run) => *run = add_scaled(simd, *run, weight, shares),
                    None => {
                        last.for_cells(length, |cell, own| spectrum[start + cell] += sample * (own * weight))
                    }
                },
            );
        }
    }
}
