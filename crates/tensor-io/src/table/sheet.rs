//! Finding the delimiter, the header and the cells of a table.

use std::collections::HashMap;

use csv::{ReaderBuilder, StringRecord};

use super::dates;
use super::numbers::{is_missing, is_number};
use super::write::unguard;
use crate::DateOrder;
use crate::error::{Parsed, fault, quoted};

/// On a tie the earlier wins: commas also turn up inside numbers.
const DELIMITERS: [u8; 4] = *b"\t;|,";
/// Rows looked at to find the delimiter and the header.
const SAMPLE: usize = 200;

pub(super) struct Column {
    pub(super) name: String,
    /// Each different cell once, in the order met.
    pub(super) distinct: Vec<String>,
    /// Each row's cell, as a place in `distinct`.
    pub(super) cells: Vec<u32>,
}

impl Column {
    pub(super) fn is_called(&self, name: &str) -> bool {
        self.name.to_lowercase() == name.trim().to_lowercase()
    }
}

pub(super) struct Sheet {
    pub(super) columns: Vec<Column>,
    /// Each row's line number.
    pub(super) lines: Vec<u32>,
    pub(super) delimiter: u8,
}

fn clean(cell: &str) -> &str {
    let cell =
        cell.trim_matches(|letter: char| letter.is_whitespace() || matches!(letter, '\u{feff}' | '\u{200b}'));
    // Quotes after a space are left to us, and so is the ="…" that spreadsheets use to keep text.
    let inside =
        cell.strip_prefix('=').unwrap_or(cell).strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    unguard(inside.unwrap_or(cell))
}

/// The rows that have any content, with their line numbers.
fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Parsed<(u32, StringRecord)>> {
    let reader = ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let numbered = reader.into_records().map(move |record| {
        let record = record?;
        // A record's position is where the reader began, before any blank lines that it skipped.
        let (line, byte) = record.position().map_or((0, 0), |position| (position.line(), position.byte()));
        Ok((
            line as u32 + text.bytes().skip(byte as usize).take_while(|&byte| byte == b'\n').count() as u32,
            record,
        ))
    });
    numbered.filter(|row| !row.as_ref().is_ok_and(|(_, record)| filled_width(record) == 0))
}

/// The number of cells up to the last one with content.
fn filled_width(record: &StringRecord) -> usize {
    record
        .iter()
        .enumerate()
        .filter(|(_, cell)| !clean(cell).is_empty())
        .last()
        .map_or(0, |(index, _)| index + 1)
}

fn is_comment(record: &StringRecord) -> bool {
    record.get(0).is_some_and(|cell| cell.starts_with('#') || cell.to_lowercase().starts_with("sep="))
}

/// The most common value, the larger on a tie, and how often it occurs.
fn most_common(values: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut counts = HashMap::new();
    values.for_each(|value| *counts.entry(value).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(value, count)| (count, value)).unwrap_or((0, 0))
}

fn find_delimiter(text: &str) -> u8 {
    let agreement = |delimiter: &u8| {
        let (width, count) = most_common(
            rows(text, *delimiter)
                .take(SAMPLE)
                .flatten()
                .map(|(_, record)| record.len())
                .filter(|&width| width > 1),
        );
        (count, width > 2)
    };
    DELIMITERS.into_iter().rev().max_by_key(agreement).unwrap_or(b',')
}

impl Sheet {
    /// A table with a value column: the first row is a header unless it ends as the rows of data do.
    pub(super) fn parse(text: &str, notes: &mut Vec<String>) -> Parsed<Self> {
        let ends_in_name =
            |first: &[&str]| first.last().is_some_and(|last| !is_number(last) && !is_missing(last));
        let sheet = Self::parse_with(text, ends_in_name)?;
        if !sheet.opens_with_names() {
            return Ok(sheet);
        }
        notes.push(format!("line {} was taken as the header, though it ends in a number; if it is data, add a header above it", sheet.lines[0]));
        Self::parse_with(text, |_| true)
    }

    /// Whether a first row that was taken for data is a header whose last name is a whole number, such as a year or pandas' 0.
    fn opens_with_names(&self) -> bool {
        let Some((values, keys @ [_, ..])) =
            self.columns.split_last().filter(|(last, _)| last.name.starts_with("column_"))
        else {
            return false;
        };
        let is_ordered = |cell: &String| {
            is_number(cell)
                || [DateOrder::DayFirst, DateOrder::MonthFirst]
                    .iter()
                    .any(|&order| dates::parse(cell, order).is_some())
        };
        let opens_with_name = |key: &Column| {
            !is_ordered(&key.distinct[0]) && key.cells.len() > 2 && !key.cells[1..].contains(&0)
        };
        let heads_numbers = |key: &Column| key.distinct[1..].iter().all(is_ordered);
        let repeats = |key: &Column| 2 * (key.distinct.len() - 1) < key.cells.len();
        let is_usual_name =
            values.distinct[0].parse::<u16>().is_ok_and(|name| matches!(name, 0 | 1900..=2100));
        keys.iter().all(opens_with_name)
            && (keys.iter().any(heads_numbers) || is_usual_name && keys.iter().all(repeats))
    }

    /// A table of keys alone: the first row is a header if it has one of these names, or no numbers where none are known.
    pub(super) fn parse_keys(text: &str, names: &[&str]) -> Parsed<Self> {
        Self::parse_with(text, |first| {
            first.iter().any(|cell| {
                if names.is_empty() {
                    !is_number(cell)
                } else {
                    names.iter().any(|name| name.eq_ignore_ascii_case(cell))
                }
            })
        })
    }

    fn parse_with(text: &str, is_header: impl Fn(&[&str]) -> bool) -> Parsed<Self> {
        let delimiter = find_delimiter(text);
        let sample: Vec<_> = rows(text, delimiter).take(SAMPLE).collect::<Parsed<_>>()?;
        let (width, _) = most_common(sample.iter().map(|(_, record)| filled_width(record)));
        // Titles and notes above the table are narrower than it. Rows with no value are too, so the header may be wider.
        let is_top = |record: &StringRecord| {
            filled_width(record) >= width
                && !(is_comment(record) && record.len() != sample[sample.len() - 1].1.len())
        };
        let mut top = sample
            .iter()
            .position(|(_, record)| is_top(record))
            .ok_or_else(|| fault!("it holds no table"))?;
        let cells_of = |row: usize| {
            sample[row].1.iter().take(filled_width(&sample[row].1)).map(clean).collect::<Vec<_>>()
        };
        let is_wider_header = |row: usize| {
            row < sample.len() && cells_of(row).len() > cells_of(row - 1).len() && is_header(&cells_of(row))
        };
        while is_wider_header(top + 1) {
            top += 1;
        }
        let first = cells_of(top);
        let has_header = is_header(&first);
        let width = if has_header {
            first.len()
        } else {
            sample.iter().map(|(_, record)| filled_width(record)).max().unwrap_or(0)
        };
        let name =
            |index: usize| if has_header { first[index].to_owned() } else { format!("column_{}", index + 1) };
        let columns = (0..width)
            .map(|index| Column { name: name(index), distinct: Vec::new(), cells: Vec::new() })
            .collect();
        let mut sheet = Self { columns, lines: Vec::new(), delimiter };
        sheet.fill(
            rows(text, delimiter).skip(if has_header { top + 1 } else { 0 }),
            if has_header { &first } else { &[] },
        )?;
        // A column with no name is empty, or holds the row numbers that pandas and R add.
        sheet.columns.retain(|column| {
            !column.name.is_empty()
                && !column.name.starts_with("Unnamed: ")
                && (has_header || column.distinct != [""])
        });
        Ok(sheet)
    }

    fn fill(
        &mut self,
        rows: impl Iterator<Item = Parsed<(u32, StringRecord)>>,
        header: &[&str],
    ) -> Parsed<()> {
        let mut places: Vec<HashMap<String, u32>> = vec![HashMap::new(); self.columns.len()];
        for row in rows {
            let (line, record) = row?;
            let repeats_header =
                !header.is_empty() && record.iter().map(clean).take(header.len()).eq(header.iter().copied());
            if repeats_header || (is_comment(&record) && record.len() < self.columns.len()) {
                continue;
            }
            if filled_width(&record) > self.columns.len() || record.len() < self.columns.len() {
                let start =
                    record.iter().take(4).collect::<Vec<_>>().join(&char::from(self.delimiter).to_string());
                return Err(fault!(
                    "line {line} ({}) has {} cells, and the table has {} columns; it may be a note, or truncated",
                    quoted(&start),
                    record.len(),
                    self.columns.len()
                ));
            }
            for ((column, places), cell) in
                self.columns.iter_mut().zip(&mut places).zip(record.iter().map(clean))
            {
                let place = places.get(cell).copied().unwrap_or_else(|| {
                    places.insert(cell.to_owned(), column.distinct.len() as u32);
                    column.distinct.push(cell.to_owned());
                    column.distinct.len() as u32 - 1
                });
                column.cells.push(place);
            }
            self.lines.push(line);
        }
        if self.lines.is_empty() { Err(fault!("it has no rows of data")) } else { Ok(()) }
    }

    pub(super) fn column(&self, name: &str) -> Parsed<&Column> {
        let found = self
            .columns
            .iter()
            .find(|column| column.name == name)
            .or_else(|| self.columns.iter().find(|column| column.is_called(name)));
        found.ok_or_else(|| {
            fault!(
                "it has no column {}; it has {}",
                quoted(name),
                self.columns
                    .iter()
                    .take(40)
                    .map(|column| quoted(&column.name))
                    .collect::<Vec<_>>()
                    .join(", ")
            )
        })
    }

    /// The start of a message about the first row that has the cell at this place of `distinct`.
    pub(super) fn locate(&self, column: &Column, place: usize) -> String {
        let line = column
            .cells
            .iter()
            .position(|&cell| cell as usize == place)
            .map_or(String::new(), |row| format!("line {}: ", self.lines[row]));
        format!("{line}{} in the column {}", quoted(&column.distinct[place]), quoted(&column.name))
    }
}
