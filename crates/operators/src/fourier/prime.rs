//! The step of a transform that takes out one prime factor for which rustfft has no vector code.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};
use pulp::{Arch, Scalar, Simd, WithSimd};

use super::lanes::{add_scaled, load, store, times_i};
use crate::Element;
use crate::stages::Direction;

type Kernel = fn(&PrimeStep, &[Complex32], &mut [Complex32]);

/// Smaller primes are fast in rustfft, and larger ones are rare in the size of an image.
const KERNELS: [(usize, [Kernel; 2]); 4] = [kernels::<6>(), kernels::<8>(), kernels::<9>(), kernels::<11>()];

/// With shorter runs there is nothing to fill a vector with.
const LEAST_RUN: usize = 4;

/// For the prime 2 `PAIRS` + 1, by [`Direction`].
const fn kernels<const PAIRS: usize>() -> (usize, [Kernel; 2]) {
    let forward: Kernel =
        |step, from, to| Arch::new().dispatch(Butterflies::<PAIRS, true> { step, from, to });
    let adjoint: Kernel =
        |step, from, to| Arch::new().dispatch(Butterflies::<PAIRS, false> { step, from, to });
    (2 * PAIRS + 1, [forward, adjoint])
}

/// A fibre is `prime` runs. The step transforms across them, and leaves each run to a transform of its own.
pub(super) struct PrimeStep {
    pub(super) prime: usize,
    pub(super) run: usize,
    kernels: [Kernel; 2],
    /// For each frequency and each run from 1 to half of the prime. The other half mirrors them.
    roots: Vec<Complex32>,
    twiddles: Vec<Complex32>,
}

impl PrimeStep {
    pub(super) fn new(length: usize) -> Option<Self> {
        let fits = |prime: usize| length.is_multiple_of(prime) && length / prime >= LEAST_RUN;
        let (prime, kernels) = KERNELS.into_iter().rfind(|own| fits(own.0))?;
        let (run, pairs) = (length / prime, prime / 2);
        let roots = (0..pairs * pairs).map(|at| root((at / pairs + 1) * (at % pairs + 1), prime)).collect();
        let twiddles = (0..length).map(|at| root((at / run) * (at % run), length)).collect();
        Some(Self { prime, run, kernels, roots, twiddles })
    }

    pub(super) fn apply(&self, direction: Direction, from: &[Complex32], to: &mut [Complex32]) {
        self.kernels[direction as usize](self, from, to);
    }
}

/// exp(−2πi power / order).
pub(super) fn root(power: usize, order: usize) -> Complex32 {
    Complex32::narrow(Complex64::cis(-TAU * power as f64 / order as f64))
}

struct Butterflies<'a, const PAIRS: usize, const IS_FORWARD: bool> {
    step: &'a PrimeStep,
    from: &'a [Complex32],
    to: &'a mut [Complex32],
}

impl<const PAIRS: usize, const IS_FORWARD: bool> WithSimd for Butterflies<'_, PAIRS, IS_FORWARD> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if self.step.run < S::C32_LANES { self.run(Scalar) } else { self.run(simd) }
    }
}

impl<const PAIRS: usize, const IS_FORWARD: bool> Butterflies<'_, PAIRS, IS_FORWARD> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self { step: &PrimeStep { run, ref roots, ref twiddles, .. }, from, to } = self;
        let (zero, length) = (simd.splat_c32s(Complex32::ZERO), (2 * PAIRS + 1) * run);
        let (from, to, twiddles) = (&from[..length], &mut to[..length], &twiddles[..length]);
        // The last vector of a run overlaps the one before it.
        for first in (0..run).step_by(S::C32_LANES).map(|first| first.min(run - S::C32_LANES)) {
            let start = load::<S>(from, first);
            let (mut total, mut pairs) = (start, [[zero; 2]; PAIRS]);
            for (number, pair) in (1..).zip(&mut pairs) {
                let front = Self::take(simd, from, twiddles, first + number * run);
                let back = Self::take(simd, from, twiddles, first + length - number * run);
                let gap = if IS_FORWARD { simd.sub_c32s(front, back) } else { simd.sub_c32s(back, front) };
                *pair = [simd.add_c32s(front, back), gap];
                total = simd.add_c32s(total, pair[0]);
            }
            store::<S>(to, first, total);
            for (number, roots) in (1..).zip(roots.as_chunks::<PAIRS>().0) {
                let (mut even, mut odd) = (start, zero);
                for (root, &[sum, gap]) in roots.iter().zip(&pairs) {
                    even = add_scaled(simd, even, root.re, sum);
                    odd = add_scaled(simd, odd, root.im, gap);
                }
                let turned = times_i(simd, odd);
                Self::give(simd, to, twiddles, first + number * run, simd.add_c32s(even, turned));
                Self::give(simd, to, twiddles, first + length - number * run, simd.sub_c32s(even, turned));
            }
        }
    }

    #[inline(always)]
    fn take<S: Simd>(simd: S, from: &[Complex32], twiddles: &[Complex32], at: usize) -> S::c32s {
        let values = load::<S>(from, at);
        if IS_FORWARD { values } else { simd.conj_mul_e_c32s(load::<S>(twiddles, at), values) }
    }

    #[inline(always)]
    fn give<S: Simd>(simd: S, to: &mut [Complex32], twiddles: &[Complex32], at: usize, values: S::c32s) {
        store::<S>(
            to,
            at,
            if IS_FORWARD { simd.mul_e_c32s(load::<S>(twiddles, at), values) } else { values },
        );
    }
}
