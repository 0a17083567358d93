//! A sparse matrix and its adjoint, each in compressed rows, so that both products run in parallel and in a fixed order.

use rayon::prelude::*;
use tensor_core::{Error, Result};

use super::Direction;
use crate::Element;
use crate::element::cast;

/// Entries that one task should read, at least.
const TASK_ENTRIES: usize = 1 << 16;

pub(crate) struct SparseMatrix<T>([Rows<T>; 2]);

struct Rows<T> {
    columns: usize,
    /// Where each row's entries start, and where the last row's end.
    starts: Vec<u32>,
    entries: Vec<(u32, T)>,
    /// Whether each row has one entry, as in the adjoint of a sum.
    is_gather: bool,
}

impl<T: Element> SparseMatrix<T> {
    pub(crate) fn new(
        shape: [usize; 2],
        entries: impl IntoIterator<Item = (usize, usize, T)>,
    ) -> Result<Self> {
        let entries: Vec<_> = entries.into_iter().collect();
        if let Some(count) =
            [shape[0], shape[1], entries.len()].into_iter().find(|&count| u32::try_from(count).is_err())
        {
            return Err(Error::invalid(
                "a sparse matrix's count of rows, columns or entries",
                count,
                "it must be below 2³²",
            ));
        }
        for &(row, column, value) in &entries {
            if row >= shape[0] || column >= shape[1] {
                return Err(Error::invalid(
                    "an entry's place",
                    format!("{:?}", [row, column]),
                    format!("the sparse matrix has shape {shape:?}"),
                ));
            }
            if !value.widen().is_finite() {
                return Err(Error::NotFinite {
                    what: "the sparse matrix",
                    index: vec![row, column],
                    value: value.widen().re + value.widen().im,
                });
            }
        }
        let transposed = entries.iter().map(|&(row, column, value)| (column, row, value.conjugate()));
        Ok(Self([Rows::new(shape, entries.iter().copied()), Rows::new([shape[1], shape[0]], transposed)]))
    }

    /// Multiplies each of the vectors that follow one another in `input`.
    pub(crate) fn run(&self, direction: Direction, input: &[T], output: &mut [T]) {
        let (Rows { columns, starts, entries, is_gather }, transposed) =
            (&self.0[direction as usize], &self.0[1 - direction as usize]);
        let rows = starts.len() - 1;
        let batch = (TASK_ENTRIES * rows).div_ceil(entries.len().max(1));
        for (input, output) in input.chunks_exact(*columns).zip(output.chunks_exact_mut(rows)) {
            // Short rows cost more to step through than to add up, so a stage that only moves values goes without them.
            if *is_gather {
                output
                    .iter_mut()
                    .zip(entries)
                    .for_each(|(out, &(column, weight))| *out = weight * input[column as usize]);
            } else if transposed.is_gather {
                output.fill(T::zero());
                input
                    .iter()
                    .zip(&transposed.entries)
                    .for_each(|(&value, &(row, weight))| output[row as usize] += weight.conjugate() * value);
            } else {
                output.par_chunks_mut(batch).enumerate().for_each(|(task, output)| {
                    for (out, ends) in output.iter_mut().zip(starts[task * batch..].windows(2)) {
                        let row = &entries[ends[0] as usize..ends[1] as usize];
                        *out = row
                            .iter()
                            .fold(T::zero(), |sum, &(column, weight)| sum + weight * input[column as usize]);
                    }
                });
            }
        }
    }

    pub(crate) fn cast<U: Element>(&self) -> SparseMatrix<U> {
        SparseMatrix(self.0.each_ref().map(|rows| Rows {
            columns: rows.columns,
            is_gather: rows.is_gather,
            starts: rows.starts.clone(),
            entries: rows.entries.iter().map(|&(column, value)| (column, cast(value))).collect(),
        }))
    }
}

impl<T: Element> Rows<T> {
    /// A counting sort by row.
    fn new([rows, columns]: [usize; 2], given: impl Iterator<Item = (usize, usize, T)> + Clone) -> Self {
        let mut starts = vec![0_u32; rows + 1];
        given.clone().for_each(|(row, ..)| starts[row + 1] += 1);
        (0..rows).for_each(|row| starts[row + 1] += starts[row]);
        let (mut next, mut entries) = (starts.clone(), vec![(0, T::zero()); starts[rows] as usize]);
        for (row, column, value) in given {
            entries[next[row] as usize] = (column as u32, value);
            next[row] += 1;
        }
        Self { columns, is_gather: starts.windows(2).all(|ends| ends[1] - ends[0] == 1), starts, entries }
    }
}
