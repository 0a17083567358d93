//! The CF conventions' rules for stored values: fill values, the valid range, scale and offset.

use ndarray::ArrayD;

use crate::element::Element;
use crate::marks;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Packing {
    pub(super) element: Element,
    /// The number of values of a signed type that `_Unsigned` says to read as unsigned; else 0.
    wrap: f64,
    /// Stored values that stand for a gap, the one to write first.
    marks: Vec<f64>,
    /// Of the stored values.
    valid: [f64; 2],
    scale: f64,
    offset: f64,
}

/// An attribute's numbers, and whether they are stored with fractions.
pub(super) type Attribute = (Vec<f64>, bool);

/// What NetCDF writes where nothing was written. Bytes have no such value.
fn default_fill(element: Element) -> Option<f64> {
    match element {
        Element::F64 | Element::F32 => Some(9.969_209_968_386_869e36),
        Element::I16 => Some(-32_767.0),
        Element::U16 => Some(65_535.0),
        Element::I32 => Some(-2_147_483_647.0),
        Element::U32 => Some(4_294_967_295.0),
        Element::I64 => Some(-9.223_372_036_854_776e18),
        Element::U64 => Some(1.844_674_407_370_955_2e19),
        _ => None,
    }
}

fn is_whole(element: Element) -> bool {
    !element.code().starts_with('f')
}

impl Packing {
    pub(super) fn new(
        element: Element,
        is_unsigned: bool,
        has_default_fill: bool,
        attribute: impl Fn(&str) -> Option<Attribute>,
    ) -> Self {
        let wrap = if is_unsigned && element.code().starts_with('i') {
            256_f64.powi(element.size() as i32)
        } else {
            0.0
        };
        let first = |name| {
            attribute(name)
                .and_then(|(values, _)| values.first().copied())
                .filter(|value: &f64| value.is_finite())
        };
        let (scale, offset) = (
            first("scale_factor").filter(|&scale| scale != 0.0).unwrap_or(1.0),
            first("add_offset").unwrap_or(0.0),
        );
        let unsigned = |value: f64| if value < 0.0 { value + wrap } else { value };
        let fill = attribute("_FillValue")
            .map(|(values, _)| values)
            .or_else(|| Some(vec![default_fill(element).filter(|_| has_default_fill)?]));
        let missing = attribute("missing_value").map(|(values, _)| values);
        let marks = if attribute("_FillValue").is_some() { [fill, missing] } else { [missing, fill] };
        let bound = |name: &str, at: usize| {
            let (values, has_fractions) = attribute(name)?;
            let value = values.get(at).copied().filter(|value| !value.is_nan())?;
            // A range with fractions for packed whole numbers is in the unpacked units.
            Some(match (has_fractions && is_whole(element), element) {
                (true, _) => ((value - offset) / scale).round(),
                (false, Element::F32) => f64::from(value as f32),
                (false, _) => unsigned(value),
            })
        };
        let low = bound("valid_range", 0).or_else(|| bound("valid_min", 0)).unwrap_or(f64::NEG_INFINITY);
        let high = bound("valid_range", 1).or_else(|| bound("valid_max", 0)).unwrap_or(f64::INFINITY);
        let marks = marks.into_iter().flatten().flatten().map(unsigned).collect();
        Self { element, wrap, marks, valid: [low.min(high), low.max(high)], scale, offset }
    }

    /// The slope and the intercept, unless they change nothing.
    pub(super) fn scaling(&self) -> Option<[f64; 2]> {
        Some([self.scale, self.offset]).filter(|&scaling| scaling != [1.0, 0.0])
    }

    pub(super) fn unpack(&self, mut stored: ArrayD<f64>) -> ArrayD<f64> {
        stored.mapv_inplace(|value| if value < 0.0 { value + self.wrap } else { value });
        for &mark in &self.marks {
            marks::clear(&mut stored, mark, self.element);
        }
        let is_valid = |value: f64| (self.valid[0]..=self.valid[1]).contains(&value);
        stored.mapv_into(|value| if is_valid(value) { value * self.scale + self.offset } else { f64::NAN })
    }

    /// The values to store, and a note if some had to be clipped. An entry that is as `stored` had it keeps its bits.
    pub(super) fn pack(
        &self,
        values: &ArrayD<f64>,
        mut stored: ArrayD<f64>,
    ) -> (ArrayD<f64>, Option<String>) {
        let (before, is_whole) = (self.unpack(stored.clone()), is_whole(self.element));
        let count = 256_f64.powi(self.element.size() as i32);
        let [least, most] = match self.element.code().as_bytes()[0] {
            b'f' => [f64::NEG_INFINITY, f64::INFINITY],
            b'i' if self.wrap == 0.0 => [-count / 2.0, count / 2.0 - 1.0],
            _ => [0.0, count - 1.0],
        };
        let (low, high, mut clipped) = (self.valid[0].max(least), self.valid[1].min(most), 0);
        let gap = self.marks.first().copied().unwrap_or(if !is_whole {
            f64::NAN
        } else if low > least {
            least
        } else {
            most
        });
        ndarray::Zip::from(&mut stored).and(values).and(&before).for_each(|stored, &value, &before| {
            if value == before || value.is_nan() && before.is_nan() {
                return;
            }
            let exact = (value - self.offset) / self.scale;
            let mut packed = if is_whole { exact.round() } else { exact };
            if packed < low || packed > high {
                (packed, clipped) = (packed.min(high).max(low), clipped + 1);
            }
            // A fill must not be taken for a gap.
            let step = if packed >= high || exact < packed && packed > low { -1.0 } else { 1.0 };
            while self.marks.contains(&packed) && packed.abs() < 1e15 {
                packed += step * if is_whole { 1.0 } else { 1e-6 * packed.abs().max(1e-24) };
            }
            let packed = if value.is_nan() { gap } else { packed };
            *stored = if self.wrap > 0.0 && packed >= self.wrap / 2.0 { packed - self.wrap } else { packed };
        });
        (
            stored,
            (clipped > 0).then(|| {
                format!(
                    "{clipped} values were clipped to the range that the file's type and attributes allow"
                )
            }),
        )
    }
}
