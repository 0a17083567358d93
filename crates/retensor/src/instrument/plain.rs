//! The simplest inverses, beside which a result is shown.

use ndarray::{ArrayD, ArrayViewD, Zip};
use operators::{ConjugateGradients, Map};
use tensor_core::Result;

use super::Recording;

const STEPS: usize = 20;
const TOLERANCE: f64 = 1e-3;

/// Each measurement over the light that it would get from ones, spread evenly over the entries that `unmasked` adds into it.
pub(super) fn spread(recording: &Recording<'_>, unmasked: &Map<'_>) -> Result<ArrayD<f64>> {
    let shares = &recording.values / recording.map.apply(&ArrayD::ones(recording.map.input_shape()))?;
    let mut sums = unmasked.adjoint(&shares.mapv(|share| if share.is_finite() { share } else { 0.0 }))?;
    let counts = unmasked.adjoint(&shares.mapv(|share| f64::from(share.is_finite())))?;
    sums.zip_mut_with(&counts, |sum, &count| *sum = if count > 0.0 { *sum / count } else { 0.0 });
    Ok(sums)
}

/// The fit of least norm, which for orthogonal rows is the inverse transform with zeros for what was not measured.
pub(super) fn least_squares(Recording { map, values, .. }: &Recording<'_>) -> Result<ArrayD<f64>> {
    let back = |measured: &ArrayD<f64>| {
        let known =
            Zip::from(measured).and(values).map_collect(|&own, value| if value.is_nan() { 0.0 } else { own });
        Ok(map.adjoint(&known)?.into_raw_vec_and_offset().0)
    };
    let normal = |tensor: &[f64]| back(&map.apply(&ArrayViewD::from_shape(map.input_shape(), tensor)?)?);
    let solution = ConjugateGradients::new(STEPS, TOLERANCE).solve(back(values)?, normal, <[f64]>::to_vec)?;
    Ok(ArrayD::from_shape_vec(map.input_shape(), solution)?)
}
