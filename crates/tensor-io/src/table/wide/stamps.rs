//! Timestamps that lie in one column or in several.

use std::collections::HashMap;

use super::header::Kind;
use crate::table::dates;
use crate::table::sheet::{Column, Sheet};

/// The names of a timestamp's parts, from the largest.
const PARTS: [&[&str]; 6] = [
    &["year", "yyyy", "yr"],
    &["month", "mo", "mm"],
    &["day", "dy", "dd"],
    &["hour", "hr", "hh"],
    &["minute", "min", "mm"],
    &["second", "sec", "ss"],
];
const HOUR: usize = 3;

fn is_part(column: &Column, part: usize) -> bool {
    PARTS.get(part).is_some_and(|names| names.iter().any(|name| column.is_called(name)))
}

/// A time of day, which some write as 18.00.00.
fn is_clock(cell: &str) -> bool {
    (cell.contains(':') || cell.matches('.').count() == 2 || cell.to_lowercase().ends_with('m'))
        && dates::parse_local(&with_colons(cell), crate::DateOrder::DayFirst)
            .is_some_and(|(seconds, _)| seconds <= 2.0 * dates::DAY)
}

fn with_colons(clock: &str) -> String {
    if clock.contains(':') || clock.ends_with('.') { clock.to_owned() } else { clock.replace('.', ":") }
}

/// The first timestamp, date and time, or year and month and so on. Empty if there is none.
pub(super) fn find_columns(sheet: &Sheet, kinds: &[Kind]) -> Vec<usize> {
    let columns = &sheet.columns;
    let parts_from = |first: usize, part: usize| {
        (first..columns.len())
            .zip(part..)
            .take_while(|&(at, part)| is_part(&columns[at], part))
            .map(|(at, _)| at)
            .collect::<Vec<_>>()
    };
    let starting_at = |first: usize| {
        let date = match parts_from(first, 0) {
            parts if parts.len() > 1 => parts,
            _ if kinds[first] == Kind::Date
                && columns[first]
                    .distinct
                    .iter()
                    .any(|cell| cell.contains(|letter: char| letter.is_ascii_digit())) =>
            {
                vec![first]
            }
            _ => return None,
        };
        let (next, sample) = (first + date.len(), &columns[first].distinct[0]);
        if is_clock(sample)
            && kinds.get(next) == Some(&Kind::Date)
            && !columns[next].distinct[0].contains(':')
        {
            return Some(vec![next, first]);
        }
        let clock = match columns.get(next) {
            _ if date.len() > HOUR || date.len() == 2 || sample.contains(':') => Vec::new(),
            Some(column) if kinds[next] != Kind::Number && is_clock(&column.distinct[0]) => vec![next],
            _ => parts_from(next, HOUR),
        };
        Some([date, clock].concat())
    };
    (0..columns.len()).find_map(starting_at).unwrap_or_default()
}

/// One text for the cells that [`find_columns`] found.
pub(super) fn compose(cells: &[&str]) -> String {
    let is_in_parts = cells.len() > 1 && cells[0].parse::<u16>().is_ok();
    let (date, clock) = cells.split_at(if is_in_parts { cells.len().min(HOUR) } else { 1 });
    let joined = |parts: &[&str], mark: &str| {
        parts.iter().map(|part| format!("{part:0>2}")).collect::<Vec<_>>().join(mark)
    };
    let date = if is_in_parts { joined(date, "-") } else { date.concat() };
    match clock {
        [] => date,
        [hour] if hour.parse::<u8>().is_ok() => format!("{date} {hour:0>2}:00"),
        [clock] => format!("{date} {}", with_colons(clock)),
        parts => format!("{date} {}", joined(parts, ":")),
    }
}

/// The composed timestamps, as a column.
pub(super) fn column(sheet: &Sheet, parts: &[usize]) -> Column {
    let names: Vec<&str> = parts.iter().map(|&at| sheet.columns[at].name.as_str()).collect();
    let (mut column, mut places) =
        (Column { name: names.join(" "), index: parts[0], ..Column::default() }, HashMap::new());
    for row in 0..sheet.lines.len() {
        let cells: Vec<&str> = parts.iter().map(|&at| sheet.columns[at].cell(row)).collect();
        column.push(&compose(&cells), &mut places);
    }
    column
}
