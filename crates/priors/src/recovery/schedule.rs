//! How the loop runs on each kind of scene. Deviations are shares of the scene's range.

use crate::groups::Settings;
use crate::{Quality, Scene};

/// A run with fewer iterations cannot settle at as low a level. The last one rises by this power of the ratio.
const HASTE: f32 = 0.35;
/// A still scene has the lowest rank of all, so a run of this many iterations freezes motion of under a pixel. Between
/// these shares of it, patches are matched in adjacent frames only, which brings that motion back.
const FREEZING: usize = 48;
const ADJACENT: [f32; 2] = [0.45, 0.65];

#[derive(Clone, Copy)]
pub(super) struct Schedule {
    pub(super) iterations: usize,
    /// The prior's first noise level and its last.
    levels: [f32; 2],
    /// Below 1, the level falls faster at first.
    bend: f32,
    pub(super) momentum: f32,
    /// The last width of the start's blur, in pixels.
    pub(super) narrowest: f32,
    pub(super) groups: Settings,
}

impl Schedule {
    /// The iterations of the recovery, and those of its rehearsal.
    pub(super) fn lengths(scene: Scene, quality: Quality) -> [usize; 2] {
        quality.pick(match scene {
            Scene::Picture => [[16, 6], [72, 12], [240, 24]],
            Scene::Video => [[18, 5], [126, 16], [432, 24]],
            Scene::Cube => [[16, 8], [45, 14], [180, 32]],
        })
    }

    pub(super) fn new(scene: Scene, iterations: usize) -> Self {
        let groups = Settings::PICTURE_LOOP;
        let usual = match scene {
            Scene::Picture => Self {
                iterations: 72,
                levels: [0.16, 0.012],
                bend: 1.0,
                momentum: 0.68,
                narrowest: 0.8,
                groups,
            },
            Scene::Video => Self {
                iterations: 96,
                levels: [0.08, 0.003],
                bend: 0.55,
                momentum: 0.87,
                narrowest: 0.65,
                groups: Settings {
                    shapes: &[[12, 12], [4, 8], [8, 4]],
                    window: [8, 24, 32],
                    adjacent: if iterations < FREEZING {
                        [0, 0]
                    } else {
                        ADJACENT.map(|share| (share * iterations as f32) as usize)
                    },
                    step: 13,
                    members: 48,
                    jitter: 7,
                    period: 9,
                    contrast: 0.07,
                    relaxation: 1.6,
                    ..groups
                },
            },
            Scene::Cube => Self {
                iterations: 54,
                levels: [0.6, 0.02],
                bend: 1.0,
                momentum: 0.88,
                narrowest: 3.0,
                groups: Settings {
                    shapes: &[[8, 8], [4, 8], [8, 4]],
                    step: 9,
                    members: 40,
                    jitter: 4,
                    period: 9,
                    contrast: 0.03,
                    ..groups
                },
            },
        };
        let haste = (usual.iterations as f32 / iterations.max(1) as f32).powf(HASTE);
        Self {
            iterations,
            levels: [usual.levels[0], usual.levels[1] * haste],
            bend: (usual.bend * haste.max(1.0).sqrt()).min(1.0),
            ..usual
        }
    }

    /// The prior's noise level in an iteration.
    pub(super) fn level(&self, iteration: usize) -> f32 {
        let ([first, last], progress) =
            (self.levels, iteration as f32 / self.iterations.saturating_sub(1).max(1) as f32);
        first * (last / first).powf(progress.powf(self.bend))
    }

    pub(super) fn last_level(&self) -> f32 {
        self.levels[1]
    }

    /// The iteration that ends this share of the run.
    pub(super) fn at(&self, share: f32) -> usize {
        (share * self.iterations as f32) as usize
    }
}
