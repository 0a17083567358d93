//! Complex values, which travel as a last mode of two parts: the real one, and the imaginary one.

mod decode;
mod magnitude;

use ndarray::{ArrayD, ArrayViewD, Axis};

pub(crate) use self::decode::Parts;
pub(crate) use self::magnitude::{magnitude, magnitudes};
use crate::element::Element;
use crate::error::{Fault, Parsed, fault};
use crate::{Metadata, marks};

/// What to do about complex values where they were not asked for.
pub(crate) const WAY_OUT: &str =
    "save their magnitude, abs(X), or in Rust read them with ReadOptions::complex";

pub(crate) fn refusal() -> Fault {
    fault!("the values are complex, and only real numbers are taken here; {WAY_OUT}")
}

/// The shape without the mode of parts, if the values are complex.
pub(crate) fn value_shape<'a>(shape: &'a [usize], metadata: &Metadata) -> Parsed<&'a [usize]> {
    match shape {
        _ if !metadata.is_complex => Ok(shape),
        [values @ .., 2] => Ok(values),
        _ => Err(fault!("complex values have a last mode of two parts, and the shape is {shape:?}")),
    }
}

pub(crate) fn part(tensor: &ArrayD<f64>, index: usize) -> ArrayViewD<'_, f64> {
    tensor.index_axis(Axis(tensor.ndim() - 1), index)
}

/// A view whose logical order is a file's: the first index runs fastest, but the parts of a value stay together.
pub(crate) fn in_fortran_order(mut parts: ArrayViewD<'_, f64>) -> ArrayViewD<'_, f64> {
    let order = parts.ndim() - 1;
    (0..order / 2).for_each(|mode| parts.swap_axes(mode, order - 1 - mode));
    parts
}

/// Makes NaN of the values that are `mark`, or have it for both parts. Returns their number.
pub(crate) fn clear(tensor: &mut ArrayD<f64>, mark: f64, element: Element) -> usize {
    let is_mark = marks::matcher(mark, element);
    let mut count = 0;
    for mut value in tensor.rows_mut().into_iter().filter(|value| value.len() == 2) {
        if is_mark(value[0]) && (value[1] == 0.0 || is_mark(value[1])) {
            value.fill(f64::NAN);
            count += 1;
        }
    }
    count
}
