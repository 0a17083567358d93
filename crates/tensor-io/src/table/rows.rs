//! Splitting text into rows of cells.

use std::collections::HashMap;

use csv::{ReaderBuilder, StringRecord};

use crate::error::Parsed;

/// On a tie the earlier wins: commas also turn up inside numbers.
const DELIMITERS: [u8; 4] = *b"\t;|,";
/// Rows looked at to find the delimiter and the header.
pub(super) const SAMPLE: usize = 200;
/// A spreadsheet takes a cell that starts with one of these for a formula.
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

pub(super) struct Rows {
    pub(super) text: String,
    pub(super) delimiter: u8,
}

impl Rows {
    /// Finds the delimiter. Where there is none, runs of spaces part the cells.
    pub(super) fn new(text: String) -> Self {
        let mut rows = Self { text, delimiter: b',' };
        let mut agreement = |delimiter: u8| {
            rows.delimiter = delimiter;
            let widths = rows.iter().take(SAMPLE).flatten().map(|(_, record)| record.len());
            let (width, count) = most_common(widths.filter(|&width| width > 1));
            (count, width > 2, delimiter)
        };
        let best = DELIMITERS
            .map(&mut agreement)
            .into_iter()
            .rev()
            .max_by_key(|&(count, is_wide, _)| (count, is_wide));
        let (count, _, delimiter) = best.unwrap_or((0, false, b','));
        let is_spaced =
            |line: &&str| line.split_whitespace().filter(|word| word.parse::<f64>().is_ok()).count() > 1;
        if rows.text.lines().take(SAMPLE).filter(is_spaced).count() > 2 * count {
            let lines =
                rows.text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ") + "\n");
            return Self { text: lines.collect(), delimiter: b' ' };
        }
        Self { delimiter, ..rows }
    }

    /// The rows that have any content, with their line numbers.
    pub(super) fn iter(&self) -> impl Iterator<Item = Parsed<(u32, StringRecord)>> {
        let mut builder = ReaderBuilder::new();
        let reader = builder
            .delimiter(self.delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(self.text.as_bytes());
        let numbered = reader.into_records().map(move |record| {
            let record = record?;
            // A record's position is where the reader began, before any blank lines that it skipped.
            let (line, byte) =
                record.position().map_or((0, 0), |position| (position.line(), position.byte()));
            let skipped = self.text.bytes().skip(byte as usize).take_while(|&byte| byte == b'\n').count();
            Ok((line as u32 + skipped as u32, record))
        });
        numbered.filter(|row| {
            !row.as_ref().is_ok_and(|(_, record)| record.iter().all(|cell| clean(cell).is_empty()))
        })
    }
}

pub(super) fn clean(cell: &str) -> &str {
    let cell =
        cell.trim_matches(|letter: char| letter.is_whitespace() || matches!(letter, '\u{feff}' | '\u{200b}'));
    // Quotes after a space are left to us, and so is the ="…" that spreadsheets use to keep text.
    let inside =
        cell.strip_prefix('=').unwrap_or(cell).strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    let cell = inside.unwrap_or(cell);
    cell.strip_prefix('\'').filter(|rest| is_formula(rest)).unwrap_or(cell)
}

fn is_formula(cell: &str) -> bool {
    cell.trim_start_matches('\'').starts_with(FORMULA_STARTS)
}

/// Whether a spreadsheet would run this text, so that it needs an apostrophe in front. [`clean`] removes that.
pub(super) fn needs_guard(text: &str) -> bool {
    is_formula(text) && !text.replace(',', ".").parse::<f64>().is_ok_and(f64::is_finite)
}

/// The number of cells up to the last one with content.
pub(super) fn filled_width(record: &StringRecord) -> usize {
    record.len() - record.iter().rev().take_while(|cell| clean(cell).is_empty()).count()
}

pub(super) fn is_comment(record: &StringRecord) -> bool {
    record.get(0).is_some_and(|cell| {
        cell.starts_with('#') && !cell.starts_with("#N/A") || cell.to_lowercase().starts_with("sep=")
    })
}

/// The most common value, the larger on a tie, and how often it occurs.
pub(super) fn most_common(values: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut counts = HashMap::new();
    values.for_each(|value| *counts.entry(value).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(value, count)| (count, value)).unwrap_or((0, 0))
}
