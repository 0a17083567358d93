//! Wide tables: a row for each time or sample, and a column for each channel.

mod header;
mod modes;
mod regular;
mod roles;
mod source;
mod spelling;
mod stamps;
mod style;
mod write;

use std::sync::Arc;

use ndarray::ArrayD;
use tensor_core::memory;

use self::header::Headed;
use self::modes::Mode;
use self::roles::{Roles, RowKey};
use self::source::Channel;
pub(crate) use self::source::Wide;
use self::style::Style;
pub(super) use self::write::write;
use super::labels::{Key, Table};
use super::rows::Rows;
use super::sheet::{Column, Sheet};
use crate::coordinates::Lines;
use crate::error::{Parsed, fault, quoted};
use crate::{Dataset, Decimal, Metadata, ReadOptions, Values};

/// Rows that are enough to see that most tables are long.
const OPENING: usize = 2000;
/// Keys that leave this many combinations for each row are not those of a wide table.
const MAX_GROWTH: f64 = 100.0;

fn parse_if_wide(rows: &Rows, limit: usize) -> Option<(Headed, Roles)> {
    let headed = header::parse(rows, limit).ok()?;
    let roles = Roles::find(&headed, &ReadOptions::new()).ok()?;
    roles.show_wide(&headed.sheet).then_some((headed, roles))
}

pub(super) fn opens_wide(rows: &Rows) -> bool {
    parse_if_wide(rows, OPENING).is_some()
}

pub(super) fn read_if_wide(rows: &Rows, options: &ReadOptions) -> Option<Parsed<Dataset>> {
    parse_if_wide(rows, usize::MAX).map(|(headed, roles)| assemble(headed, &roles, options))
}

pub(super) fn read(rows: &Rows, options: &ReadOptions) -> Parsed<Dataset> {
    let headed = header::parse(rows, usize::MAX)?;
    let roles = Roles::find(&headed, options)?;
    assemble(headed, &roles, options)
}

/// A note if a table that was read as long, with these keys, would be better read as wide.
pub(super) fn doubt_about_long(sheet: &Sheet, keys: &[&Column], options: &ReadOptions) -> Option<String> {
    let is_time = |column: &Column| {
        column.distinct.len() == sheet.lines.len()
            && header::Kind::of(&column.distinct[0]) == header::Kind::Date
    };
    let place = |column: &Column| sheet.columns.iter().position(|own| own.index == column.index);
    match *keys {
        [time] if is_time(time) => {
            let absent = Mode::new(sheet, &RowKey::Time(vec![place(time)?]), options).ok()?.absent;
            (absent > 0).then(|| {
                format!(
                    "{absent} times are absent from {}; pass --layout wide to fill them too",
                    quoted(&time.name)
                )
            })
        }
        [time, other]
            if is_time(time)
                && sheet.lines.len() > 20
                && header::Kind::of(&other.distinct[0]) == header::Kind::Number =>
        {
            Some(format!(
                "{} was taken as a key; if it is a channel, pass --layout wide",
                quoted(&other.name)
            ))
        }
        _ => None,
    }
}

fn names(columns: &[&Column]) -> String {
    let shown: Vec<String> = columns.iter().take(5).map(|column| quoted(&column.name)).collect();
    shown.join(", ") + if columns.len() > shown.len() { " and more" } else { "" }
}

fn assemble(Headed { preamble, sheet, .. }: Headed, roles: &Roles, options: &ReadOptions) -> Parsed<Dataset> {
    let columns: Vec<&Column> = roles.channels.iter().map(|&at| &sheet.columns[at]).collect();
    if columns.is_empty() {
        return Err(fault!("it has no column of numbers beside its keys"));
    }
    let decimal = sheet.decimal(&columns, options.decimal)?;
    let channel = |column: &&Column| {
        let values = sheet.numbers(column, decimal, "leave the cell empty")?;
        Ok(Channel { column: column.index, style: Style::of(&column.distinct, &values, decimal), values })
    };
    let channels = columns.iter().map(channel).collect::<Parsed<Vec<_>>>()?;
    let mut modes =
        roles.keys.iter().map(|key| Mode::new(&sheet, key, options)).collect::<Parsed<Vec<_>>>()?;
    let mut notes: Vec<String> = modes.iter_mut().flat_map(|mode| std::mem::take(&mut mode.notes)).collect();
    if let [time] = &mut modes[..]
        && time.is_time
        && !options.average_duplicates
        && let Some(row) = time.part_repeats()
    {
        let (line, label) = (sheet.lines[row], quoted(&time.key.labels[time.slices[row]]));
        notes.push(format!("line {line}: {label} is repeated; such rows were kept apart, and --average-duplicates would merge them"));
    }
    let [empty, mixed] = roles.passed_over(&sheet);
    notes.extend(
        (!empty.is_empty())
            .then(|| format!("there is no value to go on in {}, which stays as it is", names(&empty))),
    );
    notes.extend(
        (!mixed.is_empty())
            .then(|| format!("there is more text than numbers in {}, which stays as it is", names(&mixed))),
    );

    let mut keys: Vec<Key> = modes.iter().map(|mode| mode.key.clone()).collect();
    keys.extend(modes.is_empty().then(|| Key::numbered("row", sheet.lines.len())));
    let growth = keys.iter().map(|key| key.labels.len() as f64).product::<f64>() / sheet.lines.len() as f64;
    if growth > MAX_GROWTH {
        return Err(fault!(
            "its keys have {growth:.0} combinations for each row; name others with --keys, or pass --layout long"
        ));
    }
    keys.push(Key {
        name: "channel".to_owned(),
        labels: columns.iter().map(|column| column.name.clone()).collect(),
    });
    let table = Table {
        delimiter: sheet.delimiter,
        decimal_comma: decimal == Decimal::Comma,
        is_wide: true,
        ..Table::new(keys, "value")
    };
    let place = |row: usize| match modes[..] {
        [] => row,
        _ => modes.iter().fold(0, |place, mode| place * mode.cells.len() + mode.slices[row]),
    };
    let places: Vec<usize> = (0..sheet.lines.len()).map(place).collect();
    let tensor = tensor(&sheet, &channels, &places, &table.shape(), options)?;
    let source = Wide::new(preamble, sheet, channels, &modes, &places);
    notes.extend(
        (source.added_rows() > 0)
            .then(|| format!("{} rows are absent, and were added as gaps", source.added_rows())),
    );
    Ok(Dataset::new(
        Values::Dense(tensor),
        Metadata { table: Some(table), wide: vec![Arc::new(source)], notes, ..Metadata::default() },
    ))
}

/// `places` has each row's offset among the combinations of keys.
fn tensor(
    sheet: &Sheet,
    channels: &[Channel],
    places: &[usize],
    shape: &[usize],
    options: &ReadOptions,
) -> Parsed<ArrayD<f64>> {
    memory::check_fits("the table's tensor", shape)?;
    let count = shape.iter().product::<usize>() / channels.len();
    let mut tensor = ndarray::Array2::from_elem((count, channels.len()), f64::NAN);
    let mut is_taken = vec![false; count];
    let has_repeats = places.iter().any(|&place| std::mem::replace(&mut is_taken[place], true));
    for (channel, mut out) in channels.iter().zip(tensor.columns_mut()) {
        let values = sheet.columns[channel.column].cells.iter().map(|&cell| channel.values[cell as usize]);
        if has_repeats {
            let lines =
                Lines { indices: places.to_vec(), values: values.collect(), numbers: sheet.lines.clone() };
            let merged = lines.into_sparse(vec![count], options)?;
            merged.coordinates.iter().zip(merged.values).for_each(|(&place, value)| out[place] = value);
        } else {
            places.iter().zip(values).for_each(|(&place, value)| out[place] = value);
        }
    }
    Ok(tensor.into_shape_with_order(shape)?)
}
