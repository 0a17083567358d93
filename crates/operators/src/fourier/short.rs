//! Short transforms as products with their matrix.

use num_complex::Complex32;
use pulp::{Arch, Simd, WithSimd};

use super::lanes::{add_scaled, load, store, times_i};
use super::prime::root;
use crate::stages::Direction;

/// The lengths at which this beats rustfft, which has no single butterfly for them. Each fills the widest vector.
const LENGTHS: [usize; 4] = [10, 13, 14, 15];

pub(super) struct ShortTransform {
    length: usize,
    /// By [`Direction`].
    matrices: [Vec<Complex32>; 2],
}

impl ShortTransform {
    pub(super) fn new(length: usize) -> Option<Self> {
        LENGTHS.contains(&length).then(|| {
            let matrix: Vec<_> =
                (0..length * length).map(|at| root((at / length) * (at % length), length)).collect();
            let adjoint = matrix.iter().map(Complex32::conj).collect();
            Self { length, matrices: [matrix, adjoint] }
        })
    }

    /// Transforms runs that follow one another.
    pub(super) fn apply(&self, direction: Direction, from: &[Complex32], to: &mut [Complex32]) {
        let matrix = &self.matrices[direction as usize];
        match self.length {
            10 => Arch::new().dispatch(Products::<10> { matrix, from, to }),
            13 => Arch::new().dispatch(Products::<13> { matrix, from, to }),
            14 => Arch::new().dispatch(Products::<14> { matrix, from, to }),
            _ => Arch::new().dispatch(Products::<15> { matrix, from, to }),
        }
    }
}

struct Products<'a, const LENGTH: usize> {
    matrix: &'a [Complex32],
    from: &'a [Complex32],
    to: &'a mut [Complex32],
}

impl<const LENGTH: usize> WithSimd for Products<'_, LENGTH> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (rows, zero) = (&self.matrix.as_chunks::<LENGTH>().0[..LENGTH], simd.splat_c32s(Complex32::ZERO));
        // The last vector of a run overlaps the one before it.
        for first in (0..LENGTH).step_by(S::C32_LANES).map(|first| first.min(LENGTH - S::C32_LANES)) {
            let rows: [S::c32s; LENGTH] = std::array::from_fn(|row| load::<S>(&rows[row], first));
            for (from, to) in
                self.from.as_chunks::<LENGTH>().0.iter().zip(self.to.as_chunks_mut::<LENGTH>().0)
            {
                let (mut real, mut imaginary) = (zero, zero);
                for (value, &row) in from.iter().zip(&rows) {
                    real = add_scaled(simd, real, value.re, row);
                    imaginary = add_scaled(simd, imaginary, value.im, row);
                }
                store::<S>(to, first, simd.add_c32s(real, times_i(simd, imaginary)));
            }
        }
    }
}
