//! A table's cells by column, and finding the header of a long one.

use std::collections::HashMap;

use csv::StringRecord;

use super::dates;
use super::numbers::{self, is_missing, is_number};
use super::rows::{Rows, SAMPLE, clean, filled_width, is_comment, most_common};
use crate::Decimal;
use crate::error::{Parsed, fault, quoted};

#[derive(Debug, Default, PartialEq)]
pub(super) struct Column {
    pub(super) name: String,
    /// Its place in the file, from 0.
    pub(super) index: usize,
    /// Each different cell once, in the order met.
    pub(super) distinct: Vec<String>,
    /// Each row's cell, as a place in `distinct`.
    pub(super) cells: Vec<u32>,
}

impl Column {
    pub(super) fn cell(&self, row: usize) -> &str {
        &self.distinct[self.cells[row] as usize]
    }

    /// Adds a row. `places` has the place of each cell that it knows to be there already.
    pub(super) fn push(&mut self, cell: &str, places: &mut HashMap<String, u32>) {
        let place = places.get(cell).copied().unwrap_or_else(|| {
            places.insert(cell.to_owned(), self.distinct.len() as u32);
            self.distinct.push(cell.to_owned());
            self.distinct.len() as u32 - 1
        });
        self.cells.push(place);
    }

    /// Whether a word of its name is one of these.
    pub(super) fn has_word(&self, words: &[&str]) -> bool {
        self.name
            .to_lowercase()
            .split(|letter: char| !letter.is_alphanumeric())
            .any(|word| words.contains(&word))
    }

    pub(super) fn is_called(&self, name: &str) -> bool {
        self.name.to_lowercase() == name.trim().to_lowercase()
    }
}

#[derive(Debug, PartialEq)]
pub(super) struct Sheet {
    pub(super) columns: Vec<Column>,
    /// Each row's line number.
    pub(super) lines: Vec<u32>,
    pub(super) delimiter: u8,
}

impl Sheet {
    /// A table with a value column: the first row is a header unless it ends as the rows of data do.
    pub(super) fn parse(rows: &Rows, notes: &mut Vec<String>) -> Parsed<Self> {
        let ends_in_name =
            |first: &[&str]| first.last().is_some_and(|last| !is_number(last) && !is_missing(last));
        let sheet = Self::parse_with(rows, ends_in_name)?;
        if !sheet.opens_with_names() {
            return Ok(sheet);
        }
        notes.push(format!("line {} was taken as the header, though it ends in a number; if it is data, add a header above it", sheet.lines[0]));
        Self::parse_with(rows, |_| true)
    }

    /// Whether a first row that was taken for data is a header whose last name is a whole number, such as a year or pandas' 0.
    fn opens_with_names(&self) -> bool {
        let Some((values, keys @ [_, ..])) =
            self.columns.split_last().filter(|(last, _)| last.name.starts_with("column_"))
        else {
            return false;
        };
        let is_ordered = |cell: &String| is_number(cell) || dates::is_date(cell);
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
    pub(super) fn parse_keys(rows: &Rows, names: &[&str]) -> Parsed<Self> {
        Self::parse_with(rows, |first| {
            first.iter().any(|cell| {
                if names.is_empty() {
                    !is_number(cell)
                } else {
                    names.iter().any(|name| name.eq_ignore_ascii_case(cell))
                }
            })
        })
    }

    fn parse_with(rows: &Rows, is_header: impl Fn(&[&str]) -> bool) -> Parsed<Self> {
        let sample: Vec<_> = rows.iter().take(SAMPLE).collect::<Parsed<_>>()?;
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
        let mut sheet = Self::with_names((0..width).map(name), rows.delimiter);
        sheet.fill(
            rows.iter().skip(if has_header { top + 1 } else { 0 }),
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

    /// With no rows yet.
    pub(super) fn with_names(names: impl Iterator<Item = String>, delimiter: u8) -> Self {
        let columns =
            names.enumerate().map(|(index, name)| Column { name, index, ..Column::default() }).collect();
        Self { columns, lines: Vec::new(), delimiter }
    }

    /// Takes in the rows, but for comments and repeats of the header.
    pub(super) fn fill(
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
                column.push(cell, places);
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

    /// The decimal mark of these columns together, unless it is given.
    pub(super) fn decimal(&self, columns: &[&Column], given: Option<Decimal>) -> Parsed<Decimal> {
        let cells = || columns.iter().flat_map(|column| &column.distinct);
        given.map_or_else(|| numbers::find_decimal(cells(), self.delimiter), Ok).map_err(|place| {
            let mut places = columns
                .iter()
                .flat_map(|column| (0..column.distinct.len()).map(move |place| (column, place)));
            let cell = places.nth(place).map_or(String::new(), |(column, place)| self.locate(column, place));
            fault!(
                "{cell} may have a decimal mark or a thousands mark; pass --decimal point or --decimal comma"
            )
        })
    }

    /// The value of each of a column's distinct cells. `way_out` is for a cell that is no number.
    pub(super) fn numbers(&self, column: &Column, decimal: Decimal, way_out: &str) -> Parsed<Vec<f64>> {
        let value = |(place, cell): (usize, &String)| match numbers::parse(cell, decimal) {
            _ if is_missing(cell) => Ok(f64::NAN),
            Some(value) if value.is_finite() => Ok(value),
            Some(_) => Err(fault!(
                "{} is infinite; leave the cell empty to mark it as missing",
                self.locate(column, place)
            )),
            None => Err(fault!(
                "{} is not a number like the others; correct it, or {way_out}",
                self.locate(column, place)
            )),
        };
        column.distinct.iter().enumerate().map(value).collect()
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
