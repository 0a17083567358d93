//! Non-local low rank.

mod geometry;
mod pass;

use ndarray::{ArrayViewMut4, ArrayViewMutD, Axis};
use tensor_core::Result;
use tensor_core::random::Stream;

use self::geometry::{Geometry, Region};
use self::pass::{Pass, Scratch, Shrinking};
use crate::kernels::{SIDE, Threshold, dispatch};
use crate::{Prior, Scene};

const ADJACENT_FRAMES: usize = 3;

/// Groups of similar patches have a low rank.
///
/// For reference patches on a grid, it finds the K nearest patches in a window that spans neighbouring frames, and
/// takes out their mean. A singular value s of the group is multiplied by 1 − (λ / (s² + λ))², where λ is (D + K) σ²
/// for patches of D values. The patches are then averaged back into place. Compare WNNM (Gu et al., 2014) and DeSCI
/// (Liu et al., 2019).
///
/// Matches serve several calls, each with the patches at a slightly different place and size.
#[must_use]
pub struct Groups {
    scene: Scene,
    settings: Settings,
    stream: Stream,
    calls: usize,
    matched: Option<(Geometry, Vec<Region>)>,
    scratch: Scratch,
}

/// Triples are along frames, rows and columns.
#[derive(Clone, Copy)]
pub(crate) struct Settings {
    /// The frames of a patch.
    pub(crate) depth: usize,
    /// The rows and columns of the patches that are shrunk, in turn. The first are those that are matched, and the largest.
    pub(crate) shapes: &'static [[usize; 2]],
    pub(crate) window: [usize; 3],
    /// From the first of these calls to before the second, the window spans only [`ADJACENT_FRAMES`].
    pub(crate) adjacent: [usize; 2],
    pub(crate) step: usize,
    pub(crate) members: usize,
    pub(crate) jitter: usize,
    /// The calls that one matching serves.
    pub(crate) period: usize,
    /// How much more a group of high contrast is shrunk; see [`Threshold`].
    pub(crate) contrast: f32,
    pub(crate) relaxation: f32,
}

impl Settings {
    /// A loop's on one picture. Successive calls make up for sparse patches.
    pub(crate) const PICTURE_LOOP: Self = Self {
        depth: 1,
        shapes: &[[8, 8], [6, 4], [4, 8]],
        window: [1, 32, 32],
        adjacent: [0, 0],
        step: 6,
        members: 32,
        jitter: 3,
        period: 6,
        contrast: 0.0,
        relaxation: 1.45,
    };

    /// A denoiser's, which must cover every pixel many times in one call.
    pub(crate) fn dense(scene: Scene) -> Self {
        let picture = Self {
            depth: 1,
            shapes: &[[8, 8]],
            window: [1, 40, 48],
            adjacent: [0, 0],
            step: 5,
            members: 64,
            jitter: 2,
            period: 2,
            contrast: 0.0,
            relaxation: 1.0,
        };
        match scene {
            Scene::Picture => picture,
            Scene::Video => Self { depth: 2, window: [8, 16, 16], step: 6, members: 48, ..picture },
            Scene::Cube => Self { shapes: &[[4, 4]], window: [1, 32, 32], step: 3, members: 48, ..picture },
        }
    }
}

impl Groups {
    /// With the settings that suit denoising.
    pub fn new(scene: Scene, seed: u64) -> Self {
        Self::with(scene, Settings::dense(scene), seed)
    }

    /// With the settings that suit a loop on complex images, given as rows × columns × so many frames × the two parts.
    pub fn complex(frames: usize, seed: u64) -> Self {
        let picture = Settings::PICTURE_LOOP;
        let series =
            Settings { shapes: &[[8, 8], [4, 4]], window: [8, 16, 16], step: 10, period: 9, ..picture };
        Self::with(Scene::Video, if frames > 1 { series } else { picture }, seed)
    }

    pub(crate) fn with(scene: Scene, settings: Settings, seed: u64) -> Self {
        Self {
            scene,
            settings,
            stream: Stream::new(seed, "groups"),
            calls: 0,
            matched: None,
            scratch: Scratch::default(),
        }
    }

    /// The settings, cut down to what a small tensor has room for.
    fn geometry(&self, (channels, frames, rows, columns): (usize, usize, usize, usize)) -> Geometry {
        let Settings { depth, shapes, mut window, adjacent, step, members, .. } = self.settings;
        if (adjacent[0]..adjacent[1]).contains(&self.calls) {
            window[0] = window[0].min(ADJACENT_FRAMES);
        }
        let side = |wanted: usize, size: usize| wanted.min(size / 2 / SIDE * SIDE);
        let (sizes, patch) = (
            [frames, rows, columns],
            [depth.min(frames), side(shapes[0][0], rows), side(shapes[0][1], columns)],
        );
        let window = [0, 1, 2].map(|axis| window[axis].min(sizes[axis] - patch[axis] + 1));
        let step =
            [patch[0], (step * patch[1]).div_ceil(shapes[0][0]), (step * patch[2]).div_ceil(shapes[0][1])];
        let members = members.min(window.iter().product::<usize>() / 2 / SIDE * SIDE);
        Geometry { channels, sizes, patch, window, step, members }
    }

    /// As channels × frames × rows × columns.
    fn arranged<'a>(&self, mut tensor: ArrayViewMutD<'a, f32>) -> Result<ArrayViewMut4<'a, f32>> {
        self.scene.check(tensor.shape())?;
        if self.scene == Scene::Cube {
            tensor.insert_axis_inplace(Axis(2));
        }
        while tensor.ndim() < 4 {
            tensor.insert_axis_inplace(Axis(tensor.ndim()));
        }
        Ok(tensor.into_dimensionality::<ndarray::Ix4>()?.permuted_axes([3, 2, 0, 1]))
    }
}

/// A clone finds its own matches.
impl Clone for Groups {
    fn clone(&self) -> Self {
        Self { stream: self.stream.clone(), matched: None, scratch: Scratch::default(), ..*self }
    }
}

impl Prior for Groups {
    fn shrink(&mut self, tensor: ArrayViewMutD<'_, f32>, noise: f32) -> Result<()> {
        tensor_core::Error::check_non_negative("the noise", noise.into())?;
        let tensor = self.arranged(tensor)?;
        let (geometry, Settings { shapes, jitter, period, contrast, relaxation, .. }) =
            (self.geometry(tensor.dim()), self.settings);
        let kept = self
            .matched
            .take()
            .filter(|(earlier, _)| *earlier == geometry && !self.calls.is_multiple_of(period));
        let mut regions = kept.map_or_else(|| geometry.regions(&mut self.stream), |(_, regions)| regions);
        let shape = [0, 1].map(|axis| shapes[self.calls % shapes.len()][axis].min(geometry.patch[axis + 1]));
        let sides = geometry.channels * geometry.patch[0] * shape[0] * shape[1] + geometry.members;
        let threshold =
            Threshold { floor: (sides as f32 * noise * noise).max(f32::MIN_POSITIVE.sqrt()), contrast };
        let shrinking = Shrinking { shape, jitter, salt: self.stream.index(1 << 30), threshold, relaxation };
        dispatch(Pass {
            tensor: tensor.reborrow(),
            geometry: &geometry,
            regions: &mut regions,
            scratch: &mut self.scratch,
            shrinking,
        })?;
        (self.calls, self.matched) = (self.calls + 1, Some((geometry, regions)));
        Ok(())
    }
}
