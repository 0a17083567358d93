//! Which columns of a table are keys and which are channels, and whether that shows it to be wide.

use std::collections::HashMap;

use super::header::{Headed, Kind, steps};
use super::stamps;
use crate::error::Parsed;
use crate::table::numbers::{self, is_missing};
use crate::table::sheet::{Column, Sheet};
use crate::{Decimal, ReadOptions};

/// Words in the name of a column of numbers that are names.
const IDENTIFIERS: [&str; 15] = [
    "id", "index", "idx", "key", "code", "user", "item", "row", "col", "i", "j", "k", "mode", "unnamed",
    "filled",
];
/// Cells that are looked at to tell a column's kind.
const TASTE: usize = 400;
/// Clocks that go back an hour repeat a few times. Beyond this share of the rows, a key is lacking.
const REPEATS: f64 = 0.02;
/// Keys whose combinations outnumber the rows by this factor are no grid.
const SPARSE: f64 = 20.0;
/// Keys of a wide table have at least this share of their combinations in it.
const DENSE: f64 = 0.2;
/// In so few rows, a key seldom repeats either.
const FEW_ROWS: f64 = 8.0;
/// No one lists the entries of a tensor with more modes.
const MANY_KEYS: usize = 7;

/// What a column holds.
struct Profile {
    kind: Kind,
    missing_share: f64,
    has_fractions: bool,
    /// Whole numbers that rise by one from row to row, or that the column's name calls names.
    is_identifier: bool,
    is_ordered: bool,
}

impl Profile {
    fn of(column: &Column) -> Self {
        let stride = column.distinct.len().div_ceil(TASTE).max(1);
        let taste = || column.distinct.iter().step_by(stride).map(String::as_str);
        let is_gap: Vec<bool> = column.distinct.iter().map(|cell| is_missing(cell)).collect();
        let given: Vec<usize> =
            column.cells.iter().map(|&cell| cell as usize).filter(|&cell| !is_gap[cell]).collect();
        // An odd stride does not fall in step with rows that alternate.
        let kind = Kind::of_most(
            given.iter().step_by((given.len() / TASTE) | 1).map(|&cell| column.distinct[cell].as_str()),
        );
        let is_whole = |cell: &str| {
            is_missing(cell)
                || [Decimal::Point, Decimal::Comma]
                    .iter()
                    .filter_map(|&mark| numbers::parse(cell, mark))
                    .all(|value| value.fract() == 0.0)
        };
        let has_fractions = kind == Kind::Number && !taste().all(is_whole);
        let is_unique = column.distinct.len() == column.cells.len();
        let steps = (kind == Kind::Number && is_unique)
            .then(|| steps(column.distinct.iter().map(String::as_str)))
            .flatten();
        let counts =
            steps.as_ref().is_some_and(|steps| steps.len() > 1 && steps.iter().all(|&step| step == 1.0));
        Self {
            kind,
            missing_share: 1.0 - given.len() as f64 / column.cells.len() as f64,
            has_fractions,
            is_identifier: kind == Kind::Number
                && !has_fractions
                && (column.has_word(&IDENTIFIERS) || column.index == 0 && counts),
            is_ordered: steps.is_some(),
        }
    }
}

/// The columns that make one mode.
#[derive(Clone, PartialEq)]
pub(super) enum RowKey {
    /// A timestamp, or its parts.
    Time(Vec<usize>),
    Label(usize),
}

impl RowKey {
    pub(super) fn columns(&self) -> &[usize] {
        match self {
            Self::Time(columns) => columns,
            Self::Label(column) => std::slice::from_ref(column),
        }
    }
}

pub(super) struct Roles {
    /// None if the rows are told apart by their order alone.
    pub(super) keys: Vec<RowKey>,
    pub(super) channels: Vec<usize>,
    profiles: Vec<Profile>,
}

/// The number of different rows, if only these keys' columns count.
fn combinations(sheet: &Sheet, keys: &[RowKey]) -> usize {
    let mut groups = vec![0; sheet.lines.len()];
    let mut count = 1;
    for &column in keys.iter().flat_map(RowKey::columns) {
        let mut known = HashMap::new();
        for (group, &cell) in groups.iter_mut().zip(&sheet.columns[column].cells) {
            let next = known.len();
            *group = *known.entry((*group, cell)).or_insert(next);
        }
        count = known.len();
    }
    count
}

impl Roles {
    pub(super) fn find(Headed { sheet, has_header, .. }: &Headed, options: &ReadOptions) -> Parsed<Self> {
        let profiles: Vec<Profile> = sheet.columns.iter().map(Profile::of).collect();
        let time =
            stamps::find_columns(sheet, &profiles.iter().map(|profile| profile.kind).collect::<Vec<_>>());
        let mut keys = if options.keys.is_empty() {
            find_keys(sheet, &profiles, time, *has_header)
        } else {
            let named =
                options.keys.iter().map(|name| Ok(sheet.column(name)?.index)).collect::<Parsed<Vec<_>>>()?;
            let is_timed = !time.is_empty() && time.iter().all(|column| named.contains(column));
            let key = |&column: &usize| {
                if is_timed && time.contains(&column) {
                    RowKey::Time(time.clone())
                } else {
                    RowKey::Label(column)
                }
            };
            named.iter().map(key).collect()
        };
        keys.dedup();
        let is_channel = |&at: &usize| {
            let (profile, name) = (&profiles[at], &sheet.columns[at].name);
            let is_carried = *has_header && (profile.is_identifier || name.is_empty() && profile.is_ordered);
            profile.kind == Kind::Number && !is_carried && !keys.iter().any(|key| key.columns().contains(&at))
        };
        let channels = (0..profiles.len()).filter(is_channel).collect();
        Ok(Self { keys, channels, profiles })
    }

    /// The columns that have no value at all, and the columns of text that have numbers too.
    pub(super) fn passed_over<'a>(&self, sheet: &'a Sheet) -> [Vec<&'a Column>; 2] {
        let others = |kind: Kind| {
            let is_free = |column: &&Column| {
                !column.name.is_empty() && !self.keys.iter().any(|key| key.columns().contains(&column.index))
            };
            sheet
                .columns
                .iter()
                .filter(is_free)
                .filter(move |column| self.profiles[column.index].kind == kind)
        };
        let has_numbers =
            |column: &&Column| column.distinct.iter().any(|cell| Kind::of(cell) == Kind::Number);
        [others(Kind::Missing).collect(), others(Kind::Text).filter(has_numbers).collect()]
    }

    /// A long table would take every channel but the last for a key. This is whether one of them cannot be.
    pub(super) fn show_wide(&self, sheet: &Sheet) -> bool {
        let (rows, sizes) = (sheet.lines.len() as f64, |at: usize| sheet.columns[at].distinct.len() as f64);
        let Some((_, others @ [_, ..])) = self.channels.split_last() else { return false };
        let key_sizes: f64 =
            self.keys.iter().map(|key| combinations(sheet, std::slice::from_ref(key)) as f64).product();
        let growth = key_sizes * others.iter().map(|&at| sizes(at)).product::<f64>() / rows;
        let is_indexed = self.keys.len() == 1 && rows >= 3.0 && key_sizes >= (1.0 - REPEATS) * rows - 1.0;
        let is_measured = |&at: &usize| {
            let Profile { missing_share, has_fractions, .. } = self.profiles[at];
            let (seldom_repeats, varies) = (2.0 * sizes(at) > rows, sizes(at) > 1.0);
            let has_gaps = missing_share > 0.0
                && (has_fractions || is_indexed || growth >= SPARSE && missing_share > 0.005);
            has_gaps
                || has_fractions && seldom_repeats && sizes(at) > 20.0
                || is_indexed
                    && varies
                    && (has_fractions
                        || others.len() > 1
                        || seldom_repeats && (rows > FEW_ROWS || self.has_time())
                        || sizes(at) > 20.0 && self.has_time())
                || !self.keys.is_empty()
                    && has_fractions
                    && rows >= DENSE * key_sizes
                    && growth >= if others.len() > 1 { SPARSE } else { 1000.0 }
        };
        let are_fractions =
            self.channels.iter().all(|&at| self.profiles[at].has_fractions) && self.keys.is_empty();
        others.iter().any(is_measured)
            || others.len() > MANY_KEYS
            || are_fractions && others.len() > 1 && growth >= SPARSE
    }

    fn has_time(&self) -> bool {
        self.keys.iter().any(|key| matches!(key, RowKey::Time(_)))
    }
}

/// The time, and as few of the leading columns of labels as tell the rows apart.
fn find_keys(sheet: &Sheet, profiles: &[Profile], time: Vec<usize>, has_header: bool) -> Vec<RowKey> {
    let rows = sheet.lines.len();
    let may_label = |at: &usize| {
        let (profile, column) = (&profiles[*at], &sheet.columns[*at]);
        let numbers_may =
            if time.is_empty() && *at == 0 { profile.is_ordered || !profile.has_fractions } else { true };
        let repeats =
            2 * column.distinct.len() <= rows || *at == 0 && (profile.is_ordered || profile.is_identifier);
        profile.kind != Kind::Number || has_header && numbers_may && repeats && profile.missing_share == 0.0
    };
    let leading = (0..profiles.len()).filter(|at| !time.contains(at)).take_while(may_label);
    let varying = leading.filter(|&at| sheet.columns[at].distinct.len() > 1);
    // Beside a time, a column that differs in every row is a row number.
    let labels: Vec<usize> =
        varying.filter(|&at| time.is_empty() || sheet.columns[at].distinct.len() < rows).collect();
    let mut keys = Vec::from_iter((!time.is_empty()).then(|| RowKey::Time(time.clone())));
    let (timed, mut count) = (keys.clone(), combinations(sheet, &keys));
    if !time.is_empty()
        && (rows - count) as f64 <= (REPEATS * rows as f64).max(1.0)
        && (rows > 8 || count == rows)
    {
        return timed;
    }
    for label in labels.into_iter().take(MANY_KEYS) {
        keys.push(RowKey::Label(label));
        let more = combinations(sheet, &keys);
        if more == count {
            keys.pop();
        }
        count = more;
        if count == rows {
            break;
        }
    }
    keys.sort_by_key(|key| key.columns()[0]);
    let size: f64 = keys.iter().map(|key| combinations(sheet, std::slice::from_ref(key)) as f64).product();
    let is_grid = keys.len() < 2 || rows as f64 >= DENSE * size;
    match () {
        () if !time.is_empty() => {
            if is_grid {
                keys
            } else {
                timed
            }
        }
        () if count == rows && is_grid => keys,
        () => Vec::new(),
    }
}
