//! An image laid on a periodic grid that may be larger, and the grid's transform, which skips the padding.

use std::sync::Arc;

use num_complex::Complex32;

use super::fibres::{self, for_strips};
use super::plans::Plan;
use crate::stages::Direction;

/// How one mode of the image lies on the grid.
#[derive(Clone, Copy)]
pub(super) struct Side {
    pub(super) size: usize,
    pub(super) length: usize,
    /// Unused cells after the length, on the last mode only.
    pub(super) slack: usize,
    /// The image's index that lies at the grid's zero. Those before it wrap round to the end.
    pub(super) origin: usize,
    pub(super) is_transformed: bool,
}

impl Side {
    pub(super) fn centred(size: usize, length: usize) -> Self {
        Self { size, length, slack: 0, origin: size / 2, is_transformed: length > 1 }
    }

    /// The places on the grid of the image's indices.
    fn places(self) -> impl Iterator<Item = usize> {
        (self.length - self.origin..self.length).chain(0..self.size - self.origin)
    }
}

#[derive(Clone)]
pub(super) struct Grid {
    passes: Vec<Pass>,
    /// Where each of the image's rows starts.
    rows: Vec<usize>,
    last: Side,
    lengths: Vec<usize>,
}

/// The transform along one mode.
#[derive(Clone)]
struct Pass {
    plan: Arc<Plan>,
    stride: usize,
    /// Where the slabs start that are more than padding, while the earlier modes are not transformed.
    slabs: Vec<usize>,
}

impl Grid {
    /// There is at least one side.
    pub(super) fn new(sides: &[Side]) -> Self {
        let lengths: Vec<usize> = sides.iter().map(|side| side.length + side.slack).collect();
        let (mut passes, mut slabs) = (Vec::new(), vec![0]);
        for (mode, side) in sides.iter().enumerate() {
            let stride = lengths[mode + 1..].iter().product();
            if side.is_transformed {
                passes.push(Pass { plan: Plan::shared(side.length), stride, slabs: slabs.clone() });
            }
            if mode + 1 < sides.len() {
                let within = |start: usize| side.places().map(move |place| start + place * stride);
                slabs = slabs.into_iter().flat_map(within).collect();
            }
        }
        Self { passes, rows: slabs, last: sides[sides.len() - 1], lengths }
    }

    pub(super) fn lengths(&self) -> &[usize] {
        &self.lengths
    }

    pub(super) fn len(&self) -> usize {
        self.lengths.iter().product()
    }

    /// The scratch space that `transform` needs.
    pub(super) fn room(&self) -> usize {
        self.passes.iter().map(|pass| fibres::room(&pass.plan)).max().unwrap_or(0)
    }

    /// Overwrites `values` with the padded image. `copy` gets the number of a row, the first column of a run in it, the
    /// run, and where it goes.
    pub(super) fn lay(
        &self,
        image: &[Complex32],
        values: &mut [Complex32],
        copy: impl Fn(usize, usize, &[Complex32], &mut [Complex32]),
    ) {
        let Side { size, length, origin, .. } = self.last;
        if values.len() > image.len() {
            values.fill(Complex32::ZERO);
        }
        for (number, (row, &start)) in image.chunks_exact(size).zip(&self.rows).enumerate() {
            copy(number, 0, &row[..origin], &mut values[start + length - origin..][..origin]);
            copy(number, origin, &row[origin..], &mut values[start..][..size - origin]);
        }
    }

    /// The adjoint of `lay`.
    pub(super) fn crop(
        &self,
        values: &[Complex32],
        image: &mut [Complex32],
        copy: impl Fn(usize, usize, &[Complex32], &mut [Complex32]),
    ) {
        let Side { size, length, origin, .. } = self.last;
        for (number, (row, &start)) in image.chunks_exact_mut(size).zip(&self.rows).enumerate() {
            copy(number, 0, &values[start + length - origin..][..origin], &mut row[..origin]);
            copy(number, origin, &values[start..][..size - origin], &mut row[origin..]);
        }
    }

    /// Unscaled. Forward, the padding must be zero; after the adjoint it holds nothing of use.
    pub(super) fn transform(&self, direction: Direction, values: &mut [Complex32], room: &mut [Complex32]) {
        let run = |Pass { plan, stride, slabs }: &Pass| {
            for &start in slabs {
                let slab = &mut values[start..][..plan.length() * stride];
                for_strips(slab, *stride, plan.length(), room, |_, strip, room| {
                    plan.run(direction, strip, room)
                });
            }
        };
        match direction {
            Direction::Forward => self.passes.iter().rev().for_each(run),
            Direction::Adjoint => self.passes.iter().for_each(run),
        }
    }
}

/// For [`Grid::lay`] and [`Grid::crop`], where nothing is scaled.
pub(super) fn copy(_: usize, _: usize, from: &[Complex32], to: &mut [Complex32]) {
    to.copy_from_slice(from);
}
