//! Plans for transforms in single precision. A planner is generic, so only this file names one.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::prime::PrimeStep;
use super::short::ShortTransform;
use crate::stages::Direction;

/// By length, so that all frames share them.
static PLANS: Mutex<BTreeMap<usize, Arc<Plan>>> = Mutex::new(BTreeMap::new());

/// The transform of one length and its adjoint, both unscaled. The spectrum is in an order of the plan's own.
pub(super) struct Plan {
    length: usize,
    prime: Option<PrimeStep>,
    /// Of each run that the prime's step leaves, or else of the whole.
    transforms: [Arc<dyn Fft<f32>>; 2],
    /// Takes their place for some runs.
    short: Option<ShortTransform>,
}

impl Plan {
    pub(super) fn shared(length: usize) -> Arc<Self> {
        let mut plans = PLANS.lock().unwrap_or_else(PoisonError::into_inner);
        plans.entry(length).or_insert_with(|| Arc::new(Self::new(length))).clone()
    }

    fn new(length: usize) -> Self {
        let (mut planner, prime) = (FftPlanner::new(), PrimeStep::new(length));
        let run = prime.as_ref().map_or(length, |step| step.run);
        Self {
            length,
            prime,
            transforms: [planner.plan_fft_forward(run), planner.plan_fft_inverse(run)],
            short: ShortTransform::new(run),
        }
    }

    pub(super) fn length(&self) -> usize {
        self.length
    }

    /// Where in the spectrum a frequency from 0 to the length lies.
    pub(super) fn place(&self, frequency: usize) -> usize {
        self.prime
            .as_ref()
            .map_or(frequency, |step| frequency % step.prime * step.run + frequency / step.prime)
    }

    /// The values of scratch space that `run` needs.
    pub(super) fn room(&self) -> usize {
        let own = |fft: &dyn Fft<f32>| fft.get_inplace_scratch_len().max(fft.get_outofplace_scratch_len());
        self.length + own(&*self.transforms[0]).max(own(&*self.transforms[1]))
    }

    /// Transforms fibres that follow one another.
    pub(super) fn run(&self, direction: Direction, fibres: &mut [Complex32], room: &mut [Complex32]) {
        let transform = &self.transforms[direction as usize];
        let Some(step) = &self.prime else { return transform.process_with_scratch(fibres, room) };
        let (between, room) = room.split_at_mut(self.length);
        let mut transform_runs = |from: &mut [Complex32], to: &mut [Complex32]| match &self.short {
            Some(short) => short.apply(direction, from, to),
            None => transform.process_outofplace_with_scratch(from, to, room),
        };
        for fibre in fibres.chunks_exact_mut(self.length) {
            if direction == Direction::Forward {
                step.apply(direction, fibre, between);
                transform_runs(between, fibre);
            } else {
                transform_runs(fibre, between);
                step.apply(direction, between, fibre);
            }
        }
    }
}

/// The first length from `least` on that is 1, 3, 5 or 9 times a power of two. For these the transform is fastest, and
/// its spectrum is in the natural order.
pub(super) fn fast_length(least: usize) -> usize {
    [1, 3, 5, 9]
        .map(|odd| odd * least.div_ceil(odd).next_power_of_two())
        .into_iter()
        .fold(usize::MAX, usize::min)
}
