//! Plans for transforms in single precision. A planner is generic, so only this file names one.

use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::stages::Direction;

/// It keeps the plans that it has made, so that all frames share them.
static PLANNER: LazyLock<Mutex<FftPlanner<f32>>> = LazyLock::new(|| Mutex::new(FftPlanner::new()));

/// The transform of one length and its adjoint, both unscaled.
#[derive(Clone)]
pub(super) struct Plan([Arc<dyn Fft<f32>>; 2]);

impl Plan {
    pub(super) fn new(length: usize) -> Self {
        let mut planner = PLANNER.lock().unwrap_or_else(PoisonError::into_inner);
        Self([planner.plan_fft_forward(length), planner.plan_fft_inverse(length)])
    }

    pub(super) fn length(&self) -> usize {
        self.0[0].len()
    }

    /// The values of scratch space that `run` needs.
    pub(super) fn room(&self) -> usize {
        self.0[0].get_inplace_scratch_len().max(self.0[1].get_inplace_scratch_len())
    }

    /// Transforms fibres that follow one another.
    pub(super) fn run(&self, direction: Direction, fibres: &mut [Complex32], room: &mut [Complex32]) {
        self.0[direction as usize].process_with_scratch(fibres, room);
    }
}

/// The first length from `least` on that is 1, 3, 5 or 9 times a power of two, for which the transform is fastest.
pub(super) fn fast_length(least: usize) -> usize {
    [1, 3, 5, 9]
        .map(|odd| odd * least.div_ceil(odd).next_power_of_two())
        .into_iter()
        .fold(usize::MAX, usize::min)
}
