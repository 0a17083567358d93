//! How much of an error in the tensor the held-out measurements can see.

use ndarray::{ArrayD, ArrayRefD, ArrayViewD, IxDyn};
use operators::ConjugateGradients;
use sensing::{Operator, Problem};
use tensor_core::Result;
use tensor_core::linalg::norm;
use tensor_core::random::Stream;

const STEPS: usize = 40;
const TOLERANCE: f64 = 0.01;
/// Where the kept measurements miss less than this share of a tensor's norm, they determine it.
const DETERMINED: f64 = 0.1;
/// Held-out measurements that see less than this share of what they would if they were independent are no check.
const DEPENDENT: f64 = 0.4;

/// The root mean square of the held-out measurements of an error of norm 1. None if they follow from the kept ones.
///
/// A fit leaves its error where the kept measurements do not look. So a random tensor is cleared of all that they see.
pub(super) fn sensitivity<O: Operator + ?Sized>(
    kept: &Problem<O>,
    held: &Problem<O>,
    seed: u64,
) -> Result<Option<f64>> {
    let mut probe = Stream::new(seed, "row space").gaussian(IxDyn(kept.shape()));
    if probe.len() > 1 {
        // Patterns of 0 and 1 see the mean far better than anything else, and no fit gets that wrong.
        probe -= probe.mean().unwrap_or(0.0);
    }
    let gain = kept.gain()?;
    let normal = |values: &[f64]| {
        let measured = kept.operator().apply(&ArrayViewD::from_shape(kept.shape(), values)?)? / gain;
        Ok(kept.sum_array(kept.operator().adjoint(&measured)?)?.into_raw_vec_and_offset().0)
    };
    let right_side = normal(&probe.flatten().to_vec())?;
    let seen = ConjugateGradients::new(STEPS, TOLERANCE).solve(right_side, normal, <[f64]>::to_vec)?;
    let unseen = &probe - ArrayD::from_shape_vec(kept.shape(), seen)?;
    let response = |tensor: &ArrayRefD<f64>| {
        Ok::<_, tensor_core::Error>(
            (held.energy(tensor)? / held.measurement_count() as f64).sqrt() / norm(tensor),
        )
    };
    let independent = response(&probe)?;
    let actual = if norm(&unseen) < DETERMINED * norm(&probe) { independent } else { response(&unseen)? };
    Ok((actual > DEPENDENT * independent).then_some(actual))
}
