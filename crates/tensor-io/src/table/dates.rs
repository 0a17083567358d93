//! Dates and times as people and spreadsheets write them.

use chrono::{Datelike, FixedOffset, Month, NaiveDate, NaiveDateTime, TimeDelta, Weekday};

use crate::DateOrder;

pub(crate) const DAY: f64 = 86_400.0;
/// Hours ahead of UTC. What matters is that a zone's summer time is an hour ahead of its winter time.
const ZONES: &str = "z 0 utc 0 gmt 0 bst 1 wet 0 west 1 cet 1 cest 2 mez 1 mesz 2 eet 2 eest 3 msk 3 ist 5.5 sgt 8 hkt 8 jst 9 kst 9 \
    awst 8 acst 9.5 acdt 10.5 aest 10 aedt 11 nzst 12 nzdt 13 ast -4 adt -3 est -5 edt -4 cst -6 cdt -5 mst -7 mdt -6 pst -8 pdt -7 \
    akst -9 akdt -8 hst -10";

/// A month's name, cut anywhere after its third letter.
fn month(word: &str) -> Option<Month> {
    word.get(..3)?.parse::<Month>().ok().filter(|month| month.name().to_lowercase().starts_with(word))
}

fn weekday(word: &str) -> Option<Weekday> {
    word.parse()
        .ok()
        .or_else(|| word.get(..3).filter(|_| ["tues", "thur", "thurs", "weds"].contains(&word))?.parse().ok())
}

/// Runs of digits, and runs of letters.
fn words(text: &str) -> impl Iterator<Item = &str> {
    let runs = text.as_bytes().chunk_by(|a, b| {
        a.is_ascii_digit() == b.is_ascii_digit() && a.is_ascii_alphabetic() == b.is_ascii_alphabetic()
    });
    runs.filter_map(|run| std::str::from_utf8(run).ok())
        .filter(|run| !run.bytes().all(|byte| b"-/., ".contains(&byte)))
}

/// Whether a cell that could not be read still has the look of a date or a time.
pub(super) fn resembles_one(cell: &str) -> bool {
    let cell = cell.to_lowercase();
    let numbers = words(&cell).filter(|word| word.bytes().all(|byte| byte.is_ascii_digit())).count();
    let starts_with_number = cell.starts_with(|first: char| first.is_ascii_digit());
    numbers > 0 && words(&cell).any(|word| month(word).is_some())
        || starts_with_number && (numbers > 2 || cell.contains(':'))
}

pub(super) const ORDERS: [DateOrder; 3] = [DateOrder::DayFirst, DateOrder::MonthFirst, DateOrder::YearFirst];

pub(super) fn is_date(cell: &str) -> bool {
    ORDERS[..2].iter().any(|&order| parse(cell, order).is_some())
}

/// The date and time of a moment that [`parse`] gave, to the millisecond.
pub(crate) fn calendar(moment: f64) -> Option<NaiveDateTime> {
    let since = TimeDelta::try_milliseconds((1e3 * moment).round() as i64).filter(|_| moment.is_finite())?;
    NaiveDate::from_num_days_from_ce_opt(0)?.and_hms_opt(0, 0, 0)?.checked_add_signed(since)
}

/// Seconds since the day before 1 January 1, for a date, a time of day, both, or the name of a month or weekday.
pub(crate) fn parse(cell: &str, order: DateOrder) -> Option<f64> {
    parse_local(cell, order).map(|(local, offset)| local - offset)
}

/// The same on the cell's own clock, and the seconds that this is ahead of UTC.
pub(super) fn parse_local(cell: &str, order: DateOrder) -> Option<(f64, f64)> {
    let cell =
        cell.to_lowercase().replace("a.m.", "am").replace("p.m.", "pm").replace(['\u{a0}', '\u{202f}'], " ");
    let named = month(&cell)
        .map(|month| month.number_from_month())
        .or_else(|| Some(12 + weekday(&cell)?.number_from_monday()));
    if let Some(position) = named {
        return Some((f64::from(position) * DAY, 0.0));
    }
    let hour_end = cell
        .find(':')
        .or_else(|| Some(cell.strip_suffix("am").or(cell.strip_suffix("pm"))?.trim_end().len()));
    let Some(hour_end) = hour_end else { return Some((days(&cell, order)? * DAY, 0.0)) };
    // SAS puts a colon between the date and the time.
    let start = match cell[..hour_end].trim_end_matches(|letter: char| letter.is_ascii_digit()).len() {
        start if hour_end - start == 4 => (hour_end + 1).min(cell.len()),
        start => start,
    };
    let (date, time) = cell.split_at_checked(start)?;
    let date = date
        .strip_suffix(['t', ':'])
        .filter(|rest| rest.ends_with(|last: char| last.is_ascii_digit()))
        .unwrap_or(date)
        .trim();
    let (seconds, offset) = seconds(time)?;
    Some((if date.is_empty() { 0.0 } else { days(date, order)? } * DAY + seconds, offset))
}

/// The shape of the words picks the format: Y is four digits, N one or two, and M a month's name.
fn days(date: &str, order: DateOrder) -> Option<f64> {
    let (mut shape, mut plain) = (String::new(), String::new());
    for word in words(date).filter(|word| weekday(word).is_none() && !["st", "nd", "rd", "th"].contains(word))
    {
        let (letter, word) = match (month(word), word.len()) {
            (Some(_), _) => ('M', &word[..3]),
            (None, 4) => ('Y', word),
            (None, 1 | 2) => ('N', word),
            _ => return None,
        };
        shape.push(letter);
        plain = plain + word + " ";
    }
    let (is_year_first, is_day_first) =
        (order == DateOrder::YearFirst, order == DateOrder::DayFirst || date.contains('.'));
    // What a date leaves out is added: the first of the month, or a leap year.
    let (format, rest) = match shape.as_str() {
        "YMN" => ("%Y %b %d", ""),
        "NMY" => ("%d %b %Y", ""),
        "MNY" => ("%b %d %Y", ""),
        "MNN" => ("%b %d %y", ""),
        "NMN" if is_year_first => ("%y %b %d", ""),
        "NMN" => ("%d %b %y", ""),
        "YNN" => ("%Y %m %d", ""),
        "NNN" if is_year_first => ("%y %m %d", ""),
        "NNN" => (if is_day_first { "%d %m %y" } else { "%m %d %y" }, ""),
        "NNY" if !is_year_first => (if is_day_first { "%d %m %Y" } else { "%m %d %Y" }, ""),
        "YM" => ("%Y %b %d", "1"),
        "MY" => ("%b %Y %d", "1"),
        "YN" => ("%Y %m %d", "1"),
        "NY" => ("%m %Y %d", "1"),
        "MN" if is_year_first => ("%b %y %d", "1"),
        "NM" if is_year_first => ("%y %b %d", "1"),
        "MN" => ("%b %d %Y", "2000"),
        "NM" => ("%d %b %Y", "2000"),
        _ => return None,
    };
    NaiveDate::parse_from_str((plain + rest).trim_end(), format)
        .ok()
        .map(|date| f64::from(date.num_days_from_ce()))
}

/// Hours may run past 23, as they do in hourly data that ends at 24:00, and in durations.
fn seconds(time: &str) -> Option<(f64, f64)> {
    let (clock, rest) = time.split_at(
        time.find(|letter: char| !letter.is_ascii_digit() && letter != ':' && letter != '.')
            .unwrap_or(time.len()),
    );
    let mut parts = clock
        .split(':')
        .map(|part| part.parse::<f64>().ok())
        .collect::<Option<Vec<_>>>()
        .filter(|parts| parts.len() <= 3)?;
    let mut zone = rest.trim();
    for (half, hours) in [("am", 0.0), ("pm", 12.0)] {
        if let Some(rest) = zone.strip_prefix(half) {
            (parts[0], zone) = (parts[0] % 12.0 + hours, rest.trim());
        }
    }
    let offset = match zone.strip_prefix("utc").or(zone.strip_prefix("gmt")).unwrap_or(zone) {
        "" => 0.0,
        signed if signed.starts_with(['+', '-']) => {
            let padded = if signed.len() <= 3 {
                format!("{}{:0>2}00", &signed[..1], &signed[1..])
            } else {
                signed.to_owned()
            };
            f64::from(padded.parse::<FixedOffset>().ok()?.local_minus_utc())
        }
        name => 3600.0 * ZONES.split(' ').skip_while(|word| *word != name).nth(1)?.parse::<f64>().ok()?,
    };
    Some((parts.iter().zip([3600.0, 60.0, 1.0]).map(|(part, unit)| part * unit).sum(), offset))
}
