//! Transforms of every fibre along one mode.

use num_complex::Complex64;
use rustfft::Fft;

use crate::Element;

/// The values fall into slabs of `length` runs, each of `stride` values. A fibre takes one value from each run.
#[derive(Clone, Copy)]
pub(crate) struct Fibres {
    pub(crate) length: usize,
    pub(crate) stride: usize,
}

impl Fibres {
    pub(super) fn hadamard<T: Element>(self, input: &[T], output: &mut [T]) {
        output.copy_from_slice(input);
        for half in (0..self.length.ilog2()).map(|level| self.stride << level) {
            for pair in output.chunks_exact_mut(2 * half) {
                let (firsts, seconds) = pair.split_at_mut(half);
                firsts
                    .iter_mut()
                    .zip(seconds)
                    .for_each(|(first, second)| (*first, *second) = (*first + *second, *first - *second));
            }
        }
    }

    pub(super) fn fourier<T: Element>(self, plan: &dyn Fft<f64>, input: &[T], output: &mut [T]) {
        let (slab, scale) = (self.length * self.stride, (self.length as f64).sqrt().recip());
        let mut fibre = Vec::with_capacity(self.length);
        let mut scratch = vec![Complex64::ZERO; plan.get_inplace_scratch_len()];
        for (input, output) in input.chunks_exact(slab).zip(output.chunks_exact_mut(slab)) {
            for first in 0..self.stride {
                fibre.clear();
                fibre.extend(input[first..].iter().step_by(self.stride).map(|value| value.widen()));
                plan.process_with_scratch(&mut fibre, &mut scratch);
                output[first..]
                    .iter_mut()
                    .step_by(self.stride)
                    .zip(&fibre)
                    .for_each(|(out, value)| *out = T::narrow(value * scale));
            }
        }
    }
}
