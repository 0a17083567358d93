//! Where the references lie, and the regions into which they are gathered for the threads.

use tensor_core::random::{Stream, hashed};

use crate::kernels::{ROWS, SIDE, WIDEST, Window};

/// References in one region: enough to fill the lanes, and few enough that it stays in cache.
const REFERENCES: usize = 128;
const MAX_FRAMES: usize = 8;
/// The first channels are the strongest, and decide the matches.
const MATCHED_CHANNELS: usize = 4;

/// The sizes of one pass over a tensor. Triples are along frames, rows and columns.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Geometry {
    pub(super) channels: usize,
    pub(super) sizes: [usize; 3],
    /// The patches that are matched.
    pub(super) patch: [usize; 3],
    /// The candidates of a reference.
    pub(super) window: [usize; 3],
    pub(super) step: [usize; 3],
    pub(super) members: usize,
}

/// Some references, and the box of the tensor that holds all their candidates.
pub(super) struct Region {
    pub(super) origin: [usize; 3],
    pub(super) sizes: [usize; 3],
    pub(super) references: Vec<[usize; 3]>,
    /// The starts of each group's patches in the box. Empty until they are matched.
    pub(super) groups: Vec<u32>,
    /// For each group, the least and the greatest of its starts along rows and along columns.
    pub(super) extents: Vec<[[u32; 2]; 2]>,
}

/// How a region's copy of its box is laid out. It is the same for all regions.
pub(super) struct Layout {
    /// Of channels, frames and rows.
    pub(super) strides: [usize; 3],
    pub(super) len: usize,
    /// The offsets of a patch's runs of [`SIDE`] values.
    pub(super) runs: Vec<usize>,
}

impl Geometry {
    /// The places at which a patch can start.
    pub(super) fn starts(&self, axis: usize) -> usize {
        self.sizes[axis] - self.patch[axis] + 1
    }

    /// A window near an edge moves inward, and keeps its size.
    fn first_candidate(&self, reference: [usize; 3]) -> [usize; 3] {
        [0, 1, 2].map(|axis| {
            reference[axis].saturating_sub(self.window[axis] / 2).min(self.starts(axis) - self.window[axis])
        })
    }

    /// A grid at a random offset, whose ends are moved onto the edges.
    fn grid(&self, axis: usize, stream: &mut Stream) -> Vec<usize> {
        let (last, step) = (self.starts(axis) - 1, self.step[axis]);
        let offset = stream.index(step);
        let mut places: Vec<usize> = (0..(last + offset).div_ceil(step) + 1)
            .map(|place| (place * step).saturating_sub(offset).min(last))
            .collect();
        places.dedup();
        places
    }

    /// Each frame has its own grid, so that together they cover more.
    pub(super) fn regions(&self, stream: &mut Stream) -> Vec<Region> {
        let frames = self.grid(0, stream);
        let mut regions = Vec::new();
        for frames in frames.chunks(frames.len().div_ceil(frames.len().div_ceil(MAX_FRAMES))) {
            let grids: Vec<_> =
                frames.iter().map(|&frame| (frame, self.grid(1, stream), self.grid(2, stream))).collect();
            let side = (REFERENCES / frames.len()).isqrt();
            let parts = [1, 2].map(|axis| (self.starts(axis).div_ceil(self.step[axis]) + 1).div_ceil(side));
            for part in 0..parts[0] * parts[1] {
                let share = |places: &[usize], part: usize, parts: usize| {
                    places.len() * part / parts..places.len() * (part + 1) / parts
                };
                let mut references = Vec::new();
                for (frame, rows, columns) in &grids {
                    let columns = &columns[share(columns, part % parts[1], parts[1])];
                    for &row in &rows[share(rows, part / parts[1], parts[0])] {
                        references.extend(columns.iter().map(|&column| [*frame, row, column]));
                    }
                }
                regions.extend(self.region(references));
            }
        }
        regions
    }

    fn region(&self, references: Vec<[usize; 3]>) -> Option<Region> {
        let (mut origin, mut sizes) = ([0; 3], [0; 3]);
        for axis in 0..3 {
            let firsts = references.iter().map(|&reference| self.first_candidate(reference)[axis]);
            origin[axis] = firsts.clone().min()?;
            sizes[axis] = firsts.max()? - origin[axis] + self.window[axis] + self.patch[axis] - 1;
        }
        Some(Region { origin, sizes, references, groups: Vec::new(), extents: Vec::new() })
    }

    pub(super) fn window(&self, region: &Region, layout: &Layout, reference: [usize; 3]) -> Window {
        let offset = |place: [usize; 3]| {
            let [frame, row, column] = [0, 1, 2].map(|axis| place[axis] - region.origin[axis]);
            frame * layout.strides[1] + row * layout.strides[2] + column
        };
        let first = self.first_candidate(reference);
        Window {
            reference: offset(reference),
            first: offset(first),
            own: [0, 1, 2].map(|axis| reference[axis] - first[axis]),
        }
    }

    /// `shape` is that of the patches that are shrunk.
    pub(super) fn layout(&self, regions: &[Region], shape: [usize; 2]) -> Layout {
        let [frames, rows, columns] =
            [0, 1, 2].map(|axis| regions.iter().map(|region| region.sizes[axis]).max().unwrap_or(0));
        // Odd strides, in cache lines, spread rows and frames over the cache's sets.
        let row_stride = (columns.div_ceil(WIDEST) | 1) * WIDEST;
        let strides = [frames * (rows | 1) * row_stride, (rows | 1) * row_stride, row_stride];
        let places = ndarray::indices([self.channels, self.patch[0], shape[0], shape[1] / SIDE]);
        let runs = places.into_iter().map(|(channel, frame, row, run)| {
            channel * strides[0] + frame * strides[1] + row * strides[2] + SIDE * run
        });
        Layout { strides, len: self.channels * strides[0] + ROWS * row_stride + WIDEST, runs: runs.collect() }
    }

    /// The squares of a patch that matching compares.
    pub(super) fn cells(&self, layout: &Layout) -> Vec<usize> {
        let places = ndarray::indices([
            self.channels.min(MATCHED_CHANNELS),
            self.patch[0],
            self.patch[1] / SIDE,
            self.patch[2] / SIDE,
        ]);
        let [channels, frames, rows] = layout.strides;
        places
            .into_iter()
            .map(|(channel, frame, row, column)| {
                channel * channels + frame * frames + SIDE * (row * rows + column)
            })
            .collect()
    }

    /// How far a group moves as a whole, in the box's layout, to be shrunk as patches of another `shape`.
    ///
    /// It is centred on the patches that were matched, and moved at random by up to `jitter`. Matches hold nearby too,
    /// and a new place at every pass averages out the edges of patches at no cost. Groups at an edge stay there.
    pub(super) fn displacement(
        &self,
        region: &Region,
        group: usize,
        layout: &Layout,
        shape: [usize; 2],
        jitter: usize,
        salt: usize,
    ) -> isize {
        let reference = region.references[group];
        let [down, across] = [1, 2].map(|axis| {
            let (slack, [least, greatest]) =
                (self.patch[axis] - shape[axis - 1], region.extents[group][axis - 1]);
            let wanted = match reference[axis] {
                0 => 0,
                last if last + 1 == self.starts(axis) => slack as isize,
                _ => {
                    (slack / 2 + (hashed(salt + axis, reference) * (2 * jitter + 1) as f64) as usize) as isize
                        - jitter as isize
                }
            };
            wanted
                .clamp(-(least as isize), (region.sizes[axis] - shape[axis - 1] - greatest as usize) as isize)
        });
        down * layout.strides[2] as isize + across
    }
}

impl Layout {
    pub(super) fn extent(&self, group: &[u32]) -> [[u32; 2]; 2] {
        let [_, frame, row] = self.strides.map(|stride| stride as u32);
        group.iter().fold([[u32::MAX, 0]; 2], |[rows, columns], start| {
            [(rows, start % frame / row), (columns, start % row)]
                .map(|([least, greatest], place)| [least.min(place), greatest.max(place)])
        })
    }
}
