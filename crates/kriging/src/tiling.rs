//! Covering a tensor with overlapping tiles, and blending what they find.

use std::collections::BTreeSet;
use std::f32::consts::PI;

use crate::kernels::Layout;
use crate::tile::{Basis, LONG};
use crate::{Mode, Pass};

/// Waves wrap around, so this share of their side is left unobserved, to turn from one edge to the other.
const MARGIN: usize = 8;
/// The power of the sine in the window. Hann's is 2; a flatter one averages more tiles and still leaves no seam.
const TAPER: f32 = 1.5;

/// One axis of a tile.
#[derive(Clone, Debug)]
struct Axis {
    basis: Basis,
    /// The size and the stride of the tensor's mode.
    size: usize,
    stride: usize,
    /// A tile takes `span` entries, `step` apart. Only the cycles of a folded mode have a step above one.
    span: usize,
    step: usize,
    margin: usize,
}

/// Tiles of one shape, on several grids that are shifted along the diagonal.
#[derive(Clone, Debug)]
pub(crate) struct Tiling {
    axes: Vec<Axis>,
    pub(crate) layout: Layout,
    /// Each tile's first index along each axis.
    pub(crate) corners: Vec<Vec<usize>>,
}

/// The axes of a pass's tiles, in the order of the modes.
fn axes(shape: &[usize], pass: &Pass) -> Vec<Axis> {
    let (mut axes, mut joined) = (Vec::new(), 1);
    for (index, &mode) in pass.modes.iter().enumerate() {
        let (size, stride) =
            (std::mem::replace(&mut joined, 1) * shape[index], shape[index + 1..].iter().product());
        let side = pass.sides.get(index).copied().unwrap_or(usize::MAX);
        let axis =
            |basis, span: usize| Axis { basis, size, stride, span: span.clamp(1, size), step: 1, margin: 0 };
        match mode {
            Mode::Ordered => axes.push(axis(Basis::Cosine, side)),
            Mode::Learned => axes.push(axis(Basis::Learned, side.min(LONG))),
            Mode::Exchangeable => axes.push(axis(Basis::Identity, side)),
            Mode::Waves => {
                let margin = (side.min(size).min(LONG) / MARGIN).max(2);
                axes.push(Axis { margin, ..axis(Basis::Fourier, side.min(LONG).saturating_sub(margin)) });
            }
            Mode::Seasonal(period) => axes.extend([
                Axis { step: period, ..axis(Basis::Cosine, side.min(size) / period) },
                Axis { size: period, ..axis(Basis::Cosine, period) },
            ]),
            Mode::Joined => joined = size,
        }
    }
    axes
}

impl Tiling {
    /// For a pass that has been checked against the shape.
    pub(crate) fn new(shape: &[usize], pass: &Pass) -> Self {
        let mut axes = axes(shape, pass);
        // The side that fills whole pairs of vectors best goes last.
        let waste = |axis: &Axis| {
            let side = axis.span + axis.margin;
            (Layout::padded(side) + side.next_multiple_of(2 * Layout::padded(1))) as f64 / side as f64
        };
        let last = (0..axes.len()).rev().min_by(|&a, &b| waste(&axes[a]).total_cmp(&waste(&axes[b])));
        axes[last.unwrap_or(0)..].rotate_left(1);
        let mut corners = BTreeSet::new();
        for grid in 0..pass.grids {
            corners.extend(axes.iter().fold(vec![Vec::new()], |corners: Vec<Vec<usize>>, axis| {
                let starts = axis.starts(grid, pass.grids);
                let longer = |corner: &Vec<usize>| {
                    starts.iter().map(|&start| [corner, &[start][..]].concat()).collect::<Vec<_>>()
                };
                corners.iter().flat_map(longer).collect()
            }));
        }
        let layout = Layout::new(&axes.iter().map(|axis| axis.span + axis.margin).collect::<Vec<_>>());
        Self { axes, layout, corners: corners.into_iter().collect() }
    }

    pub(crate) fn bases(&self) -> Vec<Basis> {
        self.axes.iter().map(|axis| axis.basis).collect()
    }

    /// Calls `visit` for each row of a tile, with its offset in the tile and in the tensor, and its weight.
    fn for_each_row(&self, corner: &[usize], windows: &[Vec<f32>], mut visit: impl FnMut(usize, usize, f32)) {
        let outer = &self.axes[..self.axes.len() - 1];
        let origin: usize = corner.iter().zip(&self.axes).map(|(start, axis)| start * axis.stride).sum();
        let mut index = vec![0; outer.len()];
        loop {
            let (mut inside, mut outside, mut weight) = (0, origin, 1.0);
            for (axis, &position) in index.iter().enumerate() {
                inside += position * self.layout.strides()[axis];
                outside += position * outer[axis].pitch();
                weight *= windows.get(axis).map_or(1.0, |window| window[position]);
            }
            visit(inside, outside, weight);
            let Some(axis) = (0..outer.len()).rfind(|&axis| index[axis] + 1 < outer[axis].span) else {
                return;
            };
            index[axis] += 1;
            index[axis + 1..].fill(0);
        }
    }

    /// Copies a tile out of the tensor. Margins are missing, and begin as a fade from one edge to the other.
    pub(crate) fn gather(
        &self,
        corner: &[usize],
        fill: &[f32],
        observed: &[bool],
        values: &mut [f32],
        missing: &mut [f32],
    ) {
        let (last, sides) = (self.axes.len() - 1, self.layout.sides());
        let (stride, span) = (self.axes[last].pitch(), self.axes[last].span);
        self.layout.fibres(last).for_each(|row| missing[row..][..sides[last]].fill(1.0));
        self.for_each_row(corner, &[], |inside, outside, _| {
            for (at, (value, missing)) in
                values[inside..][..span].iter_mut().zip(&mut missing[inside..]).enumerate()
            {
                (*value, *missing) =
                    (fill[outside + at * stride], f32::from(!observed[outside + at * stride]));
            }
        });
        for (axis, &Axis { span, margin, .. }) in
            self.axes.iter().enumerate().filter(|(_, own)| own.margin > 0)
        {
            let step = self.layout.strides()[axis];
            for first in self.layout.fibres(axis) {
                let (from, to) = (values[first + (span - 1) * step], values[first]);
                for at in 0..margin {
                    values[first + (span + at) * step] =
                        from + (to - from) * (at + 1) as f32 / (margin + 1) as f32;
                }
            }
        }
    }

    /// Calls `add` with the offset in the tensor, the value and the window's weight of each entry of a tile.
    pub(crate) fn scatter(&self, corner: &[usize], values: &[f32], mut add: impl FnMut(usize, f32, f32)) {
        let windows: Vec<_> = self.axes.iter().zip(corner).map(|(axis, &start)| axis.window(start)).collect();
        let last = self.axes.len() - 1;
        let stride = self.axes[last].pitch();
        self.for_each_row(corner, &windows, |inside, outside, weight| {
            for (at, (&value, taper)) in values[inside..].iter().zip(&windows[last]).enumerate() {
                add(outside + at * stride, value, weight * taper);
            }
        });
    }
}

impl Axis {
    /// The length of the mode that a tile covers.
    fn extent(&self) -> usize {
        self.span * self.step
    }

    /// The distance in the tensor between neighbours in a tile.
    fn pitch(&self) -> usize {
        self.stride * self.step
    }

    /// Where the tiles of one grid begin. Those of all the grids together are evenly spread.
    fn starts(&self, grid: usize, grids: usize) -> Vec<usize> {
        let (gaps, room) = (self.size.div_ceil(self.extent()) - 1, self.size - self.extent());
        let start = |tile: usize| ((tile * grids + grid) * room / (gaps * grids).max(1)).min(room);
        let mut starts: Vec<usize> = std::iter::once(0).chain((0..=gaps).map(start)).collect();
        starts.dedup();
        starts
    }

    /// The window is left flat toward an edge of the tensor, where no other tile takes over.
    fn window(&self, start: usize) -> Vec<f32> {
        let taper = |at: usize| {
            let is_flat = if 2 * at < self.span { start == 0 } else { start + self.extent() == self.size };
            if is_flat { 1.0 } else { (PI * (at as f32 + 0.5) / self.span as f32).sin().powf(TAPER) }
        };
        (0..self.span).map(taper).collect()
    }
}
