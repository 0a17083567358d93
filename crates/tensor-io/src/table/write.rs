//! Writing a table that spreadsheets open safely.

use std::io::Write;

use super::{FILLED, Key, Table, numbers};
use crate::Dataset;
use crate::error::Parsed;

/// A spreadsheet takes a cell that starts with one of these for a formula.
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

/// Marks text that a spreadsheet would run as a formula. Reading removes the mark.
fn guard(label: &str) -> String {
    let is_number = label.replace(',', ".").parse::<f64>().is_ok_and(f64::is_finite);
    if label.trim_start_matches('\'').starts_with(FORMULA_STARTS) && !is_number {
        format!("'{label}")
    } else {
        label.to_owned()
    }
}

pub(super) fn unguard(cell: &str) -> &str {
    cell.strip_prefix('\'')
        .filter(|rest| rest.trim_start_matches('\'').starts_with(FORMULA_STARTS))
        .unwrap_or(cell)
}

pub(crate) fn write(out: &mut dyn Write, dataset: &Dataset, tabs: bool) -> Parsed<()> {
    let shape = dataset.shape();
    let numbered = || {
        let key = |(mode, &size): (usize, &usize)| Key {
            name: format!("mode_{mode}"),
            labels: (0..size).map(|index| index.to_string()).collect(),
        };
        Table {
            keys: shape.iter().enumerate().map(key).collect(),
            value_name: "value".to_owned(),
            delimiter: b',',
            decimal_comma: false,
        }
    };
    let table = dataset
        .metadata
        .table
        .clone()
        .filter(|table| table.keys.iter().map(|key| key.labels.len()).eq(shape.iter().copied()))
        .unwrap_or_else(numbered);
    let delimiter = if tabs {
        b'\t'
    } else if table.delimiter == b'\t' {
        b','
    } else {
        table.delimiter
    };
    let labels: Vec<Vec<String>> =
        table.keys.iter().map(|key| key.labels.iter().map(|label| guard(label)).collect()).collect();
    let mut names: Vec<String> =
        table.keys.iter().map(|key| &key.name).chain([&table.value_name]).map(|name| guard(name)).collect();
    names.extend(dataset.filled.as_ref().map(|_| FILLED.to_owned()));
    if !labels.iter().flatten().chain(&names).all(|text| text.is_ascii()) {
        // Without this mark, spreadsheets take UTF-8 for the machine's code page.
        out.write_all("\u{feff}".as_bytes())?;
    }
    let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(out);
    writer.write_record(&names)?;
    dataset.try_for_each(|index, value| -> Parsed<()> {
        index
            .iter()
            .zip(&labels)
            .try_for_each(|(&position, labels)| writer.write_field(&labels[position]))?;
        writer.write_field(numbers::format(value, table.decimal_comma && delimiter != b','))?;
        let mark =
            dataset.filled.as_ref().map(|filled| if filled.get(index) == Some(&true) { "1" } else { "0" });
        Ok(writer.write_record(mark)?)
    })?;
    Ok(writer.flush()?)
}
