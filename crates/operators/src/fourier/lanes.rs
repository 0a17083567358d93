//! Vectors of complex values, of the processor's width.

use num_complex::Complex32;
use pulp::Simd;
use pulp::bytemuck::{cast_slice, cast_slice_mut, pod_read_unaligned};

#[inline(always)]
pub(super) fn load<S: Simd>(values: &[Complex32], at: usize) -> S::c32s {
    pod_read_unaligned(cast_slice(&values[at..at + S::C32_LANES]))
}

#[inline(always)]
pub(super) fn store<S: Simd>(values: &mut [Complex32], at: usize, vector: S::c32s) {
    values[at..at + S::C32_LANES].copy_from_slice(cast_slice(&[vector]));
}

#[inline(always)]
pub(super) fn times_i<S: Simd>(simd: S, values: S::c32s) -> S::c32s {
    simd.swap_re_im_c32s(simd.conj_c32s(values))
}

/// Adds `weight` times `values` to `sums`. Both are whole vectors.
#[inline(always)]
pub(super) fn add_scaled<S: Simd, V: pulp::bytemuck::Pod>(simd: S, sums: V, weight: f32, values: V) -> V {
    let (mut sums, values) = ([sums], [values]);
    let (own, others) =
        (S::as_mut_simd_f32s(cast_slice_mut(&mut sums)).0, S::as_simd_f32s(cast_slice(&values)).0);
    for (sum, &value) in own.iter_mut().zip(others) {
        *sum = simd.mul_add_e_f32s(simd.splat_f32s(weight), value, *sum);
    }
    sums[0]
}
