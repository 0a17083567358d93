//! From the error on held-out samples to the error of the images.
//!
//! How the two compare depends on the sampling, the coils and the object. So the run is rehearsed, briefly, on images that
//! are known: the result, with its rows and columns exchanged and shrunk by √2. It has the same kind of edges and
//! motion, and has detail where whole lines are missing, and in the corners of k-space that spokes do not reach.

use std::f32::consts::SQRT_2;

use ndarray::{Array2, ArrayView2};
use operators::Complex32;
use rayon::prelude::*;
use tensor_core::random::Stream;
use tensor_core::{Contiguous, Result};

use super::holdout::Split;
use crate::frame::Frame;
use crate::sampling::{add_noise, measure};
use crate::slice::Slice;

/// Both are frames × pixels. In a volume, the three modes take each other's places in turn.
pub(super) fn known_images(slice: &Slice, result: ArrayView2<'_, Complex32>) -> Array2<Complex32> {
    let (shape, order) = (slice.shape(), slice.shape().len());
    let stride = |mode: usize| shape[mode + 1..].iter().product::<usize>();
    let source = |pixel: usize| -> usize {
        let along = |mode: usize| {
            let (place, other) = (pixel / stride(mode) % shape[mode], (mode + 1) % order);
            let share = 0.5 + SQRT_2 * ((place as f32 + 0.5) / shape[mode] as f32 - 0.5);
            ((share * shape[other] as f32) as usize).min(shape[other] - 1) * stride(other)
        };
        (0..order).map(along).sum()
    };
    let sources: Vec<usize> = (0..result.ncols()).map(source).collect();
    Array2::from_shape_fn(result.dim(), |(frame, pixel)| result[[frame, sources[pixel]]])
}

/// The samples that the scan would have given of these images, whole and as they were split.
pub(super) fn simulate(
    slice: &Slice,
    split: Option<&Split>,
    images: &Array2<Complex32>,
    noise: f32,
    seed: u64,
) -> Result<(Vec<Frame>, Option<Split>)> {
    let of_frame = |(index, frame): (usize, &Frame)| {
        let image = images.row(index).to_slice().contiguous()?;
        let mut values = measure(&frame.sampling.transform, slice.maps.view(), image)?;
        add_noise(&mut values, noise, &mut Stream::new(seed, &format!("rehearsal {index}")));
        Ok(Frame { sampling: frame.sampling.clone(), values })
    };
    let frames = slice.frames.par_iter().enumerate().map(of_frame).collect::<Result<Vec<_>>>()?;
    let split = split.map(|split| split.of(&frames));
    Ok((frames, split))
}
