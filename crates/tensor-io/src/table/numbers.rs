//! Numbers as people and spreadsheets write them.

use crate::Decimal;

const MISSING: [&str; 16] = [
    "", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "#div/0!", "#num!", "#value!", "<na>", "-", "—",
    ".", "?",
];
/// What may stand between thousands, beside the mark that is not the decimal one.
pub(super) const GROUP_MARKS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];

pub(crate) fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

pub(super) fn is_number(cell: &str) -> bool {
    [Decimal::Point, Decimal::Comma].into_iter().any(|decimal| parse(cell, decimal).is_some())
}

/// Thousands may be grouped by the other mark, by spaces or by apostrophes, but only in threes.
pub(super) fn parse(cell: &str, decimal: Decimal) -> Option<f64> {
    let (mark, other) = if decimal == Decimal::Comma { (',', '.') } else { ('.', ',') };
    if let (Ok(plain), false) = (cell.parse(), cell.contains(other)) {
        return Some(plain);
    }
    let cell = cell.replace('\u{2212}', "-");
    let (whole, fraction) = cell.split_once(mark).unwrap_or((&cell, ""));
    let groups: Vec<&str> = whole.split(|letter| letter == other || GROUP_MARKS.contains(&letter)).collect();
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let lead = groups[0].trim_start_matches(['-', '+']);
    let is_grouped = (1..=3).contains(&lead.len())
        && is_digits(lead)
        && !lead.starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3 && is_digits(group));
    let plain = if cell.contains(mark) { format!("{}.{fraction}", groups.concat()) } else { groups.concat() };
    plain.parse().ok().filter(|_| groups.len() == 1 || is_grouped)
}

/// The mark that reads most cells. `Err` has the place of a cell that the two marks read differently, when nothing decides.
pub(super) fn find_decimal<'a>(
    cells: impl IntoIterator<Item = &'a String>,
    delimiter: u8,
) -> Result<Decimal, usize> {
    let (mut lean, mut ambiguous) = (0_isize, None);
    for (place, cell) in cells.into_iter().enumerate().filter(|(_, cell)| cell.contains(['.', ','])) {
        match (parse(cell, Decimal::Point), parse(cell, Decimal::Comma)) {
            (Some(_), None) => lean += 1,
            (None, Some(_)) => lean -= 1,
            // Where commas and tabs are the delimiters, a lone point is a decimal point.
            (Some(_), Some(_)) if delimiter == b';' || cell.contains(',') => {
                ambiguous = ambiguous.or(Some(place))
            }
            _ => {}
        }
    }
    match (lean, ambiguous) {
        (0, Some(place)) => Err(place),
        (..0, _) => Ok(Decimal::Comma),
        _ => Ok(Decimal::Point),
    }
}

/// The shortest text that reads back as the same number.
pub(super) fn format(value: f64, decimal_comma: bool) -> String {
    let text = match value.abs() {
        size if size.is_nan() => String::new(),
        size if size == 0.0 || (1e-5..1e16).contains(&size) => value.to_string(),
        _ => format!("{value:e}"),
    };
    if decimal_comma { text.replace('.', ",") } else { text }
}
