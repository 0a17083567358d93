//! Shrinking the singular values of groups of patches, one group in each lane.
//!
//! For patches Y less their mean, W = λ (Y Yᵀ + λ)⁻¹ has the eigenvalue λ / (s² + λ) for each singular value s. The part
//! W² Y is removed. That needs no SVD, and unlike a solve with (Y Yᵀ)² it is well enough conditioned for single precision.
#![allow(unsafe_code)]
#![allow(
    clippy::needless_range_loop,
    reason = "fixed index loops are what the compiler unrolls into registers"
)]

use super::blocks::{Block, SIDE, accumulate, invert, symmetric_product, zero};
use super::lanes::{Lanes, WIDEST};

/// λ is at least this share of a group's energy, below which single precision cannot tell an eigenvalue from zero.
const RESOLUTION: f32 = 2e-6;

/// For a group whose squares add up to E, λ is `floor + contrast · √(floor · E)`.
#[derive(Clone, Copy)]
pub(crate) struct Threshold {
    pub(crate) floor: f32,
    pub(crate) contrast: f32,
}

/// Room for the groups of all lanes.
pub(crate) struct Shrinkage<L: Lanes> {
    lanes: L,
    /// Blocks in a column of `patches`.
    side: usize,
    runs: usize,
    /// Where each lane's patch starts, for each member of the groups.
    starts: Vec<[u32; WIDEST]>,
    /// A row for each member, less the mean row. An odd number of blocks to a row spreads a column over the cache's sets.
    patches: Vec<Block<L>>,
    inverse: Vec<Block<L>>,
    filter: Vec<Block<L>>,
    panels: Vec<Block<L>>,
}

impl<L: Lanes> Shrinkage<L> {
    /// `members` is a multiple of [`SIDE`].
    pub(crate) fn new(lanes: L, members: usize, runs: usize) -> Self {
        let (side, blocks) = (members / SIDE, |count| vec![zero(lanes); count]);
        Self {
            lanes,
            side,
            runs,
            starts: vec![[0; WIDEST]; members],
            patches: blocks(side * (runs | 1)),
            inverse: blocks(side * side),
            filter: blocks(side * side),
            panels: blocks(2 * side),
        }
    }

    /// Adds what shrinking removes from each patch to `removed`.
    /// A patch is runs of [`SIDE`] values, at the offsets `runs` from its start. `groups` has the patches' starts in `values`, one group after another.
    pub(crate) fn run(
        &mut self,
        values: &[f32],
        runs: &[usize],
        groups: &[u32],
        threshold: Threshold,
        removed: &mut [f32],
    ) {
        let members = self.starts.len();
        let reach = runs.iter().map(|run| run + SIDE).max().unwrap_or(0);
        let last = groups.iter().copied().max().unwrap_or(0) as usize;
        assert!(last + reach <= values.len().min(removed.len()), "a region holds its patches");
        for batch in groups.chunks(members * L::COUNT) {
            for (lane, group) in batch.chunks_exact(members).cycle().take(L::COUNT).enumerate() {
                self.starts.iter_mut().zip(group).for_each(|(starts, &start)| starts[lane] = start);
            }
            // SAFETY: every run of every patch was seen above to lie in `values`.
            unsafe { self.gather(values, runs) };
            self.form_filter(threshold);
            // SAFETY: and in `removed`.
            unsafe { self.scatter(runs, batch.len() / members, removed) };
        }
    }

    /// # Safety
    /// Each run from each of the starts lies in `values`.
    unsafe fn gather(&mut self, values: &[f32], runs: &[usize]) {
        let Self { lanes, starts, patches, .. } = self;
        let (lanes, width) = (*lanes, runs.len() | 1);
        lanes.run(
            #[inline(always)]
            || {
                for (column, run) in runs.iter().enumerate() {
                    let mut mean = [lanes.splat(0.0); SIDE];
                    for (member, starts) in starts.iter().enumerate() {
                        let mut quads = mean;
                        for first in 0..SIDE {
                            quads[first] = lanes.join_quads(
                                #[inline(always)]
                                |quad| {
                                    let start = starts[SIDE * quad + first] as usize + run;
                                    // SAFETY: the caller vouches for the range.
                                    unsafe { values.as_ptr().add(start).cast::<[f32; SIDE]>().read() }
                                },
                            );
                        }
                        let row = lanes.transpose_quads(quads);
                        for place in 0..SIDE {
                            mean[place] = lanes.add(mean[place], row[place]);
                        }
                        patches[member / SIDE * width + column][member % SIDE] = row;
                    }
                    let minus_share = lanes.splat(-1.0 / starts.len() as f32);
                    for block in patches[column..].iter_mut().step_by(width) {
                        for row in block {
                            for place in 0..SIDE {
                                row[place] = lanes.mul_add(mean[place], minus_share, row[place]);
                            }
                        }
                    }
                }
            },
        );
    }

    /// Leaves W² in `filter`.
    fn form_filter(&mut self, Threshold { floor, contrast }: Threshold) {
        let Self { lanes, side, patches, filter, inverse, panels, runs, .. } = self;
        let (lanes, side) = (*lanes, *side);
        symmetric_product(lanes, inverse, side, *runs, patches, patches);
        let diagonal = |place: usize| (place / SIDE * (side + 1), place % SIDE);
        lanes.run(
            #[inline(always)]
            || {
                let (mut energy, one) = (lanes.splat(0.0), lanes.splat(1.0));
                for (block, place) in (0..SIDE * side).map(diagonal) {
                    energy = lanes.add(energy, inverse[block][place][place]);
                }
                let lambda = lanes.mul_add(
                    lanes.sqrt(energy),
                    lanes.splat(contrast * floor.sqrt()),
                    lanes.splat(floor),
                );
                let scale = lanes.div(one, lanes.mul_add(energy, lanes.splat(RESOLUTION), lambda));
                for value in inverse.as_flattened_mut().as_flattened_mut() {
                    *value = lanes.mul(*value, scale);
                }
                for (block, place) in (0..SIDE * side).map(diagonal) {
                    inverse[block][place][place] = lanes.add(inverse[block][place][place], one);
                }
            },
        );
        invert(lanes, inverse, side, panels);
        symmetric_product(lanes, filter, side, side, inverse, inverse);
    }

    /// Lanes from `used` on repeat earlier ones, and add nothing.
    ///
    /// # Safety
    /// Each run from each of the starts lies in `removed`.
    unsafe fn scatter(&self, runs: &[usize], used: usize, removed: &mut [f32]) {
        let Self { lanes, side, starts, patches, filter, .. } = self;
        let (lanes, width) = (*lanes, runs.len() | 1);
        lanes.run(
            #[inline(always)]
            || {
                let counts = lanes
                    .join_quads(|quad| std::array::from_fn(|place| f32::from(SIDE * quad + place < used)));
                for (band, filter) in filter.chunks_exact(*side).enumerate() {
                    for (column, run) in runs.iter().enumerate() {
                        let pairs = filter.iter().zip(patches[column..].iter().step_by(width));
                        let block = accumulate::<L, false>(lanes, zero(lanes), pairs);
                        for (member, mut row) in (SIDE * band..).zip(block) {
                            for place in 0..SIDE {
                                row[place] = lanes.mul(row[place], counts);
                            }
                            let (quads, starts) = (lanes.transpose_quads(row), &starts[member]);
                            for lane in 0..L::COUNT {
                                let quad =
                                    lanes.values(&quads[lane % SIDE]).as_chunks::<SIDE>().0[lane / SIDE];
                                let start = starts[lane] as usize + run;
                                // SAFETY: the caller vouches for the range, and `removed` is borrowed alone.
                                let sums =
                                    unsafe { &mut *removed.as_mut_ptr().add(start).cast::<[f32; SIDE]>() };
                                *sums = [
                                    sums[0] + quad[0],
                                    sums[1] + quad[1],
                                    sums[2] + quad[2],
                                    sums[3] + quad[3],
                                ];
                            }
                        }
                    }
                }
            },
        );
    }
}
