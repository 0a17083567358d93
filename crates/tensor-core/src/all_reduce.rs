//! The seam between processes that each hold a share of the measurements.

use crate::Result;

/// A sum over the processes of a distributed run.
///
/// Every process calls [`sum`](Self::sum) in the same order with slices of the same length, from
/// the thread that runs the solver, and every process must receive bit-identical sums.
pub trait AllReduce: Send + Sync {
    /// Replaces each value by its sum over all processes.
    fn sum(&self, values: &mut [f64]) -> Result<()>;

    /// This process's rank and the number of processes. Given those, kriging shares its tiles
    /// among them. Otherwise every process fits every tile.
    fn rank_and_size(&self) -> Option<(usize, usize)> {
        None
    }
}
