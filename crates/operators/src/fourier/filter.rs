//! A convolution, as weights on a spectrum.

use std::sync::Arc;

use ndarray::{ArrayD, ArrayViewD, Axis};
use num_complex::Complex32;
use pulp::Arch;
use tensor_core::{Error, Result};

use super::fibres::{self, for_strips};
use super::grid::{self, Grid, Side};
use super::plans::Plan;
use crate::stages::Direction;

/// Rows of a multiple of this length are worth copying to a grid with slack between them.
const CROWDED: usize = 256;

/// `A* diag(weights) A` for some [`FourierSamples`](crate::FourierSamples), as one convolution.
///
/// It takes no transform along a mode on which the weights are constant, as for a mask of whole rows or columns.
#[derive(Clone)]
pub struct FourierFilter {
    values: usize,
    /// The values that are filtered together: the modes before the first that is transformed only repeat the filter.
    block: usize,
    /// A block, with the transforms along all but its first mode.
    grid: Grid,
    /// Along that mode each strip of fibres is transformed, weighed and transformed back while it is in cache.
    plan: Arc<Plan>,
    /// Fibre after fibre, with the scale of the transforms.
    weights: Vec<f32>,
    /// Where the weights start for each fibre of the grid.
    starts: Vec<usize>,
}

impl FourierFilter {
    /// `spectrum` is in the plans' order. Along a mode where it is longer than the image, the image is padded.
    pub(super) fn new(shape: &[usize], spectrum: ArrayD<f32>) -> Self {
        let mut spectrum = spectrum.view();
        for mode in (0..shape.len()).map(Axis) {
            if is_constant(&spectrum, mode) {
                spectrum.collapse_axis(mode, 0);
            }
        }
        let lengths = spectrum.shape().to_vec();
        let first = lengths.iter().position(|&length| length > 1).unwrap_or(shape.len() - 1);
        let side = |mode: usize| {
            let is_transformed = mode > first && lengths[mode] > 1;
            let length = if is_transformed { lengths[mode] } else { shape[mode] };
            // Rows a power of two apart would share a few sets of the cache.
            let slack = if mode > first
                && mode + 1 == shape.len()
                && (length > shape[mode] || length.is_multiple_of(CROWDED))
            {
                fibres::LINE
            } else {
                0
            };
            Side { size: shape[mode], length, slack, origin: 0, is_transformed }
        };
        let grid = Grid::new(&(first..shape.len()).map(side).collect::<Vec<_>>());
        let scale = (spectrum.len() as f32).recip();
        let mut weights = Vec::with_capacity(spectrum.len());
        for fibre in spectrum.lanes(Axis(first)) {
            weights.extend(fibre.iter().map(|weight| weight * scale));
        }
        let mut starts = vec![0];
        for (&own, &length) in lengths[first + 1..].iter().zip(&grid.lengths()[1..]) {
            let within = |start: usize| (0..length).map(move |place| start * own + place % own);
            starts = starts.into_iter().flat_map(within).collect();
        }
        starts.iter_mut().for_each(|start| *start *= lengths[first]);
        let (values, block) = (shape.iter().product(), shape[first..].iter().product());
        Self { values, block, grid, plan: Plan::shared(lengths[first]), weights, starts }
    }

    /// Filters an image in C order, in place. `scratch` grows as needed, and is best kept between calls.
    pub fn apply(&self, image: &mut [Complex32], scratch: &mut Vec<Complex32>) -> Result<()> {
        Error::check_shape("the image", &[image.len()], &[self.values])?;
        if let [weight] = self.weights[..] {
            image.iter_mut().for_each(|value| *value *= weight);
            return Ok(());
        }
        let padded = if self.grid.len() > self.block { self.grid.len() } else { 0 };
        let [values, room] = fibres::split(scratch, padded, self.grid.room().max(fibres::room(&self.plan)));
        for block in image.chunks_exact_mut(self.block) {
            if padded == 0 {
                self.convolve(block, room);
            } else {
                self.grid.lay(block, values, grid::copy);
                self.convolve(values, room);
                self.grid.crop(values, block, grid::copy);
            }
        }
        Ok(())
    }

    fn convolve(&self, values: &mut [Complex32], room: &mut [Complex32]) {
        self.grid.transform(Direction::Forward, values, room);
        for_strips(values, self.starts.len(), self.plan.length(), room, |first, strip, room| {
            self.plan.run(Direction::Forward, strip, room);
            self.weigh(first, strip);
            self.plan.run(Direction::Adjoint, strip, room);
        });
        self.grid.transform(Direction::Adjoint, values, room);
    }

    fn weigh(&self, first: usize, strip: &mut [Complex32]) {
        Arch::new().dispatch(
            #[inline(always)]
            || {
                for (fibre, &start) in strip.chunks_exact_mut(self.plan.length()).zip(&self.starts[first..]) {
                    let weights = &self.weights[start..][..fibre.len()];
                    let ((runs, rest), (run_weights, rest_weights)) =
                        (fibre.as_chunks_mut::<4>(), weights.as_chunks::<4>());
                    for (run, &[a, b, c, d]) in runs.iter_mut().zip(run_weights) {
                        let (values, weights): ([f32; 8], _) = (pulp::cast(*run), [a, a, b, b, c, c, d, d]);
                        *run = pulp::cast::<[f32; 8], _>(std::array::from_fn(|lane| {
                            values[lane] * weights[lane]
                        }));
                    }
                    rest.iter_mut().zip(rest_weights).for_each(|(value, weight)| *value *= weight);
                }
            },
        );
    }
}

fn is_constant(spectrum: &ArrayViewD<'_, f32>, mode: Axis) -> bool {
    let first = spectrum.index_axis(mode, 0);
    spectrum.axis_iter(mode).skip(1).all(|slice| slice == first)
}

impl std::fmt::Debug for FourierFilter {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("FourierFilter").field("values", &self.values).finish_non_exhaustive()
    }
}
