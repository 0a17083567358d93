//! From a wide table's key columns to the modes of its tensor.

use super::regular::{self, Axis as Regularity};
use super::roles::RowKey;
use super::spelling::Spelling;
use super::stamps;
use super::style::Style;
use crate::error::{Parsed, fault, quoted};
use crate::table::keys::Axis;
use crate::table::labels::Key;
use crate::table::sheet::{Column, Sheet};
use crate::table::{dates, numbers};
use crate::{DateOrder, Decimal, ReadOptions};

/// Words in the name of a column of numbers that count time.
const TIME_WORDS: [&str; 14] = [
    "time",
    "t",
    "timestamp",
    "epoch",
    "year",
    "day",
    "week",
    "hour",
    "minute",
    "second",
    "seconds",
    "sec",
    "step",
    "frame",
];

pub(super) struct Mode {
    pub(super) key: Key,
    /// The key's columns, and for each slice what they read.
    pub(super) columns: Vec<usize>,
    pub(super) cells: Vec<Vec<String>>,
    /// Each row's slice.
    pub(super) slices: Vec<usize>,
    /// The number of slices that no row has.
    pub(super) absent: usize,
    pub(super) is_time: bool,
    pub(super) notes: Vec<String>,
}

/// A slice that no row has: the slice that it follows, and its cells.
type Absent = (usize, Vec<String>);

impl Mode {
    pub(super) fn new(sheet: &Sheet, key: &RowKey, options: &ReadOptions) -> Parsed<Self> {
        let (columns, stamps) = (key.columns().to_vec(), stamps::column(sheet, key.columns()));
        let axis = Axis::new(&stamps, sheet, options)?;
        if axis.is_text
            && matches!(key, RowKey::Time(_))
            && let Some(odd) = odd_date(&stamps)
        {
            return Err(fault!(
                "{} is not a date like the others; correct or remove that row",
                sheet.locate(&stamps, odd)
            ));
        }
        // Labels of text have no order but the file's.
        let is_as_listed = axis.is_text && axis.labels.len() == stamps.distinct.len();
        let slice = |&cell: &u32| if is_as_listed { cell as usize } else { axis.positions[cell as usize] };
        let slices: Vec<usize> = stamps.cells.iter().map(slice).collect();
        let mut first_rows = vec![0; axis.labels.len()];
        slices.iter().enumerate().rev().for_each(|(row, &slice)| first_rows[slice] = row);
        let cells = first_rows
            .iter()
            .map(|&row| columns.iter().map(|&at| sheet.columns[at].cell(row).to_owned()).collect())
            .collect();
        let name =
            Some(stamps.name.clone()).filter(|name| !name.is_empty()).unwrap_or_else(|| "row".to_owned());
        let labels = first_rows.iter().map(|&row| stamps.cell(row).to_owned()).collect();
        let is_time = !axis.is_text && (matches!(key, RowKey::Time(_)) || stamps.has_word(&TIME_WORDS));
        let notes = axis
            .notes
            .into_iter()
            .map(|note| note.replace("is ordered as text", "keeps the file's order"))
            .collect();
        let mut mode = Self { key: Key { name, labels }, columns, cells, slices, absent: 0, is_time, notes };
        if is_time {
            match mode.absent_numbers(sheet).or_else(|| mode.absent_dates(options)) {
                Some(Some(absent)) => mode.insert(absent),
                _ => mode.notes.push(format!("the steps of {} are uneven or far apart, so no row is added, and its rows count as evenly spaced", quoted(&mode.key.name))),
            }
        }
        Ok(mode)
    }

    /// None if the labels are no numbers, and `Some(None)` if they are irregular.
    fn absent_numbers(&self, sheet: &Sheet) -> Option<Option<Vec<Absent>>> {
        let labels = &self.key.labels;
        let decimal = numbers::find_decimal(labels, sheet.delimiter).unwrap_or(Decimal::Point);
        let values: Vec<f64> =
            labels.iter().map(|label| numbers::parse(label, decimal)).collect::<Option<_>>()?;
        // Dates such as 20240131 jump at each month's end.
        let as_date = |label: &String| {
            chrono::NaiveDate::parse_from_str(label.get(..8).unwrap_or(""), "%Y%m%d")
                .is_ok_and(|date| (1850..2100).contains(&chrono::Datelike::year(&date)))
        };
        if labels.iter().all(as_date) {
            return Some(Some(Vec::new()));
        }
        let Regularity::Regular(absent) = regular::of_numbers(&values) else { return Some(None) };
        let style = Style::as_typed(labels, decimal);
        Some(Some(
            absent
                .into_iter()
                .map(|value| (values.partition_point(|&own| own < value) - 1, vec![style.write(value).0]))
                .collect(),
        ))
    }

    /// Of the readings of day and month that give this order, takes the one with the fewest absent times.
    fn absent_dates(&self, options: &ReadOptions) -> Option<Option<Vec<Absent>>> {
        let reading = |order: DateOrder| {
            let (local, offsets): (Vec<f64>, Vec<f64>) = self
                .key
                .labels
                .iter()
                .map(|label| dates::parse_local(label, order))
                .collect::<Option<_>>()?;
            let moments: Vec<f64> =
                local.iter().zip(&offsets).map(|(local, offset)| local - offset).collect();
            match regular::of_moments(&moments, &offsets) {
                Regularity::Regular(absent) if moments.is_sorted() => Some((order, moments, offsets, absent)),
                _ => None,
            }
        };
        let orders = options.date_order.map_or(dates::ORDERS.to_vec(), |order| vec![order]);
        let (order, moments, offsets, absent) =
            orders.into_iter().filter_map(reading).min_by_key(|reading| reading.3.len())?;
        if absent.is_empty() {
            return Some(Some(Vec::new()));
        }
        let times: Vec<_> = moments
            .iter()
            .zip(&offsets)
            .map(|(moment, offset)| dates::calendar(moment + offset))
            .collect::<Option<_>>()?;
        let learn = |part: usize| {
            Spelling::learn(
                &self
                    .cells
                    .iter()
                    .map(|cells| cells[part].as_str())
                    .zip(times.iter().copied())
                    .collect::<Vec<_>>(),
            )
        };
        let spellings: Vec<Spelling> = (0..self.columns.len()).map(learn).collect();
        let spell = |moment: f64| {
            let before = moments.partition_point(|&own| own < moment).checked_sub(1)?;
            let time = dates::calendar(moment + offsets[before])?;
            let cells: Vec<String> = spellings
                .iter()
                .zip(&self.cells[before])
                .map(|(spelling, near)| spelling.spell(time, near))
                .collect();
            let read = dates::parse(&compose(&cells), order)?;
            let next = moments.get(before + 1).copied().unwrap_or(f64::INFINITY);
            ((read - moment).abs() < 0.5 * (moment - moments[before]).min(next - moment))
                .then_some((before, cells))
        };
        Some(absent.into_iter().map(spell).collect())
    }

    fn insert(&mut self, absent: Vec<Absent>) {
        let moved: Vec<usize> = (0..self.cells.len())
            .map(|slice| slice + absent.partition_point(|(after, _)| *after < slice))
            .collect();
        self.slices.iter_mut().for_each(|slice| *slice = moved[*slice]);
        self.absent = absent.len();
        let mut all: Vec<_> = self.cells.drain(..).enumerate().chain(absent).collect();
        all.sort_by_key(|(slice, _)| *slice);
        self.cells = all.into_iter().map(|(_, cells)| cells).collect();
        self.key.labels = self.cells.iter().map(|cells| compose(cells)).collect();
    }

    /// Gives each row whose time an earlier row has a slice of its own, right after that one's. Returns such a row.
    pub(super) fn part_repeats(&mut self) -> Option<usize> {
        let mut seen = vec![false; self.cells.len()];
        let mut repeats: Vec<usize> = (0..self.slices.len())
            .filter(|&row| std::mem::replace(&mut seen[self.slices[row]], true))
            .collect();
        let (first, absent) = (*repeats.first()?, self.absent);
        repeats.sort_by_key(|&row| self.slices[row]);
        let after: Vec<usize> = repeats.iter().map(|&row| self.slices[row]).collect();
        self.insert(after.iter().map(|&slice| (slice, self.cells[slice].clone())).collect());
        repeats
            .iter()
            .zip(after)
            .enumerate()
            .for_each(|(count, (&row, slice))| self.slices[row] = slice + count + 1);
        self.absent = absent;
        Some(first)
    }
}

fn compose(cells: &[String]) -> String {
    stamps::compose(&cells.iter().map(String::as_str).collect::<Vec<_>>())
}

/// The place of a cell that is no date, where most are.
fn odd_date(stamps: &Column) -> Option<usize> {
    let odd: Vec<usize> =
        (0..stamps.distinct.len()).filter(|&place| !dates::is_date(&stamps.distinct[place])).collect();
    odd.first().copied().filter(|_| 4 * odd.len() <= stamps.distinct.len())
}
