//! A wide table as it was typed, so that it can be written back with its gaps filled.

use std::cmp::Reverse;

use super::modes::Mode;
use super::style::Style;
use crate::table::sheet::Sheet;

#[derive(Debug, PartialEq)]
pub(super) struct Channel {
    pub(super) column: usize,
    /// Those of the column's distinct cells.
    pub(super) values: Vec<f64>,
    pub(super) style: Style,
}

#[derive(Debug, PartialEq)]
pub(super) enum Row {
    Given(usize),
    /// Each key column, and what it reads.
    Added(Vec<(usize, String)>),
}

#[derive(Debug, PartialEq)]
pub(crate) struct Wide {
    pub(super) preamble: Vec<Vec<String>>,
    pub(super) sheet: Sheet,
    pub(super) channels: Vec<Channel>,
    /// In the order of the output, each with its offset among the combinations of keys.
    pub(super) rows: Vec<(Row, usize)>,
}

impl Wide {
    /// Each combination of keys that has no row gets one, after the row that would come before it.
    pub(super) fn new(
        preamble: Vec<Vec<String>>,
        sheet: Sheet,
        channels: Vec<Channel>,
        modes: &[Mode],
        places: &[usize],
    ) -> Self {
        let sizes: Vec<usize> = modes.iter().map(|mode| mode.cells.len()).collect();
        let mut last_rows = vec![None; if modes.is_empty() { places.len() } else { sizes.iter().product() }];
        places.iter().enumerate().for_each(|(row, &place)| last_rows[place] = Some(row));
        let steps = |mode: usize, is_counted: fn(&usize, &usize) -> bool| {
            modes[mode].slices.windows(2).filter(|pair| is_counted(&pair[0], &pair[1])).count()
        };
        // The key that changes least often is the one that the file is sorted by first.
        let mut slowest_first: Vec<(usize, bool)> =
            (0..modes.len()).map(|mode| (mode, steps(mode, usize::gt) > steps(mode, usize::lt))).collect();
        slowest_first.sort_by_cached_key(|&(mode, _)| steps(mode, usize::ne));
        let slice =
            |place: usize, mode: usize| place / sizes[mode + 1..].iter().product::<usize>() % sizes[mode];
        let rank = |&place: &usize| {
            let along = |&(mode, falls): &(usize, bool)| {
                if falls { sizes[mode] - 1 - slice(place, mode) } else { slice(place, mode) }
            };
            slowest_first.iter().fold(0, |rank, key| rank * sizes[key.0] + along(key))
        };
        let mut in_order: Vec<usize> = (0..last_rows.len()).collect();
        in_order.sort_by_cached_key(rank);
        let mut rows: Vec<_> = places
            .iter()
            .enumerate()
            .map(|(row, &place)| ((Some(row), Reverse(true)), Row::Given(row), place))
            .collect();
        let mut before = None;
        for place in in_order {
            before = last_rows[place].or(before);
            if last_rows[place].is_none() {
                let cells = modes.iter().enumerate().flat_map(|(at, mode)| {
                    mode.columns.iter().copied().zip(mode.cells[slice(place, at)].clone())
                });
                rows.push(((before, Reverse(false)), Row::Added(cells.collect()), place));
            }
        }
        rows.sort_by_key(|row| row.0);
        Self {
            preamble,
            sheet,
            channels,
            rows: rows.into_iter().map(|(_, row, place)| (row, place)).collect(),
        }
    }

    pub(super) fn added_rows(&self) -> usize {
        self.rows.len() - self.sheet.lines.len()
    }

    pub(crate) fn is_ascii(&self) -> bool {
        self.sheet
            .columns
            .iter()
            .map(|column| &column.distinct)
            .chain(&self.preamble)
            .flatten()
            .all(|cell| cell.is_ascii())
    }
}
