//! Averaging over neighbouring coefficients, so that each variance is estimated from many.

use std::sync::Arc;

use super::transform::{Basis, LONG, cosine_at, frequency};
use crate::kernels::{Buffer, Layout, ModeMatrix};

/// The Gaussian's deviation: each variance is pooled over about an octave.
const WIDTH: f64 = 0.3;
/// Leading eigenvalues lie far apart, so their places are spread out by counting from here.
const FIRST_EIGENVECTOR: f64 = 0.3;
/// Waves have half as many frequencies of each sign as cosines have, so they pool more widely.
const WAVE_SPREAD: f64 = 1.5;

enum Average {
    Weights(ModeMatrix),
    /// For a long axis: the range of indices that each coefficient averages, twice over.
    Windows(Vec<(usize, usize)>),
}

/// A separable Gaussian average over log(index + 1). Clones share their weights.
#[derive(Clone)]
pub(super) struct Smoother {
    layout: Layout,
    averages: Arc<Vec<Average>>,
    scratch: Buffer,
    running_sums: Vec<f64>,
}

impl Smoother {
    pub(super) fn new(layout: &Layout, bases: &[Basis]) -> Self {
        let average = |(axis, (&basis, &side)): (usize, (&Basis, &usize))| {
            if side > LONG {
                // Two boxes of this half-width have the Gaussian's variance.
                let reach =
                    if basis == Basis::Identity { side as f64 } else { (WIDTH * 1.5_f64.sqrt()).exp() };
                let window = |index: usize| {
                    let place = (index + 1) as f64;
                    ((place / reach).ceil() as usize - 1, ((place * reach) as usize).min(side))
                };
                return Average::Windows((0..side).map(window).collect());
            }
            let place = |index: usize| match basis {
                Basis::Cosine => (cosine_at(layout, axis, index) as f64).ln_1p(),
                Basis::Learned => (index as f64 + FIRST_EIGENVECTOR).ln(),
                Basis::Fourier => {
                    (2.0 * frequency(index, side).abs()).ln_1p().copysign(frequency(index, side))
                        / WAVE_SPREAD
                }
                Basis::Identity => 0.0,
            };
            let places: Vec<f64> = (0..side).map(place).collect();
            let weight = |row: usize, column: usize| {
                let distance = (places[row] - places[column]) / WIDTH;
                // Far tails would let the largest variances leak into the smallest.
                if distance.abs() < 4.0 { (-0.5 * distance * distance).exp() } else { 0.0 }
            };
            let totals: Vec<f64> =
                (0..side).map(|row| (0..side).map(|column| weight(row, column)).sum()).collect();
            Average::Weights(ModeMatrix::new(layout, axis, |row, column| weight(row, column) / totals[row]))
        };
        Self {
            averages: Arc::new(bases.iter().zip(layout.sides()).enumerate().map(average).collect()),
            running_sums: vec![0.0; layout.sides().iter().max().map_or(0, |side| side + 1)],
            scratch: layout.scratch(),
            layout: layout.clone(),
        }
    }

    pub(super) fn apply(&mut self, values: &mut [f32]) {
        for (axis, average) in self.averages.iter().enumerate() {
            match average {
                Average::Weights(matrix) => matrix.apply(values, &mut self.scratch),
                Average::Windows(windows) => {
                    self.layout.map_fibres(axis, values, &mut self.scratch, |fibre| {
                        for _ in 0..2 {
                            // Summing from the small end keeps its digits.
                            let sums = &mut self.running_sums[..=fibre.len()];
                            sums[fibre.len()] = 0.0;
                            (0..fibre.len())
                                .rev()
                                .for_each(|at| sums[at] = sums[at + 1] + f64::from(fibre[at]));
                            for (value, &(first, end)) in fibre.iter_mut().zip(windows) {
                                *value = (sums[first] - sums[end]) as f32 / (end - first) as f32;
                            }
                        }
                    })
                }
            }
        }
    }
}
