//! Values that stand for "missing".

use ndarray::{ArrayRef, Dimension};

use crate::element::Element;

/// Marks beyond this size are a type's largest number, which headers print to six digits.
const HUGE: f64 = 1e30;
const SIX_DIGITS: f64 = 1e-5;

/// Makes NaN of the entries that equal `mark`, rounded as a value of this type is. Returns their number.
pub(crate) fn clear<D: Dimension>(values: &mut ArrayRef<f64, D>, mark: f64, element: Element) -> usize {
    clear_where(values, matcher(mark, element))
}

/// Tells whether a value of this type is the mark.
pub(crate) fn matcher(mark: f64, element: Element) -> impl Fn(f64) -> bool {
    let stored = match element {
        Element::F32 => f64::from(mark as f32),
        Element::F16 => half::f16::from_f64(mark).to_f64(),
        _ => mark,
    };
    let slack = if mark.abs() > HUGE && mark.is_finite() { SIX_DIGITS * mark.abs() } else { 0.0 };
    move |value| value == stored || (value - mark).abs() <= slack
}

/// The same for values that were stored as `(value − intercept) / slope`. The mark may be given in either unit.
pub(crate) fn clear_scaled<D: Dimension>(
    values: &mut ArrayRef<f64, D>,
    mark: f64,
    [slope, intercept]: [f64; 2],
) -> usize {
    // The slope and the intercept are themselves in single precision.
    let slack = (2e-7 * (mark.abs() + 2.0 * intercept.abs())).min(0.4 * slope.abs());
    match clear_where(values, |value| (value - mark).abs() <= slack) {
        0 => clear_where(values, |value| value == mark * slope + intercept),
        count => count,
    }
}

fn clear_where<D: Dimension>(values: &mut ArrayRef<f64, D>, is_mark: impl Fn(f64) -> bool) -> usize {
    let mut count = 0;
    values.map_inplace(|value| {
        if is_mark(*value) {
            (*value, count) = (f64::NAN, count + 1);
        }
    });
    count
}

/// Where the tensor is missing all along these modes, if that is more often than by chance.
pub(crate) fn never_observed(
    tensor: &ndarray::ArrayD<f64>,
    along: &[usize],
) -> Option<ndarray::ArrayD<bool>> {
    let repeats: f64 =
        along.iter().map(|&mode| tensor.shape().get(mode).map(|&size| size as f64)).product::<Option<_>>()?;
    let missing = (repeats > 1.0).then(|| tensor.mapv(f64::is_nan))?;
    let count = |marks: &ndarray::ArrayD<bool>| marks.iter().filter(|&&mark| mark).count() as f64;
    let share = count(&missing) / tensor.len() as f64;
    let places = along
        .iter()
        .map(|&mode| ndarray::Axis(mode))
        .fold(missing, |missing, axis| missing.fold_axis(axis, true, |all, own| all & own).insert_axis(axis));
    let by_chance = share.powf(repeats) * places.len() as f64;
    (count(&places) > by_chance + 4.0 * by_chance.sqrt()).then_some(places)
}
