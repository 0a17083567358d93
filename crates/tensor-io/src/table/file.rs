//! One table's file: telling its layout, and writing it in the same one.

use std::path::Path;

use ndarray::Array2;

use super::labels::{Key, Table};
use super::rows::Rows;
use super::sheet_style::SheetStyle;
use super::text::decode_text;
use super::wide::{self, Wide};
use super::write::{Sink, as_text, from_labels};
use super::{long, workbook};
use crate::bytes::load;
use crate::error::{Parsed, fault};
use crate::format::Format;
use crate::{Dataset, Layout, ReadOptions};

/// The rows of a text file or of a sheet, with what there is to say of them.
fn open(
    path: &Path,
    sheet: Option<&str>,
    options: &ReadOptions,
) -> Parsed<(Rows, Option<SheetStyle>, Vec<String>)> {
    if Format::of(path)? == Format::Xlsx {
        return workbook::read(&load(path)?, sheet).map(|(rows, style, notes)| (rows, Some(style), notes));
    }
    let (text, note) = decode_text(&load(path)?, options.encoding.as_deref())?;
    Ok((Rows::new(text), None, note.into_iter().collect()))
}

pub(crate) fn read(path: &Path, sheet: Option<&str>, options: &ReadOptions) -> Parsed<Dataset> {
    let (rows, mut style, notes) = open(path, sheet, options)?;
    let is_open = options.layout.is_none() && options.value.is_none() && options.keys.is_empty();
    let mut read_long = || {
        let (dataset, columns) = long::read(&rows, options)?;
        style = style.take().map(|style| style.of_columns(&columns));
        Ok(dataset)
    };
    let mut dataset = if options.layout == Some(Layout::Wide) {
        if options.value.is_some() {
            return Err(fault!(
                "a wide table has no one column of values; leave out --value or --layout wide"
            ));
        }
        wide::read(&rows, options)?
    } else if !is_open || long::has_intervals(&rows) {
        read_long()?
    } else if wide::opens_wide(&rows) {
        wide::read_if_wide(&rows, options).unwrap_or_else(read_long)?
    } else {
        // What shows a table to be wide, such as its first gap, may come after its opening rows.
        read_long().or_else(|refusal| wide::read_if_wide(&rows, options).unwrap_or(Err(refusal)))?
    };
    dataset.metadata.sheet = style;
    dataset.metadata.notes.splice(..0, notes);
    Ok(dataset)
}

/// See [`long::read_coordinates`].
pub(crate) fn read_coordinates(
    path: &Path,
    shape: &[usize],
    table: Option<&Table>,
    options: &ReadOptions,
    wider: Option<(&mut Table, &mut Vec<String>)>,
) -> Parsed<Array2<usize>> {
    long::read_coordinates(&open(path, None, options)?.0, shape, table, options, wider)
}

/// In the format that the name implies, and in the source's layout if the tensor is dense and has the source's shape.
pub(crate) fn write(path: &Path, dataset: &Dataset) -> Parsed<()> {
    let numbered = || {
        let keys = dataset
            .shape()
            .iter()
            .enumerate()
            .map(|(mode, &size)| Key::numbered(format!("mode_{mode}"), size));
        Table::new(keys.collect(), "value")
    };
    let metadata = &dataset.metadata;
    let own = metadata.table.clone().filter(|table| table.shape() == dataset.shape());
    let (source, style) = match (&own, &metadata.wide[..]) {
        (Some(_), [source]) => (Some(&**source), metadata.sheet.as_ref()),
        (Some(_), _) => (None, metadata.sheet.as_ref()),
        (None, _) => (None, None),
    };
    let table = own.unwrap_or_else(numbered);
    let rows = |sink: &mut dyn Sink| match source {
        Some(source) => wide::write(source, sink, dataset),
        None => from_labels(sink, dataset, &table),
    };
    match Format::of(path)? {
        Format::Xlsx => workbook::write(path, style, table.decimal_comma, rows),
        format => as_text(path, &table, format == Format::Tsv, source.is_none_or(Wide::is_ascii), rows),
    }
}
