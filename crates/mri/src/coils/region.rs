//! The fully sampled centre of k-space.

use std::ops::Range;

use ndarray::{ArrayD, ArrayViewD, Axis, Dimension, Slice, indices};

/// Sensitivities are smooth, so a larger box adds time and noise but no detail.
pub(super) const LONGEST_SIDE: usize = 24;

/// A box has to hold a few places of the smallest kernel along each mode.
pub(super) const SHORTEST_SIDE: usize = 4;

/// The sizes of the largest fully sampled box about the centre ⌊N/2⌋, at most 24 along each mode.
///
/// A side of n starts at ⌊N/2⌋ − ⌊n/2⌋. A box that is thick enough for [`espirit`](super::espirit) wins over any that
/// is not. If the centre itself is not sampled, the sizes are zero.
pub fn calibration_region(sampled: ArrayViewD<'_, bool>) -> Vec<usize> {
    let centre = sampled.slice_each_axis(|mode| Slice::from(centred(mode.len, mode.len.min(LONGEST_SIDE))));
    // At each index, whether the box whose sides are one more is full. At first only its newest corner counts.
    let mut is_full = ArrayD::from_shape_fn(centre.raw_dim(), |mut index| {
        for (at, &size) in index.slice_mut().iter_mut().zip(centre.shape()) {
            let side = centred(size, *at + 1);
            *at = if *at % 2 == 1 { side.start } else { side.end - 1 };
        }
        centre[index]
    });
    for mode in 0..is_full.ndim() {
        is_full.accumulate_axis_inplace(Axis(mode), |&smaller, own| *own &= smaller);
    }
    let sides = |index: &[usize]| index.iter().map(|at| at + 1).collect::<Vec<_>>();
    let boxes = is_full.indexed_iter().filter(|own| *own.1).map(|(index, _)| sides(index.slice()));
    let merit = |sides: &Vec<usize>| {
        (is_thick(sides, sampled.shape()), sides.iter().product::<usize>(), sides.iter().min().copied())
    };
    boxes.max_by_key(merit).unwrap_or_else(|| vec![0; sampled.ndim()])
}

pub(super) fn is_thick(sides: &[usize], shape: &[usize]) -> bool {
    sides.iter().zip(shape).all(|(&side, &size)| side >= size.min(SHORTEST_SIDE))
}

/// The indices of a side about the centre of a mode.
pub(super) fn centred(size: usize, side: usize) -> Range<usize> {
    let start = size / 2 - side / 2;
    start..start + side
}

/// Where the entries of a box at the first corner of an array lie, both in C order.
pub(super) fn offsets(sides: &[usize], shape: &[usize]) -> Vec<usize> {
    let offset = |index: &[usize]| index.iter().zip(shape).fold(0, |offset, (at, size)| offset * size + at);
    indices(sides).into_iter().map(|index| offset(index.slice())).collect()
}
