//! How much of an error in the tensor the held-out measurements can see.

use ndarray::{ArrayD, ArrayRefD, ArrayViewD, IxDyn};
use operators::{ConjugateGradients, inner};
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
/// Independent rows for each unknown, with which no wrong model fits exactly.
const SPARE: f64 = 2.0;

/// The root mean square of the held-out measurements of an error of norm 1. None if they follow from the kept ones.
///
/// A fit leaves its error where the kept measurements do not look. So a random tensor is cleared of all that they see.
/// That is spared for an exact fit of so few `unknowns` that the kept rows plainly outnumber them.
pub(super) fn sensitivity<O: Operator + ?Sized>(
    kept: &Problem<O>,
    held: &Problem<O>,
    unknowns: Option<usize>,
    seed: u64,
) -> Result<Option<f64>> {
    let mut probe = Stream::new(seed, "row space").gaussian(IxDyn(kept.shape()));
    if probe.len() > 1 {
        // Patterns of 0 and 1 see the mean far better than anything else, and no fit gets that wrong.
        probe -= probe.mean().unwrap_or(0.0);
    }
    let response = |tensor: &ArrayRefD<f64>| {
        Ok::<_, tensor_core::Error>(
            (held.energy(tensor)? / held.measurement_count() as f64).sqrt() / norm(tensor),
        )
    };
    let independent = response(&probe)?;
    let gain = (independent.powi(2) * kept.measurement_count() as f64).max(f64::MIN_POSITIVE);
    let normal = |values: &[f64]| {
        let measured = kept.operator().apply(&ArrayViewD::from_shape(kept.shape(), values)?)? / gain;
        Ok(kept.sum_array(kept.operator().adjoint(&measured)?)?.into_raw_vec_and_offset().0)
    };
    let values = probe.flatten().to_vec();
    let right_side = normal(&values)?;
    // The square of the trace of A* A, over the trace of its square, is at most its rank.
    let least_rank = inner(&values, &right_side).powi(2) / inner(&right_side, &right_side);
    if unknowns.is_some_and(|unknowns| least_rank > SPARE * unknowns as f64) {
        return Ok(Some(independent));
    }
    let seen = ConjugateGradients::new(STEPS, TOLERANCE).solve(right_side, normal, <[f64]>::to_vec)?;
    let unseen = &probe - ArrayD::from_shape_vec(kept.shape(), seen)?;
    let actual = if norm(&unseen) < DETERMINED * norm(&probe) { independent } else { response(&unseen)? };
    Ok((actual > DEPENDENT * independent).then_some(actual))
}
