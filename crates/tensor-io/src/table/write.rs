//! Writing a table's cells, and text that spreadsheets open safely.

use std::borrow::Cow;
use std::io::Write;
use std::path::Path;

use ndarray::{Axis, Dimension};

use super::labels::Table;
use super::numbers;
use super::rows::needs_guard;
use crate::bytes::with_file;
use crate::error::Parsed;
use crate::{Dataset, Values};

/// The column that marks filled values in a long table written here.
pub(super) const FILLED: &str = "filled";

pub(super) enum Cell<'a> {
    Label(&'a str),
    /// A value, which is NaN if it is missing, and its text if the source gives it one.
    Number {
        value: f64,
        text: Option<Cow<'a, str>>,
        is_filled: bool,
    },
}

impl Cell<'_> {
    fn plain(value: f64, is_filled: bool) -> Self {
        Self::Number { value, text: None, is_filled }
    }
}

/// Takes a table row by row.
pub(super) trait Sink {
    fn row(&mut self, cells: &mut dyn Iterator<Item = Cell<'_>>) -> Parsed<()>;
}

/// A table with nothing to follow but its labels.
pub(super) fn from_labels(sink: &mut dyn Sink, dataset: &Dataset, table: &Table) -> Parsed<()> {
    let is_filled = |index: &[usize]| dataset.filled.as_ref().map(|filled| filled.get(index) == Some(&true));
    let labels = |index: &[usize]| -> Vec<_> {
        index.iter().zip(&table.keys).map(|(&at, key)| Cell::Label(&key.labels[at])).collect()
    };
    let names = table.keys.iter().map(|key| key.name.as_str());
    if let (Values::Dense(tensor), Some((channels, keys)), true) =
        (&dataset.values, table.keys.split_last(), table.is_wide)
    {
        sink.row(
            &mut names.take(keys.len()).chain(channels.labels.iter().map(String::as_str)).map(Cell::Label),
        )?;
        let places = ndarray::indices(&tensor.shape()[..keys.len()]).into_iter();
        return places.zip(tensor.lanes(Axis(keys.len()))).try_for_each(|(place, values)| {
            let cell = |(channel, &value): (usize, &f64)| {
                Cell::plain(value, is_filled(&[place.slice(), &[channel]].concat()) == Some(true))
            };
            sink.row(&mut labels(place.slice()).into_iter().chain(values.iter().enumerate().map(cell)))
        });
    }
    sink.row(
        &mut names
            .chain([table.value_name.as_str()])
            .chain(dataset.filled.as_ref().map(|_| FILLED))
            .chain(dataset.columns.iter().map(|(name, _)| name.as_str()))
            .map(Cell::Label),
    )?;
    let mut rows = 0..;
    dataset.try_for_each(|index, value| {
        let row = rows.next().unwrap_or(0);
        let more = dataset
            .columns
            .iter()
            .map(|(_, values)| Cell::plain(values.get(row).copied().unwrap_or(f64::NAN), false));
        let mark = is_filled(index).map(|is_filled| Cell::plain(f64::from(is_filled), false));
        sink.row(
            &mut labels(index)
                .into_iter()
                .chain([Cell::plain(value, is_filled(index) == Some(true))])
                .chain(mark)
                .chain(more),
        )
    })
}

struct Text<W: Write> {
    writer: csv::Writer<W>,
    decimal_comma: bool,
}

impl<W: Write> Sink for Text<W> {
    fn row(&mut self, cells: &mut dyn Iterator<Item = Cell<'_>>) -> Parsed<()> {
        for cell in cells {
            let text = match cell {
                Cell::Label(text) if needs_guard(text) => format!("'{text}").into(),
                Cell::Label(text) => text.into(),
                Cell::Number { value, text, .. } => {
                    text.unwrap_or_else(|| numbers::format(value, self.decimal_comma).into())
                }
            };
            self.writer.write_field(&*text)?;
        }
        Ok(self.writer.write_record(None::<&str>)?)
    }
}

/// `is_rest_ascii` speaks of the cells that are not among the table's labels.
pub(super) fn as_text(
    path: &Path,
    table: &Table,
    tabs: bool,
    is_rest_ascii: bool,
    rows: impl FnOnce(&mut dyn Sink) -> Parsed<()>,
) -> Parsed<()> {
    let is_csv = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("csv"));
    let delimiter = match table.delimiter {
        _ if tabs => b'\t',
        b'\t' if is_csv || !table.is_wide => b',',
        own => own,
    };
    let mut texts =
        table.keys.iter().flat_map(|key| key.labels.iter().chain([&key.name])).chain([&table.value_name]);
    with_file(path, |out| {
        if !(is_rest_ascii && texts.all(|text| text.is_ascii())) {
            // Without this mark, spreadsheets take UTF-8 for the machine's code page.
            out.write_all("\u{feff}".as_bytes())?;
        }
        let writer = csv::WriterBuilder::new().delimiter(delimiter).flexible(true).from_writer(out);
        let mut text = Text { writer, decimal_comma: table.decimal_comma && delimiter != b',' };
        rows(&mut text)?;
        Ok(text.writer.flush()?)
    })
}
