//! Cubic interpolation of a periodic field of vectors, each of which has an arbitrary phase.

use ndarray::ArrayD;
use operators::Complex32;
use rayon::prelude::*;
use tensor_core::{Contiguous, Result};

/// Brings one mode of `field`, whose last mode holds the vectors, to `size`. Both grids have their origin at ⌊N/2⌋.
///
/// No one choice of phase is smooth everywhere, so the neighbours are turned to agree afresh in each interval.
pub(super) fn resize(field: &ArrayD<Complex32>, mode: usize, size: usize) -> Result<ArrayD<Complex32>> {
    let (mut shape, values) = (field.shape().to_vec(), field.as_slice().contiguous()?);
    let (coarse, coils, stride) =
        (shape[mode], shape[shape.len() - 1], shape[mode + 1..].iter().product::<usize>());
    shape[mode] = size;
    let mut resized = vec![Complex32::ZERO; shape.iter().product()];
    resized.par_chunks_mut(size * stride).zip(values.par_chunks(coarse * stride)).for_each(
        |(resized, slab)| {
            let (mut neighbours, mut interval) = ([(); 4].map(|()| Vec::new()), None);
            for (index, out) in resized.chunks_exact_mut(stride).enumerate() {
                let place = (index as f64 - (size / 2) as f64) * coarse as f64 / size as f64
                    + (coarse / 2 + coarse) as f64;
                if interval.replace(place as usize) != Some(place as usize) {
                    for (number, neighbour) in neighbours.iter_mut().enumerate() {
                        slab[(place as usize + number - 1) % coarse * stride..][..stride]
                            .clone_into(neighbour);
                    }
                    let [before, first, second, after] = &mut neighbours;
                    align(before, first, coils);
                    align(second, first, coils);
                    align(after, second, coils);
                }
                for (neighbour, weight) in neighbours.iter().zip(catmull_rom(place.fract() as f32)) {
                    out.iter_mut().zip(neighbour).for_each(|(sum, value)| *sum += value * weight);
                }
            }
        },
    );
    Ok(ArrayD::from_shape_vec(shape, resized)?)
}

fn catmull_rom(share: f32) -> [f32; 4] {
    let inner = |gap: f32| 1.0 + gap * gap * (1.5 * gap - 2.5);
    let rest = 1.0 - share;
    [-0.5 * share * rest * rest, inner(share), inner(rest), -0.5 * rest * share * share]
}

fn align(vectors: &mut [Complex32], references: &[Complex32], coils: usize) {
    for (vector, reference) in vectors.chunks_exact_mut(coils).zip(references.chunks_exact(coils)) {
        let turn = turn_towards(vector, reference);
        vector.iter_mut().for_each(|value| *value *= turn);
    }
}

/// The factor of modulus 1 that makes the inner product of `vector` with `reference` real and positive.
pub(super) fn turn_towards(vector: &[Complex32], reference: &[Complex32]) -> Complex32 {
    let overlap: Complex32 = vector.iter().zip(reference).map(|(value, other)| value.conj() * other).sum();
    let energy = overlap.norm_sqr();
    if energy.is_normal() { overlap / energy.sqrt() } else { Complex32::ONE }
}
