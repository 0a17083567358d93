//! Ticks, and drawing them.

use std::ops::Range;

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::figure::{Area, FONT, short};
use crate::{Error, Result};

/// Places along an axis, each with its text.
pub type Ticks = Vec<(f64, String)>;

/// At most `count` multiples of 1, 2 or 5 times a power of ten.
pub fn round_ticks(range: Range<f64>, count: usize) -> Ticks {
    let least = (range.end - range.start) / count.max(2) as f64;
    let power = 10_f64.powf(least.log10().floor());
    let Some(step) = [1.0, 2.0, 5.0, 10.0]
        .into_iter()
        .map(|digit| digit * power)
        .find(|&step| step >= least && step.is_normal())
    else {
        return Vec::new();
    };
    let values = (0..=count)
        .map(|number| ((range.start / step).ceil() + number as f64) * step + 0.0)
        .filter(|&value| value <= range.end);
    // Four digits do not tell 1013.20 from 1013.25.
    let is_fine = range.start.abs().max(range.end.abs()) > 500.0 * step;
    let decimals = -step.log10().floor().min(0.0) as usize;
    values.map(|value| (value, if is_fine { format!("{value:.decimals$}") } else { short(value) })).collect()
}

/// For a range of logarithms: powers of ten, and 2 and 5 times those if that leaves few.
pub(crate) fn log_ticks(range: Range<f64>) -> Ticks {
    let decades = range.end - range.start;
    if decades < 0.8 {
        let ticks = round_ticks(10_f64.powf(range.start)..10_f64.powf(range.end), 6);
        return ticks.into_iter().map(|(value, text)| (value.log10(), text)).collect();
    }
    let (digits, step) =
        (if decades < 2.5 { &[1.0, 2.0, 5.0][..] } else { &[1.0] }, (decades / 8.0).ceil() as i32);
    let powers = (range.start.floor() as i32..=range.end as i32).filter(|power| power % step == 0);
    let tick = |(power, digit): (i32, f64)| {
        (
            f64::from(power) + digit.log10(),
            if decades < 2.5 { short(digit * 10_f64.powi(power)) } else { format!("1e{power}") },
        )
    };
    powers
        .flat_map(|power| digits.iter().map(move |&digit| (power, digit)))
        .map(tick)
        .filter(|tick| range.contains(&tick.0))
        .collect()
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Side {
    Bottom,
    Left,
    Right,
}

/// The pixels that the longest text takes.
pub(crate) fn text_width(ticks: &Ticks) -> i32 {
    ticks.iter().map(|tick| 7 * tick.1.chars().count() as i32).max().unwrap_or(0)
}

/// Draws one tick outward from this pixel of the area.
pub(crate) fn draw_tick<B: DrawingBackend>(
    area: &Area<B>,
    side: Side,
    (x, y): (i32, i32),
    text: &str,
) -> Result<()> {
    let ((right, down), anchor) = match side {
        Side::Bottom => ((0, 4), Pos::new(HPos::Center, VPos::Top)),
        Side::Left => ((-4, 0), Pos::new(HPos::Right, VPos::Center)),
        Side::Right => ((4, 0), Pos::new(HPos::Left, VPos::Center)),
    };
    area.draw(&PathElement::new([(x, y), (x + right, y + down)], BLACK)).map_err(Error::new)?;
    let half = if side == Side::Bottom { 7 * text.chars().count() as i32 / 2 } else { 0 };
    let x = (x + 2 * right).min(area.dim_in_pixel().0 as i32 - half).max(half);
    area.draw(&Text::new(text, (x, y + 2 * down), TextStyle::from((FONT, 14)).pos(anchor)))
        .map_err(Error::new)
}

/// Centred on this pixel, and along a vertical axis turned.
pub(crate) fn draw_name<B: DrawingBackend>(
    area: &Area<B>,
    side: Side,
    at: (i32, i32),
    name: &str,
) -> Result<()> {
    let style = TextStyle::from((FONT, 14)).pos(Pos::new(HPos::Center, VPos::Center));
    let style = if side == Side::Bottom { style } else { style.transform(FontTransform::Rotate270) };
    area.draw(&Text::new(name, at, style)).map_err(Error::new)
}
