//! Long-format tables: a row for each entry, a column for each mode's key, and a column of values.

use ndarray::Array2;

use super::keys;
use super::labels::{Key, Table};
use super::numbers::{self, is_missing};
use super::rows::Rows;
use super::sheet::{Column, Sheet};
use super::wide::doubt_about_long;
use super::write::FILLED;
use crate::coordinates::Lines;
use crate::error::{Fault, Parsed, fault, quoted};
use crate::{Dataset, Decimal, Metadata, ReadOptions, Values};

/// A tensor this many times the size of its table is more likely a misreading than not.
const DOUBTFUL_GROWTH: f64 = 2000.0;

/// The tensor, and the file's column for each of its keys and for its values.
pub(super) fn read(rows: &Rows, options: &ReadOptions) -> Parsed<(Dataset, Vec<usize>)> {
    let mut notes = Vec::new();
    let sheet = Sheet::parse(rows, &mut notes)?;
    let own_count = sheet.columns.len() - if has_intervals(rows) { 2 } else { 0 };
    let is_key = |column: &&Column| options.keys.iter().any(|name| column.is_called(name));
    let mut unclaimed: Vec<&Column> = sheet
        .columns
        .iter()
        .take(own_count)
        .filter(|column| !is_key(column) && !is_filled_mark(column))
        .collect();
    let value = match &options.value {
        Some(name) => sheet.column(name)?,
        None => find_values(&mut unclaimed, &mut notes)?,
    };
    unclaimed.retain(|column| !std::ptr::eq(*column, value));
    let key_columns = if options.keys.is_empty() {
        unclaimed
    } else {
        options.keys.iter().map(|name| sheet.column(name)).collect::<Parsed<_>>()?
    };
    if key_columns.is_empty() || key_columns.len() > crate::bytes::MAX_ORDER {
        return Err(fault!(
            "it has {} key columns; a long-format table has a row for each entry, with its keys and then its value",
            key_columns.len()
        ));
    }
    let decimal = sheet.decimal(&[value], options.decimal)?;
    let distinct = sheet.numbers(value, decimal, "name the column of values with --value")?;
    let values: Vec<f64> = value.cells.iter().map(|&cell| distinct[cell as usize]).collect();
    if options.value.is_none() {
        notes.extend(doubt_about_values(value, &values, &key_columns));
    }
    let mut lines =
        Lines { indices: vec![0; values.len() * key_columns.len()], values, numbers: sheet.lines.clone() };
    let mut keys = Vec::new();
    for (mode, column) in key_columns.iter().enumerate() {
        let axis = keys::Axis::new(column, &sheet, options)?;
        if options.keys.is_empty() && axis.looks_measured && key_columns.len() > 1 {
            return Err(fault!(
                "the column {} looks like measurements rather than keys; name the key columns with --keys, or pass --layout wide if each column is a channel",
                quoted(&column.name)
            ));
        }
        lines
            .indices
            .iter_mut()
            .skip(mode)
            .step_by(key_columns.len())
            .zip(&column.cells)
            .for_each(|(index, &cell)| *index = axis.positions[cell as usize]);
        notes.extend(axis.notes);
        keys.push(Key { name: column.name.clone(), labels: axis.labels });
    }
    let shape = keys.iter().map(|key| key.labels.len()).collect();
    let sparse = lines.into_sparse(shape, options).map_err(|fault| match fault {
        // Keys that were merged may be the cause, and then averaging is no cure.
        Fault::Content(reason) if !notes.is_empty() => {
            fault!("{reason}; but note first: {}", notes.join("; "))
        }
        other => other,
    })?;
    let table = Table {
        delimiter: sheet.delimiter,
        decimal_comma: decimal == Decimal::Comma,
        ..Table::new(keys, &value.name)
    };
    let is_guessed = options.layout.is_none() && options.keys.is_empty();
    let growth = sparse.shape.iter().map(|&size| size as f64).product::<f64>() / sheet.lines.len() as f64;
    let doubtful_growth = Some(growth).filter(|&growth| is_guessed && growth >= DOUBTFUL_GROWTH);
    if is_guessed && options.value.is_none() {
        notes.extend(doubt_about_long(&sheet, &key_columns, options));
    }
    let metadata = Metadata { table: Some(table), doubtful_growth, notes, ..Metadata::default() };
    let columns = key_columns.iter().chain([&value]).map(|column| column.index).collect();
    Ok((Dataset::new(Values::Sparse(sparse), metadata), columns))
}

/// The last column, or if that is text, the only one with fractions. Text after keys and values is remarks.
fn find_values<'a>(columns: &mut Vec<&'a Column>, notes: &mut Vec<String>) -> Parsed<&'a Column> {
    let last = *columns.last().ok_or_else(|| fault!("no column is left for the values"))?;
    let is_text = |column: &Column| !column.distinct.iter().any(|cell| numbers::is_number(cell));
    if !is_text(last) || last.distinct.iter().all(|cell| is_missing(cell)) {
        return Ok(last);
    }
    let is_fraction =
        |cell: &String| cell.replace(',', ".").parse::<f64>().is_ok_and(|x| x.fract().abs() > 0.0);
    let found: Vec<usize> =
        (0..columns.len()).filter(|&at| columns[at].distinct.iter().any(is_fraction)).collect();
    let [at] = found[..] else {
        return Err(fault!(
            "the last column, {}, holds no numbers; name the column of values with --value",
            quoted(&last.name)
        ));
    };
    let value = columns[at];
    if numbers::is_number(&value.name) {
        return Err(fault!(
            "its last column holds no numbers; add a header, and name the column of values with --value"
        ));
    }
    let mut note = format!("the values were taken from the column {}", quoted(&value.name));
    if at > 1 && columns[at + 1..].iter().all(|column| is_text(column)) {
        columns.truncate(at + 1);
        note += ", and the text after it was left out";
    }
    notes.push(note + "; --value and --keys overrule that");
    Ok(value)
}

/// A note if the last column, which is taken for the values, looks more like a key than one of the keys does.
fn doubt_about_values(column: &Column, values: &[f64], keys: &[&Column]) -> Option<String> {
    let is_named_so = column.has_word(&["timestamp", "datetime", "date", "year", "id"]);
    let are_whole = values.iter().all(|value| value.fract() == 0.0);
    // Seconds since 1970, from 1985 to 2033.
    let are_times = values.iter().all(|value| (5e8..2e9).contains(value));
    (are_whole && keys.len() > 1 && (is_named_so || are_times)).then(|| {
        let keys: Vec<String> = keys.iter().map(|key| quoted(&key.name)).collect();
        format!("the values are those of the last column, {}, over the keys {}; if that is not meant, pass --value and --keys", quoted(&column.name), keys.join(", "))
    })
}

/// Whether it is a long table written here, with the ends of intervals after its values.
pub(super) fn has_intervals(rows: &Rows) -> bool {
    rows.iter()
        .next()
        .and_then(Result::ok)
        .is_some_and(|(_, header)| header.iter().collect::<Vec<_>>().ends_with(&[FILLED, "lower", "upper"]))
}

fn is_filled_mark(column: &Column) -> bool {
    column.name == FILLED && column.distinct.iter().all(|cell| ["0", "1"].contains(&cell.as_str()))
}

/// Columns are matched to the tensor's keys by name, or else by position. Without labels, the cells are indices from 0.
/// A label that the tensor lacks is an error, unless there is a `wider` table to add it to, with a note.
pub(super) fn read_coordinates(
    rows: &Rows,
    shape: &[usize],
    table: Option<&Table>,
    options: &ReadOptions,
    mut wider: Option<(&mut Table, &mut Vec<String>)>,
) -> Parsed<Array2<usize>> {
    let names: Vec<&str> = table.iter().flat_map(|table| &table.keys).map(|key| key.name.as_str()).collect();
    let sheet = Sheet::parse_keys(rows, &names)?;
    let by_name: Option<Vec<&Column>> = names.iter().map(|name| sheet.column(name).ok()).collect();
    let columns = by_name
        .filter(|columns| columns.len() == shape.len())
        .unwrap_or_else(|| sheet.columns.iter().take(shape.len()).collect());
    if columns.len() < shape.len() {
        return Err(fault!("it has {} columns, and the tensor has {} modes", columns.len(), shape.len()));
    }
    let mut coordinates = Array2::zeros((sheet.lines.len(), shape.len()));
    for (mode, (column, mut out)) in columns.into_iter().zip(coordinates.columns_mut()).enumerate() {
        let mut positions: Vec<Option<usize>> = match table.and_then(|table| table.keys.get(mode)) {
            Some(key) => keys::locate(column, &key.labels, &sheet, options)?,
            None => column
                .distinct
                .iter()
                .map(|cell| cell.parse().ok().filter(|&index| index < shape[mode]))
                .collect(),
        };
        let unknown: Vec<usize> = (0..positions.len()).filter(|&place| positions[place].is_none()).collect();
        // If no label is known, it is the wrong column or the wrong model.
        if let (Some((table, notes)), true) = (&mut wider, (1..positions.len()).contains(&unknown.len())) {
            let labels = &mut table.keys[mode].labels;
            for &place in &unknown {
                positions[place] = Some(labels.len());
                labels.push(column.distinct[place].clone());
            }
            notes.push(format!(
                "{} is not one of the model's labels; rows with such a label, {} in all, get no value",
                sheet.locate(column, unknown[0]),
                column.cells.iter().filter(|&&cell| positions[cell as usize] >= Some(shape[mode])).count()
            ));
        }
        for ((out, &cell), line) in out.iter_mut().zip(&column.cells).zip(&sheet.lines) {
            let known = if table.is_some() {
                "one of the model's labels".to_owned()
            } else {
                format!("an index from 0 to {}", shape[mode] - 1)
            };
            *out = positions[cell as usize].ok_or_else(|| {
                fault!(
                    "line {line}: {} in the column {} is not {known}",
                    quoted(&column.distinct[cell as usize]),
                    quoted(&column.name)
                )
            })?;
        }
    }
    Ok(coordinates)
}
