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
