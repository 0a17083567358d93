//! Rounding values to a picture's bit depth.

use ndarray::{ArrayD, ArrayViewD};

use crate::element::Element;
use crate::error::{Parsed, fault};

/// The whole numbers that a picture can hold.
#[derive(Clone, Copy)]
pub(crate) struct Depth {
    pub(crate) element: Element,
    pub(crate) largest: f64,
}

impl Depth {
    /// The source's depth if it had one, where a model's overshoot is clipped. Otherwise the least that fits.
    pub(crate) fn of(values: impl IntoIterator<Item = f64>, source: Element) -> Parsed<Self> {
        let (mut low, mut high, mut has_fractions) = (f64::INFINITY, f64::NEG_INFINITY, false);
        for value in values {
            if value.is_nan() {
                return Err(fault!(
                    "a picture or video cannot hold missing entries; complete the tensor first"
                ));
            }
            (low, high, has_fractions) =
                (low.min(value), high.max(value), has_fractions || value.fract() != 0.0);
        }
        let element = match source {
            Element::U8 | Element::U16 => source,
            _ if low < -0.5 || high > 65535.5 || high <= 1.5 && has_fractions => {
                return Err(fault!(
                    "its values run from {low} to {high}, and this format holds whole numbers from 0 to 65535; rescale them, or write a TIFF"
                ));
            }
            _ if high < 255.5 => Element::U8,
            _ => Element::U16,
        };
        Ok(Self { element, largest: if element == Element::U8 { 255.0 } else { 65535.0 } })
    }

    pub(crate) fn quantize(self, values: ArrayViewD<f64>) -> ArrayD<f64> {
        values.mapv(|value| value.round().clamp(0.0, self.largest))
    }
}

/// An estimate's peak is the level that all but this share of it stays below.
const OVERSHOOT: f64 = 0.005;
/// A peak within this factor of 1, or of 255, is taken to be meant for that range.
const NEAR: f64 = 1.2;

/// Scales and clips an estimate to whole numbers from 0 to 255, or to `largest` if it is far above that. Says what it did
/// beyond clipping a little overshoot.
pub(crate) fn fit_to_levels(tensor: &mut ArrayD<f64>, largest: f64) -> Option<String> {
    let mut sample: Vec<f64> = tensor.iter().step_by((tensor.len() / 100_000) | 1).copied().collect();
    sample.sort_by(f64::total_cmp);
    let peak = *sample.get(((1.0 - OVERSHOOT) * sample.len() as f64) as usize)?;
    let top = if peak <= NEAR * 255.0 { 255.0 } else { largest };
    let scale = match peak {
        _ if peak > NEAR * top || peak > 0.0 && peak < 1.0 / 255.0 => top / peak,
        _ if peak <= NEAR => top,
        _ => 1.0,
    };
    tensor.mapv_inplace(|value| (scale * value).round().clamp(0.0, top));
    let lost = sample.iter().filter(|&&value| value < (1.0 - NEAR) * peak.abs()).count() as f64
        / sample.len() as f64;
    let notes = [
        (scale != 1.0).then(|| format!("the values were multiplied by {}", scale as f32)),
        (lost > OVERSHOOT).then(|| {
            format!("{:.0}% of the values are well below 0, and were clipped", (100.0 * lost).ceil())
        }),
    ];
    let said = notes.into_iter().flatten().collect::<Vec<_>>().join(", and ");
    (!said.is_empty()).then(|| format!("this format holds whole numbers from 0 to {top}, so {said}; a .npy or a .tif keeps them as they are"))
}
