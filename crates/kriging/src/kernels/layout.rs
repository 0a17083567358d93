//! How a tile lies in memory.

use aligned_vec::{AVec, avec};

/// Rows are padded to a multiple of this many values, which is whole vectors on every processor.
pub(super) const LANES: usize = 8;

/// Values that begin on a cache line.
pub(crate) type Buffer = AVec<f32>;

/// C order, with the last axis padded by zeros that every kernel keeps.
#[derive(Clone, Debug)]
pub struct Layout {
    sides: Vec<usize>,
    strides: Vec<usize>,
    len: usize,
}

impl Layout {
    /// For a tile with these sides.
    pub fn new(sides: &[usize]) -> Self {
        let (mut strides, mut len) = (vec![1; sides.len()], 1);
        for (axis, &side) in sides.iter().enumerate().rev() {
            strides[axis] = len;
            len *= if axis + 1 == sides.len() { Self::padded(side) } else { side };
        }
        Self { sides: sides.to_vec(), strides, len }
    }

    /// The room that a last axis of this size takes.
    pub(crate) fn padded(side: usize) -> usize {
        side.next_multiple_of(LANES)
    }

    pub(crate) fn sides(&self) -> &[usize] {
        &self.sides
    }

    pub(crate) fn strides(&self) -> &[usize] {
        &self.strides
    }

    /// The number of values, with the padding.
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// A tile of zeros.
    pub fn buffer(&self) -> Buffer {
        avec![0.0; self.len]
    }

    /// Room for the kernels to work in.
    pub fn scratch(&self) -> Buffer {
        avec![0.0; 2 * LANES * Self::padded(self.sides.iter().copied().max().unwrap_or(1))]
    }

    /// The offsets at which the fibres along `axis` begin. Some lie in the padding.
    pub(crate) fn fibres(&self, axis: usize) -> impl Iterator<Item = usize> + use<> {
        let (stride, slab) =
            (self.strides[axis], axis.checked_sub(1).map_or(self.len, |outer| self.strides[outer]));
        (0..self.len).step_by(slab).flat_map(move |first| first..first + stride)
    }

    /// Replaces every fibre along `axis` by what `change` makes of it. `scratch` is [`Self::scratch`].
    pub(crate) fn map_fibres(
        &self,
        axis: usize,
        values: &mut [f32],
        scratch: &mut [f32],
        mut change: impl FnMut(&mut [f32]),
    ) {
        let (side, stride) = (self.sides[axis], self.strides[axis]);
        if stride == 1 {
            return values.chunks_exact_mut(Self::padded(side)).for_each(|row| change(&mut row[..side]));
        }
        // Neighbouring fibres share cache lines, so they are copied out together.
        for first in self.fibres(axis).step_by(LANES) {
            for position in 0..side {
                for (lane, &value) in values[first + position * stride..][..LANES].iter().enumerate() {
                    scratch[lane * side + position] = value;
                }
            }
            scratch[..LANES * side].chunks_exact_mut(side).for_each(&mut change);
            for position in 0..side {
                for (lane, value) in values[first + position * stride..][..LANES].iter_mut().enumerate() {
                    *value = scratch[lane * side + position];
                }
            }
        }
    }
}
