//! How the loop runs on each kind of scan. Deviations are shares of the image's brightness.

use priors::Quality;

use crate::slice::Slice;

/// A run with fewer iterations cannot settle at as low a level, nor gather as much speed. These powers of the ratio
/// raise the last level, and the share of a step that momentum forgets, and lower the bend. A longer run keeps the
/// usual ones, beyond which it would fit the noise.
const HASTE: [f32; 3] = [0.6, 0.3, 0.12];
/// The share of a run after which the held-out samples are put back, at least and at most, and the iterations that they
/// need to take effect.
const HELD_OUT_UNTIL: [f32; 2] = [0.5, 0.8];
const SETTLING: f32 = 7.0;
/// Those of conjugate gradients in a data step off the grid, where the weights even out the density only roughly.
const STEPS_OFF_GRID: usize = 2;

#[derive(Clone, Copy)]
pub(super) struct Schedule {
    pub(super) iterations: usize,
    /// The prior's first noise level and its last.
    levels: [f32; 2],
    /// Below 1, the level falls faster at first.
    bend: f32,
    pub(super) momentum: f32,
    /// Those of conjugate gradients in a data step.
    pub(super) steps: usize,
    /// The prior's level stays above this multiple of the samples' noise. Below it, noise would pass for detail.
    pub(super) noise_floor: f32,
    pub(super) held_out_until: f32,
    /// The last share of the run, whose iterates are averaged.
    pub(super) averaged: f32,
}

impl Schedule {
    /// The iterations of the reconstruction, and those of its rehearsal.
    pub(super) fn lengths(slice: &Slice, quality: Quality) -> [usize; 2] {
        let [fast, normal, best] = if slice.is_one_plane() {
            [[14, 7], [40, 16], [120, 32]]
        } else {
            [[24, 8], [64, 16], [200, 32]]
        };
        match quality {
            Quality::Fast => fast,
            Quality::Best => best,
            _ => normal,
        }
    }

    pub(super) fn new(slice: &Slice, iterations: usize) -> Self {
        let (levels, bend, forgotten, floor) = if slice.is_one_plane() {
            ([0.14, 0.0065], 0.8, 0.22, 1.15)
        } else {
            ([0.7, 0.004], 1.2, 0.14, 1.9)
        };
        let ratio = Self::lengths(slice, Quality::Normal)[0] as f32 / iterations.max(1) as f32;
        let haste = HASTE.map(|power| ratio.max(1.0).powf(power));
        Self {
            iterations,
            levels: [levels[0], levels[1] * haste[0]],
            bend: bend / haste[2],
            momentum: 1.0 - forgotten * haste[1],
            steps: if slice.frames[0].sampling.points.are_on_grid { 0 } else { STEPS_OFF_GRID },
            noise_floor: floor * slice.sampled_share().sqrt(),
            held_out_until: (1.0 - SETTLING / iterations as f32).clamp(HELD_OUT_UNTIL[0], HELD_OUT_UNTIL[1]),
            averaged: 0.1,
        }
    }

    /// A rehearsal's. Its held-out samples must be judged at the same stage as this one's. It keeps no sum of
    /// iterates, since the result already takes that memory.
    pub(super) fn rehearsal(self, slice: &Slice, iterations: usize) -> Self {
        Self { held_out_until: self.held_out_until, averaged: 0.0, ..Self::new(slice, iterations) }
    }

    /// The prior's noise level in an iteration.
    pub(super) fn level(&self, iteration: usize) -> f32 {
        let ([first, last], progress) =
            (self.levels, iteration as f32 / self.iterations.saturating_sub(1).max(1) as f32);
        first * (last / first).powf(progress.powf(self.bend))
    }

    /// The iteration that ends this share of the run.
    pub(super) fn at(&self, share: f32) -> usize {
        (share * self.iterations as f32) as usize
    }
}
