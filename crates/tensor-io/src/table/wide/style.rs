//! Writing a filled value as a column's others are written.

use crate::Decimal;
use crate::table::numbers::{self, GROUP_MARKS};

/// Rounding a fill may cost this share of the column's deviation. Where its own decimals cost more, up to two are added.
const RESOLUTION: f64 = 0.05;

#[derive(Debug, PartialEq)]
pub(super) struct Style {
    /// After the decimal mark.
    digits: usize,
    /// Whether every cell has as many, zeros included.
    is_padded: bool,
    /// The letter before an exponent, if most cells have one.
    exponent: Option<char>,
    mark: char,
    thousands: Option<char>,
}

impl Style {
    /// From a column's distinct cells and their values.
    pub(super) fn of(cells: &[String], values: &[f64], decimal: Decimal) -> Self {
        let (mark, other) = if decimal == Decimal::Comma { (',', '.') } else { ('.', ',') };
        let (cells, mut values): (Vec<&String>, Vec<f64>) = cells
            .iter()
            .zip(values)
            .filter(|(_, value)| !value.is_nan())
            .map(|(cell, &value)| (cell, value))
            .unzip();
        let letters: Vec<char> =
            cells.iter().filter_map(|cell| cell.chars().find(|letter| matches!(letter, 'e' | 'E'))).collect();
        let exponent = letters.first().copied().filter(|_| 2 * letters.len() > cells.len());
        let decimals = |cell: &&String| {
            cell.split_once(mark).map_or(0, |(_, rest)| rest.bytes().take_while(u8::is_ascii_digit).count())
        };
        let mut counts: Vec<usize> = cells.iter().map(decimals).collect();
        counts.sort_unstable();
        // A few cells such as 0.30000000000000004 say nothing of the others.
        let typed = counts.get(counts.len() * 9 / 10).copied().unwrap_or(0).min(17);
        values.sort_by(f64::total_cmp);
        // The quartiles are not moved by a mark such as -9999.
        let deviation =
            values.get(values.len() * 3 / 4).map_or(0.0, |upper| (upper - values[values.len() / 4]) / 1.35);
        let needed = if deviation > 0.0 && exponent.is_none() {
            (-(2.0 * RESOLUTION * deviation).log10()).ceil().max(0.0) as usize
        } else {
            0
        };
        let is_group_mark = |letter: &char| *letter == other || GROUP_MARKS.contains(letter);
        Self {
            digits: needed.clamp(typed, typed + 2),
            is_padded: counts.get(counts.len() / 10) == Some(&typed) && typed > 0,
            exponent,
            mark,
            thousands: cells.iter().find_map(|cell| cell.chars().find(is_group_mark)),
        }
    }

    /// With no digits added, for a key.
    pub(super) fn as_typed(cells: &[String], decimal: Decimal) -> Self {
        Self::of(cells, &vec![0.0; cells.len()], decimal)
    }

    /// The text, and the value that it reads as.
    pub(super) fn write(&self, value: f64) -> (String, f64) {
        let digits = self.digits;
        let text = match self.exponent {
            _ if !value.is_finite() => return (numbers::format(value, false), value),
            Some(_) => format!("{value:.digits$e}"),
            None => format!("{value:.digits$}"),
        };
        let rounded = text.parse::<f64>().unwrap_or(value) + 0.0;
        let (number, power) =
            text.trim_start_matches('-').split_once('e').unwrap_or((text.trim_start_matches('-'), ""));
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let mut out = String::from(if rounded < 0.0 { "-" } else { "" });
        for (at, digit) in whole.char_indices() {
            out.extend(
                self.thousands.filter(|_| at > 0 && (whole.len() - at) % 3 == 0).into_iter().chain([digit]),
            );
        }
        let fraction = if self.is_padded { fraction } else { fraction.trim_end_matches('0') };
        if !fraction.is_empty() {
            out = format!("{out}{}{fraction}", self.mark);
        }
        if let (Some(letter), Ok(power)) = (self.exponent, power.parse::<i32>()) {
            out = format!("{out}{letter}{power:+03}");
        }
        (out, rounded)
    }
}
