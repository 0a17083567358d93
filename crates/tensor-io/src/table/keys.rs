//! Turning a column of keys into the indices of a mode.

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
    pub(super) note: Option<String>,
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
        let as_dates = [DateOrder::DayFirst, DateOrder::MonthFirst].map(|order| {
            cells
                .iter()
                .map(|cell| dates::parse(cell, options.date_order.unwrap_or(order)))
                .collect::<Vec<_>>()
        });
        let complete = |values: &Vec<Option<f64>>| values.iter().copied().collect::<Option<Vec<f64>>>();
        let (mut note, mut looks_measured) = (None, false);
        let positions = match (
            complete(&as_numbers),
            as_dates.each_ref().map(|dates| complete(dates).map(|dates| ranks(&dates))),
        ) {
            (Some(values), _) => {
                looks_measured = values.len() > 20
                    && 2 * values.len() > column.cells.len()
                    && values.iter().any(|value| value.fract() != 0.0);
                ranks(&values)
            }
            (_, [Some(day_first), Some(month_first)]) if day_first != month_first => {
                let place =
                    (0..cells.len()).find(|&place| as_dates[0][place] != as_dates[1][place]).unwrap_or(0);
                return Err(fault!(
                    "{} may have its day or its month first; pass --date-order day-first or --date-order month-first",
                    sheet.locate(column, place)
                ));
            }
            (_, [Some(ranks), _] | [_, Some(ranks)]) => ranks,
            _ => {
                let nearly = [&as_numbers, &as_dates[0], &as_dates[1]]
                    .into_iter()
                    .find(|values| 4 * values.iter().flatten().count() >= 3 * values.len());
                let odd = nearly.and_then(|values| values.iter().position(Option::is_none));
                note = odd.map(|place| {
                    format!(
                        "{} is not a number or date like the others, so {} is ordered as text",
                        sheet.locate(column, place),
                        quoted(&column.name)
                    )
                });
                ranks(&cells.iter().map(|cell| natural_key(cell)).collect::<Vec<_>>())
            }
        };
        let mut labels = vec![String::new(); positions.iter().max().map_or(0, |last| last + 1)];
        cells.iter().zip(&positions).rev().for_each(|(cell, &position)| labels[position].clone_from(cell));
        Ok(Self { labels, positions, looks_measured, note })
    }
}

/// The index among `labels` of each of the column's distinct cells, however a number or date is spelt.
pub(super) fn locate(
    column: &Column,
    labels: &[String],
    sheet: &Sheet,
    options: &ReadOptions,
) -> Parsed<Vec<Option<usize>>> {
    let spelt: std::collections::HashMap<&String, usize> = labels.iter().zip(0..).collect();
    let exact: Vec<_> = column.distinct.iter().map(|cell| spelt.get(cell).copied()).collect();
    if exact.iter().all(Option::is_some) {
        return Ok(exact);
    }
    let together = Column {
        name: column.name.clone(),
        distinct: [&column.distinct, labels].concat(),
        cells: column.cells.clone(),
    };
    let axis = Axis::new(&together, sheet, options)?;
    let (asked, known) = axis.positions.split_at(column.distinct.len());
    let by_position: std::collections::HashMap<usize, usize> = known.iter().copied().zip(0..).collect();
    Ok(asked.iter().map(|position| by_position.get(position).copied()).collect())
}
