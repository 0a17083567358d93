//! The times that are absent from a regular axis.

use std::collections::HashSet;

use chrono::{Datelike, Months, NaiveDateTime};

use crate::table::dates::{self, DAY};

/// A logger's clock may stray from its step by this share of it.
const JITTER: f64 = 0.1;
/// An axis is not stretched to more than this many times its rows.
const MAX_STRETCH: f64 = 10.0;
/// A time of day that none of so many days has, or a weekday that none of so many weeks has, is not meant to be there.
const DAYS: f64 = 7.0;
const WEEKS: f64 = 4.0;

pub(super) enum Axis {
    /// With these absent, ascending.
    Regular(Vec<f64>),
    /// The rows are taken as evenly spaced, though their steps differ.
    Irregular,
}

/// The ascending `values` as multiples of one step.
pub(super) fn of_numbers(values: &[f64]) -> Axis {
    let gaps: Vec<f64> = values.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let mut sorted = gaps.clone();
    sorted.sort_by(f64::total_cmp);
    // A quarter of the steps are single ones even where most rows are absent.
    let Some(&rough) = sorted.get(sorted.len() / 4).filter(|&&gap| gap > 0.0) else {
        return Axis::Regular(Vec::new());
    };
    let single: Vec<f64> =
        sorted.into_iter().filter(|gap| (gap / rough - 1.0).abs() <= 2.0 * JITTER).collect();
    let step = single[single.len() / 2];
    let is_whole = |gap: &&f64| (*gap / step - (*gap / step).round()).abs() <= JITTER && **gap > step / 2.0;
    let is_regular = 100 * gaps.iter().filter(is_whole).count() >= 98 * gaps.len();
    if !is_regular || gaps.iter().sum::<f64>() / step > MAX_STRETCH * values.len() as f64 {
        return Axis::Irregular;
    }
    let within = |(&before, gap): (&f64, &f64)| {
        (1..(gap / step).round() as usize).map(move |count| before + count as f64 * step)
    };
    Axis::Regular(values.iter().zip(&gaps).flat_map(within).collect())
}

/// The same for moments in seconds, whose step may be some months, or a day on a clock that changes in summer.
/// `offsets` has the seconds that each one's clock is ahead.
pub(super) fn of_moments(moments: &[f64], offsets: &[f64]) -> Axis {
    let local: Vec<f64> = moments.iter().zip(offsets).map(|(moment, offset)| moment + offset).collect();
    let is_daily = moments.windows(2).all(|pair| pair[1] - pair[0] > DAY / 2.0);
    let before = |time: f64, times: &[f64]| times.partition_point(|&own| own < time).saturating_sub(1);
    let absent =
        match by_months(&local).unwrap_or_else(|| of_numbers(if is_daily { &local } else { moments })) {
            Axis::Regular(absent) if is_daily => {
                absent.iter().map(|&time| (time, offsets[before(time, &local)])).collect::<Vec<_>>()
            }
            Axis::Regular(absent) => absent
                .iter()
                .map(|&time| offsets[before(time, moments)])
                .zip(&absent)
                .map(|(offset, time)| (time + offset, offset))
                .collect(),
            Axis::Irregular => return Axis::Irregular,
        };
    let days = moments.first().zip(moments.last()).map_or(0.0, |(first, last)| (last - first) / DAY);
    // Nights and weekends, in data of working hours.
    let hour =
        |time: f64| if days >= DAYS { ((time + 60.0) / 3600.0).floor().rem_euclid(24.0) as u8 } else { 0 };
    let has_weeks = days >= 7.0 * WEEKS && days / (local.len() + absent.len()) as f64 <= 1.5;
    let weekday = |time: f64| if has_weeks { ((time + 60.0) / DAY).floor().rem_euclid(7.0) as u8 } else { 0 };
    let (hours, weekdays): (HashSet<u8>, HashSet<u8>) =
        local.iter().map(|&time| (hour(time), weekday(time))).unzip();
    let is_usual =
        |(time, _): &(f64, f64)| hours.contains(&hour(*time)) && weekdays.contains(&weekday(*time));
    Axis::Regular(absent.into_iter().filter(is_usual).map(|(time, offset)| time - offset).collect())
}

/// If all the times are on one day of the month, or on its last.
fn by_months(local: &[f64]) -> Option<Axis> {
    let is_last = |time: f64| dates::calendar(time + DAY).is_some_and(|next| next.day() == 1);
    let shift = if local.iter().all(|&time| is_last(time)) { DAY } else { 0.0 };
    let times: Vec<NaiveDateTime> =
        local.iter().map(|&time| dates::calendar(time + shift)).collect::<Option<_>>()?;
    let first = *times
        .first()
        .filter(|first| times.iter().all(|time| (time.day(), time.time()) == (first.day(), first.time())))?;
    let months = |time: &NaiveDateTime| {
        f64::from((time.year() - first.year()) * 12 + time.month() as i32 - first.month() as i32)
    };
    let Axis::Regular(absent) = of_numbers(&times.iter().map(months).collect::<Vec<_>>()) else {
        return Some(Axis::Irregular);
    };
    let moment = |months: f64| {
        Some(local[0] + (first.checked_add_months(Months::new(months as u32))? - first).as_seconds_f64())
    };
    Some(Axis::Regular(absent.into_iter().filter_map(moment).collect()))
}
