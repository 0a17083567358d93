//! Writing a wide table back with its gaps filled.

use super::source::{Row, Wide};
use crate::error::Parsed;
use crate::table::write::{Cell, Sink};
use crate::{Dataset, Values};

/// The dataset has the shape that this table was read as.
pub(in crate::table) fn write(source: &Wide, sink: &mut dyn Sink, dataset: &Dataset) -> Parsed<()> {
    let tensor = match &dataset.values {
        Values::Dense(tensor) => tensor.flatten(),
        Values::Sparse(sparse) => sparse.to_dense()?.into_flat().into(),
    };
    let filled = dataset.filled.as_ref().map(|filled| filled.flatten());
    let mut channel_of = vec![None; source.sheet.columns.len()];
    source
        .channels
        .iter()
        .enumerate()
        .for_each(|(index, channel)| channel_of[channel.column] = Some((index, channel)));
    source.preamble.iter().try_for_each(|row| sink.row(&mut row.iter().map(|cell| Cell::Label(cell))))?;
    for (row, place) in &source.rows {
        let cell = |at: usize| {
            let (typed, place_in_column) = match row {
                Row::Given(row) => {
                    (source.sheet.columns[at].cell(*row), Some(source.sheet.columns[at].cells[*row] as usize))
                }
                Row::Added(keys) => (keys.iter().find(|key| key.0 == at).map_or("", |key| &key.1), None),
            };
            let Some((index, channel)) = channel_of[at] else { return Cell::Label(typed) };
            let offset = place * source.channels.len() + index;
            let (value, given) =
                (tensor[offset], place_in_column.map_or(f64::NAN, |place| channel.values[place]));
            let is_filled = filled.as_ref().map(|filled| filled.get(offset) == Some(&true));
            // Rows that were averaged keep their own readings.
            let is_as_given = value == given
                || value.is_nan() && given.is_nan()
                || is_filled == Some(false) && !value.is_nan() && !given.is_nan();
            let (text, value) = if is_as_given {
                (typed.into(), given)
            } else {
                let (text, rounded) = channel.style.write(value);
                (text.into(), rounded)
            };
            Cell::Number { value, text: Some(text), is_filled: is_filled == Some(true) }
        };
        sink.row(&mut (0..channel_of.len()).map(cell))?;
    }
    Ok(())
}
