//! The prior step on complex images.

use ndarray::{Array2, ArrayViewMutD};
use operators::Complex32;
use priors::{Factory, Groups, Prior, Scene, Tiles, check_output};
use tensor_core::{Contiguous, Error, Result};

use crate::slice::Slice;

/// Above this level, a series is too aliased for its patches to be matched.
const MATCHABLE: f32 = 0.09;
/// The share of the level that groups get where tiles have a part in the shrinking.
const SHARED: f32 = 0.55;

pub(super) struct ComplexPrior {
    /// The images' shape in memory, and the order of those modes that the prior sees.
    shape: Vec<usize>,
    modes: Vec<usize>,
    kind: Kind,
}

enum Kind {
    /// For an image too small for groups.
    Tiles(Tiles),
    /// Tiles know what changes over time, and groups what recurs or moves. Each removes errors that the other keeps.
    Alternating { tiles: Tiles, groups: Box<Groups>, calls: usize },
    /// A caller's, or groups for one plane, where tiles have no frames to work on.
    OnParts(Box<dyn Prior + Send>),
}

impl ComplexPrior {
    pub(super) fn new(slice: &Slice, given: Option<&Factory>, seed: u64) -> Result<Self> {
        let (frames, image) = (slice.frames.len(), slice.shape());
        if let Some(fresh) = given {
            let modes = (1..=image.len()).chain([0]).collect();
            return Ok(Self { shape: [&[frames], image].concat(), modes, kind: Kind::OnParts(fresh()) });
        }
        // One volume's planes serve as frames: those across the readout, along which nothing is aliased.
        // In a series of volumes, they lie one below the other.
        let (shape, time) = match *image {
            [_, _, _] if frames == 1 => {
                (image.to_vec(), slice.frames[0].sampling.points.readouts()?.first().map_or(0, |&mode| mode))
            }
            [.., columns] => (vec![frames, slice.gains.len() / columns, columns], 0),
            [] => return Err(Error::NoMeasurements),
        };
        let modes: Vec<usize> = (0..3).filter(|&mode| mode != time).chain([time]).collect();
        let (tiles, groups) = (Tiles::new(seed), Box::new(Groups::complex(shape[time], seed)));
        let kind = if Scene::candidates(&[shape[modes[0]], shape[modes[1]]]).is_empty() {
            Kind::Tiles(tiles)
        } else if slice.is_one_plane() {
            Kind::OnParts(groups)
        } else {
            Kind::Alternating { tiles, groups, calls: 0 }
        };
        Ok(Self { shape, modes, kind })
    }

    /// `images` is frames × pixels.
    pub(super) fn shrink(&mut self, images: &mut Array2<Complex32>, noise: f32) -> Result<()> {
        let Self { shape, modes, kind } = self;
        let values = images.as_slice_mut().contiguous()?;
        let by_tiles = |tiles: &mut Tiles, values: &mut [Complex32]| {
            let series = ArrayViewMutD::from_shape(&shape[..], values)?.permuted_axes(&modes[..]);
            tiles.shrink_complex(series.into_dimensionality()?, noise)
        };
        let on_parts = |prior: &mut dyn Prior, values: &mut [Complex32], noise: f32| {
            let parts =
                ArrayViewMutD::from_shape([shape, &[2][..]].concat(), bytemuck::cast_slice_mut(values))?;
            prior.shrink(parts.permuted_axes([modes, &[modes.len()][..]].concat()), noise)
        };
        match kind {
            Kind::Tiles(tiles) => by_tiles(tiles, values),
            Kind::Alternating { tiles, groups, calls } => {
                *calls += 1;
                if noise < MATCHABLE && calls.is_multiple_of(2) {
                    on_parts(&mut **groups, values, SHARED * noise)
                } else {
                    by_tiles(tiles, values)
                }
            }
            Kind::OnParts(prior) => {
                on_parts(&mut **prior, values, noise)?;
                check_output(&ndarray::aview1(bytemuck::cast_slice(values)))
            }
        }
    }
}
