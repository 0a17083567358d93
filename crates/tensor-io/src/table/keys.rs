//! Turning a column of keys into the indices of a mode.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::sheet::{Column, Sheet};
use super::{dates, numbers};
use crate::error::{Parsed, fault, quoted};
use crate::{DateOrder, Decimal, ReadOptions};

/// Orders text with the numbers in it compared by value, so that `frame2` comes before `frame10`.
pub(crate) fn natural_key(text: &str) -> (Vec<(usize, Vec<u8>)>, String) {
    let lower = text.to_lowercase();
    let part = |run: &[u8]| {
        let digits = run.iter().skip_while(|&&byte| byte == b'0').count();
        if run[0].is_ascii_digit() {
            (digits, run[run.len() - digits..].to_vec())
        } else {
            (usize::MAX, run.to_vec())
        }
    };
    (
        lower.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(part).collect(),
        text.to_owned(),
    )
}

pub(super) struct Axis {
    /// The first spelling of each key, in order.
    pub(super) labels: Vec<String>,
    /// The index of each of the column's distinct cells.
    pub(super) positions: Vec<usize>,
    /// Whether the cells are fractions that seldom repeat, as keys hardly are.
    pub(super) looks_measured: bool,
    /// Whether the cells are neither numbers nor dates.
    pub(super) is_text: bool,
    pub(super) notes: Vec<String>,
}

/// The rank of each value among the different values.
fn ranks<T: PartialOrd>(values: &[T]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[a].partial_cmp(&values[b]).unwrap_or(std::cmp::Ordering::Equal));
    let mut ranks = vec![0; values.len()];
    order
        .chunk_by(|&a, &b| values[a] == values[b])
        .enumerate()
        .for_each(|(rank, group)| group.iter().for_each(|&place| ranks[place] = rank));
    ranks
}

impl Axis {
    /// Numbers and dates are ordered by value, and other labels naturally.
    pub(super) fn new(column: &Column, sheet: &Sheet, options: &ReadOptions) -> Parsed<Self> {
        let cells = &column.distinct;
        if let Some(place) = cells.iter().position(String::is_empty) {
            return Err(fault!("{} is empty, and every row needs all its keys", sheet.locate(column, place)));
        }
        let decimal = options
            .decimal
            .or(numbers::find_decimal(cells, sheet.delimiter).ok())
            .unwrap_or(if sheet.delimiter == b';' { Decimal::Comma } else { Decimal::Point });
        let as_numbers: Vec<_> = cells
            .iter()
            .map(|cell| numbers::parse(cell, decimal).filter(|number| number.is_finite()))
            .collect();
        let (mut notes, mut looks_measured, mut is_text) = (Vec::new(), false, false);
        let positions = if let Some(values) = as_numbers.iter().copied().collect::<Option<Vec<f64>>>() {
            looks_measured = values.len() > 20
                && 2 * values.len() > column.cells.len()
                && values.iter().any(|value| value.fract() != 0.0);
            // Long whole numbers, such as identifiers, differ in digits that an `f64` does not hold.
            let exact = |(&value, cell): (&f64, &String)| {
                (value, cell.parse::<i128>().map_or(0, |whole| whole.saturating_sub(value as i128)))
            };
            ranks(&values.iter().zip(cells).map(exact).collect::<Vec<_>>())
        } else if let Some(positions) = by_date(column, sheet, options, &mut notes)? {
            positions
        } else {
            is_text = true;
            notes.extend(doubt_about_text(column, sheet, &as_numbers));
            ranks(&cells.iter().map(|cell| natural_key(&as_it_looks(cell))).collect::<Vec<_>>())
        };
        let mut labels = vec![String::new(); positions.iter().max().map_or(0, |last| last + 1)];
        cells.iter().zip(&positions).rev().for_each(|(cell, &position)| labels[position].clone_from(cell));
        let merged = (0..cells.len())
            .find(|&place| as_it_looks(&cells[place]) != as_it_looks(&labels[positions[place]]));
        notes.extend(merged.map(|place| {
            format!(
                "{} was taken as the same key as {}",
                sheet.locate(column, place),
                quoted(&labels[positions[place]])
            )
        }));
        let mut plain = HashMap::new();
        let twins = labels.iter().find_map(|label| {
            Some((
                plain.insert(
                    label.trim_end_matches(['.', ',']).nfkc().collect::<String>().to_lowercase(),
                    label,
                )?,
                label,
            ))
        });
        notes.extend(twins.map(|(first, second)| {
            format!(
                "{} and {} in the column {} differ only in case, width or a last stop, and were kept apart",
                quoted(first),
                quoted(second),
                quoted(&column.name)
            )
        }));
        Ok(Self { labels, positions, looks_measured, is_text, notes })
    }
}

/// The same for all texts that no reader could tell apart.
fn as_it_looks(cell: &str) -> String {
    let is_shown = |letter: &char| !matches!(letter, '\u{200b}' | '\u{feff}' | '\u{ad}');
    cell.nfc().filter(is_shown).map(|letter| if letter.is_whitespace() { ' ' } else { letter }).collect()
}

/// The cells' ranks in time, if all are dates or times.
fn by_date(
    column: &Column,
    sheet: &Sheet,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Parsed<Option<Vec<usize>>> {
    let times = dates::ORDERS.map(|order| {
        let parse = |order| {
            column.distinct.iter().map(|cell| dates::parse(cell, order)).collect::<Option<Vec<f64>>>()
        };
        parse(options.date_order.unwrap_or(order))
    });
    let [day_first, month_first, year_first] = times.each_ref().map(|times| times.as_deref().map(ranks));
    // Most files are in time order, forward or backward.
    let is_as_listed = |ranks: &Vec<usize>| ranks.is_sorted() || ranks.iter().rev().is_sorted();
    let others_are_as_listed = day_first.iter().chain(&month_first).any(is_as_listed);
    let usual = day_first.clone().or(month_first.clone());
    let mut say = |reading: &str| {
        notes
            .push(format!("{} was read with {reading}; --date-order overrules that", sheet.locate(column, 0)))
    };
    if year_first.as_ref().is_some_and(is_as_listed) && usual.is_some() && !others_are_as_listed {
        say("a two-digit year, which puts the rows in time order");
        return Ok(year_first);
    }
    if let [Some(first), Some(second), _] = &times
        && day_first != month_first
    {
        let place = first.iter().zip(second).position(|(first, second)| first != second).unwrap_or(0);
        return Err(fault!(
            "{} may have its day or its month first; pass --date-order day-first or --date-order month-first",
            sheet.locate(column, place)
        ));
    }
    // The number in Jan 30 is a day far more often than that in Jan-30.
    let is_spelt_out =
        column.distinct[0].starts_with(char::is_alphabetic) && column.distinct[0].contains(' ');
    if !is_spelt_out
        && usual.is_some()
        && year_first.is_some()
        && usual != year_first
        && !others_are_as_listed
    {
        say("a day where there could be a year");
    }
    Ok(usual.or(year_first))
}

/// A note if a column that is ordered as text seems meant as numbers or dates.
fn doubt_about_text(column: &Column, sheet: &Sheet, as_numbers: &[Option<f64>]) -> Option<String> {
    let cells = &column.distinct;
    let is_most = |count: usize| 4 * count >= 3 * cells.len();
    let as_dates = [DateOrder::DayFirst, DateOrder::MonthFirst]
        .map(|order| cells.iter().map(|cell| dates::parse(cell, order)).collect::<Vec<_>>());
    let nearly = [as_numbers, &as_dates[0], &as_dates[1]]
        .into_iter()
        .find(|values| is_most(values.iter().flatten().count()));
    let name = quoted(&column.name);
    if let Some(odd) = nearly.and_then(|values| values.iter().position(Option::is_none)) {
        return Some(format!(
            "{} is not a number or date like the others, so {name} is ordered as text",
            sheet.locate(column, odd)
        ));
    }
    is_most(cells.iter().filter(|cell| dates::resembles_one(cell)).count()).then(|| {
        format!(
            "{} is in no known form of date, so {name} is ordered as text; write dates like 2024-01-31 13:00",
            sheet.locate(column, 0)
        )
    })
}

/// The index among `labels` of each of the column's distinct cells, however a number or date is spelt.
pub(super) fn locate(
    column: &Column,
    labels: &[String],
    sheet: &Sheet,
    options: &ReadOptions,
) -> Parsed<Vec<Option<usize>>> {
    let spelt: HashMap<&String, usize> = labels.iter().zip(0..).collect();
    let exact: Vec<_> = column.distinct.iter().map(|cell| spelt.get(cell).copied()).collect();
    if exact.iter().all(Option::is_some) {
        return Ok(exact);
    }
    let together = Column {
        name: column.name.clone(),
        index: column.index,
        distinct: [&column.distinct, labels].concat(),
        cells: column.cells.clone(),
    };
    let axis = Axis::new(&together, sheet, options)?;
    let (asked, known) = axis.positions.split_at(column.distinct.len());
    let by_position: HashMap<usize, usize> = known.iter().copied().zip(0..).collect();
    Ok(asked.iter().map(|position| by_position.get(position).copied()).collect())
}
