//! Brings the fibres along one mode into cache, a strip at a time, for a transform to work on.

use num_complex::Complex32;

use super::plans::Plan;
use super::transpose::transpose;

/// Fibres in a strip: one cache line of each row.
const STRIP: usize = 8;

/// Values in a cache line.
pub(super) const LINE: usize = 8;

/// The scratch space that [`for_strips`] needs.
pub(super) fn room(plan: &Plan) -> usize {
    STRIP * plan.length() + plan.room()
}

/// Two parts of `scratch` of at least these lengths, each of which starts a cache line.
pub(super) fn split(scratch: &mut Vec<Complex32>, first: usize, second: usize) -> [&mut [Complex32]; 2] {
    let padded = first.next_multiple_of(LINE);
    if scratch.len() < padded + second + LINE {
        scratch.resize(padded + second + LINE, Complex32::ZERO);
    }
    let skipped = scratch.as_ptr().align_offset(LINE * size_of::<Complex32>()).min(LINE);
    let (front, back) = scratch[skipped..].split_at_mut(padded);
    [&mut front[..first], back]
}

/// `slab` has `stride` columns, which are the fibres. `work` gets the number of a strip's first fibre, the strip's fibres
/// one after another and padded with zeros to `length`, and the rest of `room`. What it leaves in them is put back.
pub(super) fn for_strips(
    slab: &mut [Complex32],
    stride: usize,
    length: usize,
    room: &mut [Complex32],
    mut work: impl FnMut(usize, &mut [Complex32], &mut [Complex32]),
) {
    let size = slab.len() / stride;
    if stride == 1 && size == length {
        return work(0, slab, room);
    }
    let (strip, room) = room.split_at_mut(STRIP * length);
    if stride == 1 {
        strip[..size].copy_from_slice(slab);
        strip[size..length].fill(Complex32::ZERO);
        work(0, &mut strip[..length], room);
        return slab.copy_from_slice(&strip[..size]);
    }
    for first in (0..stride).step_by(STRIP) {
        let count = STRIP.min(stride - first);
        let strip = &mut strip[..count * length];
        transpose((&slab[first..], stride), (strip, length), [size, count]);
        if size < length {
            strip.chunks_exact_mut(length).for_each(|fibre| fibre[size..].fill(Complex32::ZERO));
        }
        work(first, strip, room);
        transpose((strip, length), (&mut slab[first..], stride), [count, size]);
    }
}
