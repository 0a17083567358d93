//! A random part of the entries, for the first sweeps.
//!
//! Far from the answer, a sweep over a few dozen entries for each unknown gains nearly as much as one over all.

use sensing::{Entries, Problem};
use tensor_core::Result;
use tensor_core::random::{Stream, hashed};

use crate::slices::Slices;

/// The slice with the fewest entries keeps so many for each unknown of its row.
const PER_UNKNOWN: f64 = 40.0;
/// A larger share would not repay its sorting.
const MAX_SHARE: f64 = 0.5;
/// Below so many multiply-adds, a sweep is over in a moment.
const MIN_WORK: f64 = 1e8;
/// The sample serves for as long as a sweep leaves less than this share of the residual on all the entries.
pub(super) const FAST: f64 = 0.9;

pub(super) struct Sample {
    pub(super) slices: Vec<Slices>,
    pub(super) share: f64,
}

impl Sample {
    /// For a CP model. None if the entries are not many more than it needs.
    pub(super) fn draw(
        problem: &Problem<Entries>,
        rank: usize,
        unit: f64,
        seed: u64,
    ) -> Result<Option<Self>> {
        let (count, rank) = (problem.measurement_count() as f64, rank as f64);
        if count * rank * rank < MIN_WORK {
            return Ok(None);
        }
        let mut fewest = count;
        for totals in problem.operator().slice_totals(problem.measurements())? {
            fewest = problem.sum_array(totals)?.column(1).fold(fewest, |fewest, &own| fewest.min(own));
        }
        let share = PER_UNKNOWN * rank / fewest;
        if share > MAX_SHARE {
            return Ok(None);
        }
        // Choosing by the coordinates gives the same sample however the entries are split among processes.
        let salt = Stream::new(seed, "sample of the entries").index(usize::MAX);
        let is_kept = problem.operator().map(|_, index| hashed(salt, index.iter().copied()) < share);
        let sample = problem.subset(&(0..is_kept.len()).filter(|&row| is_kept[row]).collect::<Vec<_>>())?;
        Ok(Some(Self { slices: Slices::of_each_mode(&sample, unit)?, share }))
    }
}
