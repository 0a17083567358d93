//! Colours.

use plotters::style::RGBColor;

/// Okabe and Ito's palette, which colour-blind readers can tell apart.
const LINES: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
    RGBColor(140, 120, 40),
];

/// Evenly spaced samples of a scale from dark violet to yellow, whose lightness rises steadily.
const SCALE: [[f64; 3]; 5] =
    [[68.0, 1.0, 84.0], [59.0, 82.0, 139.0], [33.0, 145.0, 140.0], [94.0, 201.0, 98.0], [253.0, 231.0, 37.0]];
const MISSING: [u8; 3] = [244, 226, 222];

pub(crate) fn line(index: usize) -> RGBColor {
    LINES[index % LINES.len()]
}

/// The colour of a share from 0 to 1. NaN gets one that is on neither scale.
pub(crate) fn shade(share: f64, grey: bool) -> [u8; 3] {
    if share.is_nan() {
        return MISSING;
    }
    let share = share.clamp(0.0, 1.0);
    let position = share * (SCALE.len() - 1) as f64;
    let below = (position as usize).min(SCALE.len() - 2);
    let blend = |channel: usize| {
        SCALE[below][channel]
            + (position - below as f64) * (SCALE[below + 1][channel] - SCALE[below][channel])
    };
    [0, 1, 2].map(|channel| if grey { 255.0 * share } else { blend(channel) }.round() as u8)
}
