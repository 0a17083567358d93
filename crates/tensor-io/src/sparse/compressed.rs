//! From compressed rows or columns to coordinates.

use super::{NonZeros, whole};
use crate::Dataset;
use crate::element::Element;
use crate::error::{Parsed, fault};

/// What the entries are grouped by.
#[derive(Clone, Copy)]
pub(crate) enum Lanes {
    Rows,
    Columns,
    /// Rows of dense blocks of this shape, each in C order.
    Blocks([usize; 2]),
}

/// The indices and the values may be longer than the lanes need, as MATLAB keeps room for more.
pub(crate) struct Compressed {
    pub(crate) lanes: Lanes,
    /// Where each lane starts among the indices, and where the last one ends.
    pub(crate) starts: Vec<f64>,
    /// Each entry's or block's place in its lane.
    pub(crate) indices: Vec<f64>,
    pub(crate) values: Vec<f64>,
}

impl Compressed {
    pub(crate) fn into_dataset(self, shape: &[usize], element: Element) -> Parsed<Dataset> {
        let (lane_count, [height, width]) = match (self.lanes, shape) {
            (Lanes::Rows, [_]) => (1, [1, 1]),
            (Lanes::Rows, &[count, _]) | (Lanes::Columns, &[_, count]) => (count, [1, 1]),
            (Lanes::Blocks(block @ [height, width]), &[rows, columns])
                if rows.checked_rem(height) == Some(0) && columns.checked_rem(width) == Some(0) =>
            {
                (rows / height, block)
            }
            _ => return Err(fault!("the sparse matrix's layout does not fit its shape, {shape:?}")),
        };
        let mut non_zeros = NonZeros::new(shape, self.values.len())?;
        let starts = self.checked_starts(lane_count, height * width)?;
        for (lane, ends) in starts.windows(2).enumerate() {
            for stored in ends[0]..ends[1] {
                let index = whole(self.indices[stored])?;
                let [row, column] =
                    if let Lanes::Columns = self.lanes { [index, lane] } else { [lane, index] };
                let block = &self.values[stored * height * width..][..height * width];
                for (within, &value) in block.iter().enumerate() {
                    let at = [row * height + within / width, column * width + within % width];
                    // A vector is stored as one row.
                    non_zeros.add(&at[2 - shape.len()..], value)?;
                }
            }
        }
        drop(self);
        Ok(non_zeros.into_dataset(element))
    }

    fn checked_starts(&self, lane_count: usize, block_len: usize) -> Parsed<Vec<usize>> {
        let starts: Vec<usize> = self.starts.iter().copied().map(whole).collect::<Parsed<_>>()?;
        if starts.len().checked_sub(1) != Some(lane_count) || starts[0] != 0 || !starts.is_sorted() {
            return Err(fault!(
                "the sparse matrix is damaged: it needs {lane_count} pointers and one more, rising from 0"
            ));
        }
        let (declared, held) = (starts[lane_count], self.indices.len().min(self.values.len() / block_len));
        if declared > held {
            return Err(fault!("the sparse matrix declares {declared} entries, and holds {held}"));
        }
        Ok(starts)
    }
}
