//! From the error on held-out measurements to the error of the tensor.
//!
//! How the two compare depends on the operator and on the scene: a missing Hadamard pattern is predicted several times
//! better than the finer ones that were never measured. So the run is rehearsed, briefly, on a scene that is known: the
//! result itself, turned about, which has the same kind of edges and motion. Where the operator misses fine detail, so does
//! the result, and it is shrunk until it has some.

use ndarray::{Array1, ArrayD, Axis};
use tensor_core::Result;
use tensor_core::random::{Stream, hashed};

use super::measured::{Measured, flat};
use super::smooth::blur;
use super::space::rms;

/// The width, in pixels, of a blur that leaves only what any camera sees.
const COARSE: f32 = 4.0;
/// An operator misses fine detail if its gain on such a blurred tensor is this many times that on white noise.
const LOW_PASS: f32 = 1.2;
const ZOOMS: [f32; 2] = [2.0, 4.0];
/// In pixels, over one snapshot.
const DRIFT: f32 = 0.5;

/// About how many pixels the finest measured detail spans.
fn zoom(problem: &Measured<'_>, seed: u64) -> Result<usize> {
    let gain = |tensor: &ArrayD<f32>| {
        Ok::<_, tensor_core::Error>(
            rms(&(flat(problem.operator.apply(tensor))? + 0.0 * &problem.values)) / rms(tensor),
        )
    };
    let mut probe = ArrayD::zeros(problem.shape());
    probe
        .iter_mut()
        .enumerate()
        .for_each(|(entry, value)| *value = hashed(seed as usize, [entry]) as f32 - 0.5);
    let on_all = gain(&probe)?;
    (0..2).try_for_each(|mode| blur(&mut probe, mode, COARSE))?;
    let is_low_pass = gain(&probe)? > LOW_PASS * on_all;
    Ok(if is_low_pass {
        problem.share().sqrt().recip().round().clamp(ZOOMS[0], ZOOMS[1]) as usize
    } else {
        1
    })
}

/// Some of the rows and columns from the last to the first, moved and mirrored to fill the shape.
/// Turning alone would leave the size of each Hadamard or cosine coefficient as it is.
pub(super) fn known_scene(problem: &Measured<'_>, result: &ArrayD<f32>, seed: u64) -> Result<ArrayD<f32>> {
    let zoom = zoom(problem, seed)?;
    let places = |size: usize| -> Vec<usize> {
        let kept = size.div_ceil(zoom);
        (0..size)
            .map(|place| (place + size / 7) % (2 * kept))
            .map(|place| size - 1 - zoom * place.min(2 * kept - 1 - place))
            .collect()
    };
    let mut scene = ArrayD::zeros(result.shape());
    for (mut line, row) in scene.outer_iter_mut().zip(places(result.shape()[0])) {
        line.assign(&result.index_axis(Axis(0), row).select(Axis(0), &places(result.shape()[1])));
    }
    problem.exposure.into_iter().for_each(|frames| drift(&mut scene, frames));
    Ok(scene)
}

/// Motion of under a pixel is what a snapshot's result lacks most, so the scene is given some.
fn drift(scene: &mut ArrayD<f32>, frames: usize) {
    let shares = Array1::from_shape_fn(scene.shape()[2], |frame| {
        DRIFT * (frame % frames) as f32 / (frames - 1) as f32
    });
    for row in 1..scene.shape()[0] {
        let change = (&scene.index_axis(Axis(0), row) - &scene.index_axis(Axis(0), row - 1)) * &shares;
        scene.index_axis_mut(Axis(0), row - 1).scaled_add(1.0, &change);
    }
}

/// The scene's measurements, with this much noise and the problem's gaps.
pub(super) fn simulate(
    problem: &Measured<'_>,
    scene: &ArrayD<f32>,
    noise: f32,
    seed: u64,
) -> Result<Array1<f32>> {
    let mut values = flat(problem.operator.apply(scene))? + 0.0 * &problem.values;
    values.zip_mut_with(&Stream::new(seed, "rehearsal").gaussian(problem.values.len()), |value, draw| {
        *value += noise * *draw as f32
    });
    Ok(values)
}
