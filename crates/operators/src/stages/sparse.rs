//! A sparse matrix and its adjoint, each in compressed rows, so that both products run in parallel and in a fixed order.

use rayon::prelude::*;
use tensor_core::{Error, Result};

use super::Direction;
use crate::Element;
use crate::element::cast;

/// Entries that one task should read, at least.
const TASK_ENTRIES: usize = 1 << 16;
/// The least mean length at which runs are faster than rows.
const LONG: usize = 3;

pub(crate) struct SparseMatrix<T>([Rows<T>; 2]);

struct Rows<T> {
    columns: usize,
    /// Where each row's entries start, and where the last row's end.
    starts: Vec<u32>,
    entries: Vec<(u32, T)>,
    /// The same matrix, if each row only copies one value, as in the adjoint of a sum, and does so in long runs.
    runs: Option<Vec<Run>>,
}

/// Successive rows that copy the columns `first`, `first + step` and so on.
#[derive(Clone, Copy)]
struct Run {
    first: usize,
    step: usize,
    rows: usize,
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
        let (Rows { columns, starts, entries, runs }, transposed) =
            (&self.0[direction as usize], &self.0[1 - direction as usize]);
        let rows = starts.len() - 1;
        let batch = (TASK_ENTRIES * rows).div_ceil(entries.len().max(1));
        for (input, output) in input.chunks_exact(*columns).zip(output.chunks_exact_mut(rows)) {
            if let Some(runs) = runs {
                gather(runs, input, output);
            } else if let Some(runs) = &transposed.runs {
                scatter(runs, input, output);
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
            runs: rows.runs.clone(),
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
        let only_copies = starts.windows(2).all(|ends| ends[1] - ends[0] == 1)
            && entries.iter().all(|&(_, weight)| weight == T::one());
        let runs = only_copies
            .then(|| runs_of(entries.iter().map(|&(column, _)| column as usize)))
            .filter(|runs| LONG * runs.len() <= rows);
        Self { columns, starts, entries, runs }
    }
}

fn runs_of(columns: impl Iterator<Item = usize>) -> Vec<Run> {
    let mut runs: Vec<Run> = Vec::new();
    for column in columns {
        match runs.last_mut() {
            Some(run) if run.rows == 1 && column >= run.first => {
                (run.step, run.rows) = (column - run.first, 2)
            }
            Some(run) if column == run.first + run.rows * run.step => run.rows += 1,
            _ => runs.push(Run { first: column, step: 0, rows: 1 }),
        }
    }
    runs
}

fn gather<T: Element>(runs: &[Run], input: &[T], mut rest: &mut [T]) {
    for &Run { first, step, rows } in runs {
        let (output, values);
        ((output, rest), values) = (rest.split_at_mut(rows), &input[first..]);
        match step {
            0 => output.fill(values[0]),
            1 => output.copy_from_slice(&values[..rows]),
            _ => {
                output[rows - 1] = values[(rows - 1) * step];
                // A step that the compiler knows is vectorized, and this one is the usual prism's.
                if step == 2 {
                    output.iter_mut().zip(values.as_chunks::<2>().0).for_each(|(out, pair)| *out = pair[0]);
                } else {
                    output.iter_mut().zip(values.chunks_exact(step)).for_each(|(out, chunk)| *out = chunk[0]);
                }
            }
        }
    }
}

fn scatter<T: Element>(runs: &[Run], mut rest: &[T], output: &mut [T]) {
    output.fill(T::zero());
    for &Run { first, step, rows } in runs {
        let (values, sums);
        ((values, rest), sums) = (rest.split_at(rows), &mut output[first..]);
        match step {
            0 => sums[0] += values.iter().fold(T::zero(), |sum, &value| sum + value),
            1 => sums.iter_mut().zip(values).for_each(|(sum, &value)| *sum += value),
            _ => {
                let (earlier, last) = sums.split_at_mut((rows - 1) * step);
                last[0] += values[rows - 1];
                if step == 2 {
                    earlier
                        .as_chunks_mut::<2>()
                        .0
                        .iter_mut()
                        .zip(values)
                        .for_each(|(pair, &value)| pair[0] += value);
                } else {
                    earlier.chunks_exact_mut(step).zip(values).for_each(|(chunk, &value)| chunk[0] += value);
                }
            }
        }
    }
}
