//! Block matching: the patches of a window that are nearest to a reference, one candidate in each lane.
#![allow(unsafe_code)]
#![allow(
    clippy::needless_range_loop,
    reason = "fixed index loops are what the compiler unrolls into registers"
)]

use super::blocks::SIDE;
use super::lanes::{Lanes, WIDEST};

/// Rows of candidates whose distances are held in registers. They share most of their loads.
pub(crate) const ROWS: usize = 8;
/// Classes of candidates, whose minima bound the distance of a match. An odd count of vectors keeps a place in successive frames apart.
const CLASSES: usize = 13 * WIDEST;
/// That bound need only be right to a few percent.
const LOOSE_BITS: u32 = 18;

/// The candidates of one reference, as offsets into a region's values.
pub(crate) struct Window {
    pub(crate) reference: usize,
    pub(crate) first: usize,
    /// The reference's frame, row and column, counted from the first candidate.
    pub(crate) own: [usize; 3],
}

pub(crate) struct Matching {
    /// Candidates along frames, rows and columns.
    counts: [usize; 3],
    /// Rows and columns, padded to whole tiles of registers.
    padded: [usize; 2],
    /// A distance's leading bits, over the candidate's number. So keys are distinct, and sort as the distances do.
    keys: Vec<u32>,
    /// What each key gets besides the distance. All bits are set for the padding.
    numbers: Vec<u32>,
    nearest: Vec<u32>,
}

impl Matching {
    pub(crate) fn new(counts: [usize; 3]) -> Self {
        let padded = [counts[1].next_multiple_of(ROWS), counts[2].next_multiple_of(WIDEST)];
        let total = counts[0] * padded[0] * padded[1];
        let is_candidate = |number: usize| {
            number < total && number / padded[1] % padded[0] < counts[1] && number % padded[1] < counts[2]
        };
        let numbers: Vec<u32> = (0..total.next_multiple_of(CLASSES))
            .map(|number| if is_candidate(number) { number as u32 } else { u32::MAX })
            .collect();
        Self { counts, padded, keys: numbers.clone(), numbers, nearest: Vec::new() }
    }

    /// Writes the starts of the nearest patches to `group`, the reference among them.
    ///
    /// A patch is the squares of [`SIDE`] values a side at the offsets `cells`. `strides` are those of frames and rows.
    /// After its last patch `values` has [`ROWS`] rows and a vector to spare.
    pub(crate) fn run<L: Lanes>(
        &mut self,
        lanes: L,
        values: &[f32],
        strides: [usize; 2],
        cells: &[usize],
        window: &Window,
        group: &mut [u32],
    ) {
        let ([rows, columns], bits) = (self.padded, self.keys.len().next_power_of_two() as u32 - 1);
        let furthest = window.first
            + (self.counts[0] - 1) * strides[0]
            + (rows + SIDE - 2) * strides[1]
            + columns
            + SIDE
            - 1;
        assert!(
            window.reference < furthest - (SIDE - 1) * (strides[1] + 1)
                && furthest + cells.iter().max().unwrap_or(&0) <= values.len(),
            "a region holds its windows"
        );
        lanes.run(
            #[inline(always)]
            || {
                let tiles =
                    self.keys.chunks_exact_mut(ROWS * columns).zip(self.numbers.chunks_exact(ROWS * columns));
                for (tile, (keys, numbers)) in tiles.take(self.counts[0] * rows / ROWS).enumerate() {
                    let first =
                        window.first + tile * ROWS / rows * strides[0] + tile * ROWS % rows * strides[1];
                    for column in (0..self.counts[2]).step_by(L::COUNT) {
                        // SAFETY: the furthest load was seen above to lie in `values`.
                        let sums = unsafe {
                            distances(lanes, values, strides[1], cells, window.reference, first + column)
                        };
                        for (row, sums) in sums.iter().enumerate() {
                            let at = row * columns + column;
                            let (keys, numbers) = (&mut keys[at..][..L::COUNT], &numbers[at..][..L::COUNT]);
                            let mut fresh = [0; WIDEST];
                            for lane in 0..L::COUNT {
                                // Adding one keeps the least key for the reference.
                                fresh[lane] = ((lanes.values(sums)[lane].to_bits() & (u32::MAX >> 1) | bits)
                                    + 1)
                                    | numbers[lane];
                            }
                            keys.copy_from_slice(&fresh[..L::COUNT]);
                        }
                    }
                }
                self.keys[(window.own[0] * rows + window.own[1]) * columns + window.own[2]] &= bits;
                least(&self.keys, group.len(), &mut self.nearest);
            },
        );
        for (start, key) in group.iter_mut().zip(&self.nearest) {
            let (line, column) = ((key & bits) / columns as u32, (key & bits) % columns as u32);
            let (frame, row) = (line / rows as u32, line % rows as u32);
            *start = window.first as u32 + frame * strides[0] as u32 + row * strides[1] as u32 + column;
        }
    }
}

/// The squared distances from the reference of [`ROWS`] vectors of candidates.
///
/// # Safety
/// All those candidates lie in `values`.
#[inline(always)]
unsafe fn distances<L: Lanes>(
    lanes: L,
    values: &[f32],
    stride: usize,
    cells: &[usize],
    reference: usize,
    first: usize,
) -> [L::Vector; ROWS] {
    let mut sums = [lanes.splat(0.0); ROWS];
    for cell in cells {
        for column in *cell..cell + SIDE {
            let mut own = [sums[0]; SIDE];
            for row in 0..SIDE {
                // SAFETY: the reference is one of the window's candidates.
                own[row] = lanes.splat(unsafe { *values.get_unchecked(reference + column + row * stride) });
            }
            let mut lines = [sums[0]; ROWS + SIDE - 1];
            for line in 0..ROWS + SIDE - 1 {
                // SAFETY: the caller vouches for the range.
                lines[line] = unsafe { lanes.load(values, first + column + line * stride) };
            }
            for candidate in 0..ROWS {
                for row in 0..SIDE {
                    let difference = lanes.sub(lines[candidate + row], own[row]);
                    sums[candidate] = lanes.mul_add(difference, difference, sums[candidate]);
                }
            }
        }
    }
    sums
}

/// Puts the `count` least keys at the front of `nearest`.
#[inline(always)]
fn least(keys: &[u32], count: usize, nearest: &mut Vec<u32>) {
    let mut minima = [u32::MAX; CLASSES];
    for keys in keys.as_chunks::<CLASSES>().0 {
        for class in 0..CLASSES {
            minima[class] = minima[class].min(keys[class]);
        }
    }
    // The greatest bound with fewer than `count` minima below it, found bit by bit without a branch.
    let mut bound = 0_u32;
    for bit in (LOOSE_BITS..u32::BITS).rev() {
        let trial = bound | 1 << bit;
        let below: u32 = minima.iter().map(|&key| u32::from(key < trial)).sum();
        bound = if (below as usize) < count { trial } else { bound };
    }
    bound |= (1 << LOOSE_BITS) - 1;
    nearest.clear();
    for class in (0..CLASSES).filter(|&class| minima[class] <= bound) {
        let mut passed = nearest.len();
        nearest.resize(passed + keys.len() / CLASSES, 0);
        for keys in keys.as_chunks::<CLASSES>().0 {
            nearest[passed] = keys[class];
            passed += usize::from(keys[class] <= bound);
        }
        nearest.truncate(passed);
    }
    nearest.select_nth_unstable(count - 1);
}
