//! Where a wide table's data begins, and what its columns are called.

use csv::StringRecord;

use crate::Decimal;
use crate::error::{Parsed, fault};
use crate::table::dates;
use crate::table::numbers::{self, is_missing, is_number};
use crate::table::rows::{Rows, SAMPLE, clean, filled_width, is_comment, most_common};
use crate::table::sheet::Sheet;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Missing,
    Number,
    Date,
    Text,
}

impl Kind {
    pub(super) fn of(cell: &str) -> Self {
        match cell {
            _ if is_missing(cell) => Self::Missing,
            _ if is_number(cell) => Self::Number,
            _ if dates::ORDERS.iter().any(|&order| dates::parse(cell, order).is_some())
                || dates::resembles_one(cell) =>
            {
                Self::Date
            }
            _ => Self::Text,
        }
    }

    /// That of most of the cells that are not missing.
    pub(super) fn of_most<'a>(cells: impl Iterator<Item = &'a str>) -> Self {
        let kinds: Vec<Self> = cells.map(Self::of).filter(|&kind| kind != Self::Missing).collect();
        let is_most = |kind: &Self| 2 * kinds.iter().filter(|&own| own == kind).count() >= kinds.len();
        if kinds.is_empty() {
            Self::Missing
        } else {
            [Self::Number, Self::Date].into_iter().find(is_most).unwrap_or(Self::Text)
        }
    }
}

pub(super) struct Headed {
    /// The rows above the data: titles, the header, units.
    pub(super) preamble: Vec<Vec<String>>,
    pub(super) has_header: bool,
    pub(super) sheet: Sheet,
}

/// The steps between these cells, if all are numbers and rise or fall throughout.
pub(super) fn steps<'a>(cells: impl Iterator<Item = &'a str>) -> Option<Vec<f64>> {
    let number = |cell| numbers::parse(cell, Decimal::Point).or_else(|| numbers::parse(cell, Decimal::Comma));
    let values: Vec<f64> = cells.map(number).collect::<Option<_>>()?;
    let steps: Vec<f64> = values.windows(2).map(|pair| pair[1] - pair[0]).collect();
    (steps.iter().all(|&step| step > 0.0) || steps.iter().all(|&step| step < 0.0)).then_some(steps)
}

fn is_evenly_spaced<'a>(cells: impl Iterator<Item = &'a str>) -> bool {
    steps(cells)
        .is_some_and(|steps| steps.len() > 1 && steps.iter().all(|step| (step / steps[0] - 1.0).abs() < 0.02))
}

/// Whether a row of numbers names the columns, as wavelengths or years do. `below` has the rows under it.
fn is_numeric_header(row: &[&str], below: &[Vec<&str>], first_kind: Kind) -> bool {
    let (Some((&corner, names)), Some(next)) = (row.split_first(), below.first()) else { return false };
    let (names, first_column) =
        (|| names.iter().copied(), || below.iter().filter_map(|row| row.first().copied()));
    let is_unlike_next = is_evenly_spaced(names()) && !is_evenly_spaced(next.iter().copied().skip(1));
    match (Kind::of(corner), first_kind) {
        // A bare matrix may open with a gap.
        (Kind::Missing, Kind::Number) => {
            steps(first_column()).is_some() && steps(names()).is_some() || is_unlike_next
        }
        (Kind::Number, Kind::Number) => is_unlike_next && is_evenly_spaced(first_column()),
        (Kind::Text, Kind::Text) => is_unlike_next,
        (own, _) => own != first_kind && names().all(|name| !name.is_empty()),
    }
}

/// Takes in at most `limit` rows of data.
pub(super) fn parse(rows: &Rows, limit: usize) -> Parsed<Headed> {
    let records: Vec<StringRecord> = rows.iter().take(SAMPLE).map(|row| Ok(row?.1)).collect::<Parsed<_>>()?;
    let sample: Vec<Vec<&str>> = records.iter().map(|record| record.iter().map(clean).collect()).collect();
    let body = sample.len() / 2;
    let (width, _) = most_common(sample[body..].iter().map(Vec::len));
    let kinds: Vec<Kind> = (0..width)
        .map(|at| Kind::of_most(sample[body..].iter().filter_map(|row| row.get(at).copied())))
        .collect();
    let typed = kinds.iter().filter(|&&kind| matches!(kind, Kind::Number | Kind::Date)).count();
    // In the columns of numbers or dates: the cells that are such, and those that are something else.
    let tally = |row: &[&str]| {
        let cells = row.iter().map(|cell| Kind::of(cell)).zip(&kinds);
        let cells =
            cells.filter(|&(own, kind)| own != Kind::Missing && matches!(kind, Kind::Number | Kind::Date));
        cells.fold((0, 0), |(like, unlike), (own, &kind)| {
            (like + usize::from(own == kind), unlike + usize::from(own != kind))
        })
    };
    let is_data = |at: &usize| {
        let (like, unlike) = tally(&sample[*at]);
        like > unlike && sample[*at].len() >= width && !is_comment(&records[*at])
    };
    let used = records[body..].iter().map(filled_width).max().unwrap_or(0);
    let could_head = |at: &usize| {
        filled_width(&records[*at]) + 1 >= used && !sample[*at][0].to_lowercase().starts_with("sep=")
    };
    let mismatches = |at: usize| {
        // R leaves out the name of the column of row labels.
        let shift = usize::from(sample[at].len() + 1 == width);
        let (like, unlike) = tally(&[&vec![""; shift], &sample[at][..]].concat());
        if unlike >= like && 2 * unlike >= typed { unlike } else { 0 }
    };
    let named = (0..=body.min(sample.len().saturating_sub(1)))
        .filter(|at| *at < sample.len() && could_head(at) && mismatches(*at) > 0);
    // Of a header and a row of units, the first; but a title with as many words has fewer cells.
    let named = named.rev().max_by_key(|&at| {
        sample[at].iter().filter(|cell| !cell.is_empty()).count().min(used.saturating_sub(1).max(2))
    });
    let numeric = || {
        let at =
            (0..sample.len()).find(|at| filled_width(&records[*at]) >= used && !is_comment(&records[*at]))?;
        let is_first = !(0..at).any(|earlier| {
            is_data(&earlier)
                && tally(&sample[earlier]).1 == 0
                && sample[earlier].len() > 2
                && filled_width(&records[earlier]) > 2
        });
        (is_first && is_numeric_header(&sample[at], &sample[at + 1..], *kinds.first()?)).then_some(at)
    };
    let header = named.or_else(numeric);
    let is_blank_data = |at: &usize| {
        header.is_some()
            && !kinds.contains(&Kind::Date)
            && tally(&sample[*at]) == (0, 0)
            && sample[*at].len() >= width
    };
    let start = (header.map_or(0, |at| at + 1)..sample.len()).find(|at| is_data(at) || is_blank_data(at));
    let start = start.ok_or_else(|| fault!("it has no rows of numbers"))?;

    let mut preamble: Vec<Vec<String>> =
        sample[..start].iter().map(|row| row.iter().map(|&cell| cell.to_owned()).collect()).collect();
    let names: Vec<&str> = match header {
        Some(at) if sample[at].len() + 1 == width && used == width => {
            preamble[at].insert(0, String::new());
            [&[""], &sample[at][..]].concat()
        }
        Some(at) => sample[at].clone(),
        None => Vec::new(),
    };
    let name = |at: usize| {
        if header.is_some() {
            names.get(at).copied().unwrap_or("").to_owned()
        } else {
            format!("column_{}", at + 1)
        }
    };
    let width = header.map_or(width, |at| width.max(filled_width(&records[at])));
    let mut sheet = Sheet::with_names((0..width).map(name), rows.delimiter);
    sheet.fill(rows.iter().skip(start).take(limit), &names)?;
    Ok(Headed { preamble, has_header: header.is_some(), sheet })
}
