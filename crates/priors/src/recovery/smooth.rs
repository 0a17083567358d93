//! The start: a smooth tensor that fits the measurements, by the same loop with a blur as its prior.

use ndarray::{Array1, ArrayD, Axis};
use operators::Map;
use tensor_core::Result;

use super::iterate::Iterate;
use super::space::{Space, Targets};
use crate::Scene;

const ITERATIONS: usize = 12;
const MOMENTUM: f32 = 0.7;
/// The blur's first width, in pixels.
const WIDEST: f32 = 4.0;
/// Its width across frames.
const ACROSS_FRAMES: f32 = 0.35;
/// As a share of a row's energy. It keeps an ill-conditioned operator from amplifying noise, which is not yet known.
const DAMPING: f32 = 0.3;

pub(super) fn smooth_fit(
    space: &Space<'_>,
    targets: Targets<'_>,
    scene: Scene,
    narrowest: f32,
) -> Result<ArrayD<f32>> {
    let space = &space.for_start();
    let mut iterate = Iterate::new(space.zeros());
    for iteration in 0..ITERATIONS {
        let width = WIDEST * (narrowest / WIDEST).powf(iteration as f32 / (ITERATIONS - 1) as f32);
        let widths = [width, width, ACROSS_FRAMES];
        iterate.step(space, targets, MOMENTUM, DAMPING * space.mean_energy(), |tensor| {
            widths[..2 + usize::from(scene == Scene::Video)]
                .iter()
                .enumerate()
                .try_for_each(|(mode, &width)| blur(tensor, mode, width))
        })?;
    }
    Ok(iterate.current)
}

/// By a Gaussian of this deviation, whose weights add up to one at the edges too.
pub(super) fn blur(tensor: &mut ArrayD<f32>, mode: usize, width: f32) -> Result<()> {
    let (reach, size) = ((2.5 * width).ceil() as usize, tensor.shape()[mode]);
    let mut taps = Array1::from_shape_fn(2 * reach + 1, |tap| {
        (-0.5 * ((tap as f32 - reach as f32) / width).powi(2)).exp()
    });
    taps /= taps.sum();
    let kernel = taps.to_shape([vec![1; mode], vec![taps.len()]].concat())?;
    *tensor = Map::identity(tensor.shape())?.convolve(&kernel)?.apply(tensor)?;
    for place in (0..size).filter(|&place| place < reach || place + reach >= size) {
        let inside =
            taps.slice(ndarray::s![reach.saturating_sub(place)..taps.len().min(reach + size - place)]).sum();
        tensor.index_axis_mut(Axis(mode), place).mapv_inplace(|value| value / inside);
    }
    Ok(())
}
