//! Putting the observed entries back into the model's tensor.

use anyhow::Result;
use ndarray::ArrayD;
use retensor::sensing::{Entries, Problem};
use tensor_core::{AllReduce, Contiguous, memory};
use tensor_io::{Dataset, Metadata, Values};

use crate::cluster::Cluster;

/// Entries of the output that the processes put together at once.
const GATHER_BLOCK: usize = 1 << 18;

/// The completed tensor, on the leading process. Each process sends it the entries that it observed.
pub fn fill(
    problem: &Problem<Entries>,
    shape: &[usize],
    background: impl FnOnce() -> retensor::Result<ArrayD<f64>>,
    metadata: &Metadata,
    cluster: &Cluster,
) -> Result<Option<Dataset>> {
    if !cluster.is_leader() {
        return gather(problem, |_, _| ()).map(|()| None);
    }
    let (mut tensor, values) = (background()?.into_flat(), problem.measurements().as_slice().contiguous()?);
    let mut filled = memory::with_capacity(tensor.len());
    let cells = tensor.as_slice_mut().contiguous()?;
    let len = cells.len();
    if problem.peers().is_some() {
        filled.resize(len, true);
        gather(problem, |offset, value| (cells[offset], filled[offset]) = (value, false))?;
    } else {
        let entries = problem.operator();
        let mark = || {
            filled.resize(len, true);
            let filled = filled.as_mut_slice();
            entries.for_each_offset(move |_, offset| filled[offset] = false);
        };
        rayon::join(mark, || entries.for_each_offset(move |entry, offset| cells[offset] = values[entry]));
    }
    let mut dataset = Dataset::new(Values::Dense(tensor.into_shape_with_order(shape)?), metadata.clone());
    dataset.filled = Some(ArrayD::from_shape_vec(shape, filled)?);
    Ok(Some(dataset))
}

/// Calls `place` with the offset and the value of every process's entries.
fn gather(problem: &Problem<Entries>, mut place: impl FnMut(usize, f64)) -> Result<()> {
    let mut offsets = Vec::with_capacity(problem.measurements().len());
    problem.operator().for_each_offset(|_, offset| offsets.push(offset));
    let total = problem.shape().iter().product::<usize>();
    let mut own = offsets.into_iter().zip(problem.measurements()).peekable();
    for first in (0..total).step_by(GATHER_BLOCK) {
        let mut block = vec![[0.0; 2]; GATHER_BLOCK.min(total - first)];
        while let Some((offset, &value)) = own.next_if(|(offset, _)| *offset < first + block.len()) {
            block[offset - first] = [value, 1.0];
        }
        problem.sum(block.as_flattened_mut())?;
        for (offset, [value, count]) in (first..).zip(block).filter(|(_, [_, count])| *count > 0.0) {
            place(offset, value / count);
        }
    }
    Ok(())
}
