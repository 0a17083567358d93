//! The measurements that are kept from the first part of a run, to see how well it predicts.

use ndarray::{Array1, ArrayD, Axis, IxDyn};
use tensor_core::Result;
use tensor_core::random::{Stream, hashed};

use super::measured::{Measured, flat};
use super::smooth::blur;
use super::space::rms;

/// So many give an error to a tenth, even where edges carry most of it.
const WANTED: f64 = 1500.0;
/// The least and the greatest share of the measurements.
const SHARES: [f64; 2] = [0.01, 0.06];
/// With fewer, none is held out.
const FEWEST: usize = 10;
/// The share of the rows, those that respond most to smooth tensors, that is never held out. They are unlike anything
/// that went unmeasured, and the run would miss them badly.
const COARSE: f64 = 0.4;
const PROBES: usize = 3;
/// The side of a patch.
const GAP: usize = 8;
/// Well above the rounding of single precision.
const KEY_PRECISION: f32 = 2e-4;

/// Ascending rows.
pub(super) fn held_out_rows(problem: &Measured<'_>, seed: u64) -> Result<Vec<usize>> {
    let mut stream = Stream::new(seed, "held-out rows");
    let mut responses = Array1::<f32>::zeros(problem.values.len());
    for _ in 0..PROBES {
        responses += &flat(problem.operator.apply(&smooth_probe(problem.shape(), &mut stream)?))?.pow2();
    }
    problem.saturated.iter().for_each(|&row| responses[row] = f32::NAN);
    let is_usable =
        |&row: &usize| problem.energies[row] > 0.0 && !(problem.values[row] + responses[row]).is_nan();
    let mut rows: Vec<(f32, usize)> = (0..responses.len())
        .filter(is_usable)
        .map(|row| (responses[row] / problem.energies[row], row))
        .collect();
    let total = rows.len() as f64;
    let (count, fine) =
        (WANTED.clamp(SHARES[0] * total, SHARES[1] * total) as usize, ((1.0 - COARSE) * total) as usize);
    if count < FEWEST {
        return Ok(Vec::new());
    }
    rows.select_nth_unstable_by(fine, |first, second| {
        first.0.total_cmp(&second.0).then(first.1.cmp(&second.1))
    });
    // A row is known by the size of what it makes of a tensor whose sum is zero. So are its repeats and its complement,
    // from which it would follow, and they are held out with it.
    let keys = flat(
        problem.operator.apply(&centred(stream.uniform(IxDyn(problem.shape())).mapv(|draw| draw as f32))),
    )?;
    let (unit, salt) = (KEY_PRECISION * rms(&keys), stream.index(1 << 30));
    let is_held =
        |&row: &usize| hashed(salt, [(keys[row].abs() / unit) as usize]) * (fine as f64) < count as f64;
    let mut held: Vec<usize> = rows[..fine].iter().map(|&(_, row)| row).filter(is_held).collect();
    held.sort_unstable();
    Ok(held)
}

/// Whether some square of the picture is seen by no measurement. Nothing that is held out is like it.
pub(super) fn has_large_gap(problem: &Measured<'_>) -> Result<bool> {
    let weights = Array1::from_shape_fn(problem.values.len(), |row| {
        if problem.values[row].is_nan() { 0.0 } else { 1.0 + hashed(0, [row]) as f32 }
    });
    let seen = problem.operator.adjoint(&weights)?;
    Ok(seen.axis_chunks_iter(Axis(0), GAP).any(|band| {
        band.axis_chunks_iter(Axis(1), GAP)
            .any(|square| square.shape()[..2] == [GAP; 2] && square.iter().all(|&value| value == 0.0))
    }))
}

fn centred(tensor: ArrayD<f32>) -> ArrayD<f32> {
    let mean = tensor.fold(0.0, |sum, &value| sum + f64::from(value)) / tensor.len() as f64;
    tensor - mean as f32
}

/// A random picture with detail at every scale, and most at the coarse ones, repeated along any further modes.
fn smooth_probe(shape: &[usize], stream: &mut Stream) -> Result<ArrayD<f32>> {
    let mut plane = ArrayD::zeros(IxDyn(&shape[..2]));
    for width in [8.0, 3.0, 1.0] {
        let mut layer = stream.uniform(IxDyn(&shape[..2])).mapv(|draw| (draw - 0.5) as f32);
        (0..2).try_for_each(|mode| blur(&mut layer, mode, width))?;
        plane.scaled_add(width * width, &layer);
    }
    let repeats = shape[2..].iter().product();
    Ok(ArrayD::from_shape_vec(
        shape,
        centred(plane).iter().flat_map(|&value| std::iter::repeat_n(value, repeats)).collect(),
    )?)
}
