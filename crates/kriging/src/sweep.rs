//! Fitting a pass's tiles in batches, across threads and processes.

use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;
use sensing::{Entries, Problem};
use tensor_core::{AllReduce, Result, memory};

use crate::Pass;
use crate::grid::Grid;
use crate::tile::Tile;
use crate::tiling::Tiling;

/// A batch has tiles of about this many entries in all, which take a fraction of a second.
const BATCH_ENTRIES: usize = 1 << 21;
/// It has at least this many tiles, to keep the threads busy.
const BATCH_TILES: usize = 8;

/// One pass under way. Tiles are blended in a fixed order, so the result is the same however they are shared out.
pub(crate) struct Sweep {
    pub(crate) tiling: Tiling,
    template: Tile,
    spare: Mutex<Vec<Tile>>,
    done: usize,
}

impl Sweep {
    pub(crate) fn new(shape: &[usize], pass: &Pass) -> Result<Self> {
        let tiling = Tiling::new(shape, pass);
        let at_once = 1 + rayon::current_num_threads().min(tiling.corners.len());
        memory::check_fits(
            "kriging with tiles of this size",
            &[tiling.layout.len(), Tile::BUFFERS / 2, at_once],
        )?;
        Ok(Self {
            template: Tile::new(&tiling.layout, &tiling.bases()),
            tiling,
            spare: Mutex::default(),
            done: 0,
        })
    }

    pub(crate) fn is_finished(&self) -> bool {
        self.done == self.tiling.corners.len()
    }

    /// Loads each tile of the next batch and calls `work` on it and its number, which gives `layers` tiles' worth
    /// of values. Returns each tile's number with those values.
    pub(crate) fn next_batch(
        &mut self,
        problem: &Problem<Entries>,
        grid: &Grid,
        layers: usize,
        work: impl Fn(&mut Tile, usize) -> Result<Vec<f32>> + Sync,
    ) -> Result<Vec<(usize, Vec<f32>)>> {
        let len = layers * self.tiling.layout.len();
        let batch = self.done
            ..self.tiling.corners.len().min(self.done + (BATCH_ENTRIES / len.max(1)).max(BATCH_TILES));
        self.done = batch.end;
        let share = problem.rank_and_size().filter(|&(_, size)| size > 1 && batch.len() > 1);
        let fit = |number: usize| {
            if share.is_some_and(|(rank, size)| number % size != rank) {
                return Ok((number, vec![0.0; len]));
            }
            let spare = || self.spare.lock().unwrap_or_else(PoisonError::into_inner);
            let mut tile = { spare().pop() }.unwrap_or_else(|| self.template.clone());
            self.tiling.gather(
                &self.tiling.corners[number],
                &grid.values,
                &grid.observed,
                &mut tile.values,
                &mut tile.missing,
            );
            let values = work(&mut tile, number)?;
            spare().push(tile);
            Ok((number, values))
        };
        let mut results = batch.into_par_iter().with_max_len(1).map(fit).collect::<Result<Vec<_>>>()?;
        if share.is_some() {
            let mut all: Vec<f64> =
                results.iter().flat_map(|(_, values)| values).map(|&value| f64::from(value)).collect();
            problem.sum(&mut all)?;
            results
                .iter_mut()
                .flat_map(|(_, values)| values)
                .zip(all)
                .for_each(|(value, sum)| *value = sum as f32);
        }
        Ok(results)
    }
}
