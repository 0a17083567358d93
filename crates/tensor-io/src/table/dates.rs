//! Dates and times as people and spreadsheets write them. Only their order matters here.

use crate::DateOrder;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const DAY: f64 = 86_400.0;

fn named(word: &str, names: &[&str]) -> Option<i64> {
    names.iter().position(|name| word.len() >= 3 && name.starts_with(word)).map(|index| index as i64 + 1)
}

/// Seconds since some fixed moment, for a date, a time of day, both, or the name of a month or weekday.
pub(super) fn parse(cell: &str, order: DateOrder) -> Option<f64> {
    let cell = cell.to_lowercase();
    if let Some(position) = named(&cell, &MONTHS).or_else(|| named(&cell, &WEEKDAYS).map(|day| day + 12)) {
        return Some(position as f64 * DAY);
    }
    let Some(colon) = cell.find(':') else { return Some(days(&cell, order)? as f64 * DAY) };
    let (date, time) =
        cell.split_at(cell[..colon].trim_end_matches(|letter: char| letter.is_ascii_digit()).len());
    let date = date.strip_suffix('t').unwrap_or(date).trim();
    Some(if date.is_empty() { 0 } else { days(date, order)? } as f64 * DAY + seconds(time)?)
}

fn days(date: &str, order: DateOrder) -> Option<i64> {
    let mut words: Vec<&str> = date
        .split(['-', '/', '.', ',', ' '])
        .filter(|word| !word.is_empty() && named(word, &WEEKDAYS).is_none())
        .collect();
    let by_name = words
        .iter()
        .position(|word| named(word, &MONTHS).is_some())
        .and_then(|place| named(words.remove(place), &MONTHS));
    let number =
        |word: &str| word.trim_end_matches(['s', 't', 'n', 'd', 'r', 'h']).parse::<u16>().ok().map(i64::from);
    let year = |word: &str| {
        number(word)
            .filter(|_| matches!(word.len(), 2 | 4))
            .map(|year| if word.len() == 4 { year } else { year + if year < 69 { 2000 } else { 1900 } })
    };
    let (year, month, day) = match (by_name, words.as_slice()) {
        (Some(month), [first, day]) if first.len() == 4 && number(first)? > 31 => {
            (year(first)?, month, number(day)?)
        }
        (Some(month), [day, last]) => (year(last)?, month, number(day)?),
        (Some(month), [only]) if only.len() == 4 => (year(only)?, month, 1),
        (None, [first, month, day]) if first.len() == 4 => (year(first)?, number(month)?, number(day)?),
        (None, [first, month] | [month, first]) if first.len() == 4 && month.len() <= 2 => {
            (year(first)?, number(month)?, 1)
        }
        (None, [day, month, last]) if order == DateOrder::DayFirst || date.contains('.') => {
            (year(last)?, number(month)?, number(day)?)
        }
        (None, [month, day, last]) => (year(last)?, number(month)?, number(day)?),
        _ => return None,
    };
    // Counting years from March puts the leap day last.
    let (shifted_year, shifted_month) = if month <= 2 { (year - 1, month + 9) } else { (year, month - 3) };
    let leap_days = shifted_year / 4 - shifted_year / 100 + shifted_year / 400;
    ((1..=12).contains(&month) && (1..=31).contains(&day))
        .then_some(365 * shifted_year + leap_days + (153 * shifted_month + 2) / 5 + day)
}

fn seconds(time: &str) -> Option<f64> {
    let (clock, rest) = time.split_at(
        time.find(|letter: char| !letter.is_ascii_digit() && letter != ':' && letter != '.')
            .unwrap_or(time.len()),
    );
    let parts = clock
        .split(':')
        .map(|part| part.parse::<f64>().ok())
        .collect::<Option<Vec<_>>>()
        .filter(|parts| matches!(parts.len(), 2 | 3))?;
    let (hour, offset) = match rest.trim() {
        "" | "z" | "utc" | "gmt" => (parts[0], 0.0),
        "am" => (parts[0] % 12.0, 0.0),
        "pm" => (parts[0] % 12.0 + 12.0, 0.0),
        zone if zone.starts_with(['+', '-']) => {
            let digits: i32 = zone.replace(':', "").parse().ok()?;
            (
                parts[0],
                f64::from(if zone.len() <= 3 { digits * 60 } else { digits / 100 * 60 + digits % 100 })
                    * 60.0,
            )
        }
        _ => return None,
    };
    Some(hour * 3600.0 + parts[1] * 60.0 + parts.get(2).unwrap_or(&0.0) - offset)
}
