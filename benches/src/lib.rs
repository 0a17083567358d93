//! Workloads shared by the benchmarks, the comparison with peers, and the figures.

use retensor::Result;
use retensor::sensing::{Entries, Operator, Problem};
use tensor_core::{Factored, Tucker};

/// The completion problem of a planted Tucker tensor. The dense tensor is never formed.
pub fn sampled_tucker(truth: &Tucker, count: usize) -> Result<Problem<Entries>> {
    let entries = Entries::random(&truth.shape(), count, 0)?;
    let values = entries.apply_tucker(truth)?;
    Problem::new(entries, values)
}

/// The setting of the StoTAM paper's figure.
pub mod stotam_setting {
    use ndarray::{Array2, ArrayD};
    use tensor_core::random::{self, Stream};
    use tensor_core::{Factored, Result};

    /// The tensor's multilinear rank.
    pub const RANKS: [usize; 3] = [2, 2, 2];
    /// The number of measurements m.
    pub const MEASUREMENTS: usize = 400;
    /// The measurements in a batch.
    pub const BATCH: usize = 40;
    /// The paper's step of 25, whose loss is ours over m.
    pub const STEP: f64 = 25.0 / MEASUREMENTS as f64;

    /// A 10 × 10 × 15 tensor, and a sensing matrix whose entries have variance 1/m.
    pub fn planted(seed: u64) -> Result<(ArrayD<f64>, Array2<f64>)> {
        let truth = random::tucker(&[10, 10, 15], &RANKS, seed)?.to_dense()?;
        let matrix = Stream::new(seed, "sensing matrix").gaussian((MEASUREMENTS, truth.len()))
            / (MEASUREMENTS as f64).sqrt();
        Ok((truth, matrix))
    }
}
