//! The magnitude, for outputs that hold only real numbers.

use std::collections::HashMap;

use ndarray::{Axis, Zip, s};

use super::{part, value_shape};
use crate::element::Element;
use crate::error::Parsed;
use crate::{Dataset, Sparse, Values};

/// Of parts that come in turn.
pub(crate) fn magnitudes(parts: impl IntoIterator<Item = f64>) -> impl Iterator<Item = f64> {
    let mut parts = parts.into_iter();
    std::iter::from_fn(move || Some(parts.next()?.hypot(parts.next()?)))
}

/// Of a complex dataset, in its own precision.
pub(crate) fn magnitude(dataset: &Dataset) -> Parsed<Dataset> {
    let shape = value_shape(dataset.shape(), &dataset.metadata)?;
    let is_single = dataset.metadata.element == Element::F32;
    let of = |real: f64, imaginary: f64| {
        let exact = real.hypot(imaginary);
        if is_single { f64::from(exact as f32) } else { exact }
    };
    let values = match &dataset.values {
        Values::Dense(tensor) => Values::Dense(
            Zip::from(part(tensor, 0))
                .and(part(tensor, 1))
                .map_collect(|&real, &imaginary| of(real, imaginary)),
        ),
        Values::Sparse(sparse) => {
            sparse.check()?;
            let (rows, pairs) = paired(sparse);
            Values::Sparse(Sparse {
                shape: shape.to_vec(),
                coordinates: sparse.coordinates.slice(s![.., ..-1]).select(Axis(0), &rows),
                values: pairs.into_iter().map(|[real, imaginary]| of(real, imaginary)).collect(),
                unlisted_are_zero: sparse.unlisted_are_zero,
            })
        }
    };
    let filled = dataset.filled.as_ref().map(|filled| match filled.shape() == dataset.shape() {
        true => filled.index_axis(Axis(shape.len()), 0).to_owned(),
        false => filled.clone(),
    });
    let metadata = dataset.metadata.clone().magnitude();
    Ok(Dataset { values, metadata, filled, columns: dataset.columns.clone() })
}

/// The first row of each value of a list, and its parts.
fn paired(sparse: &Sparse) -> (Vec<usize>, Vec<[f64; 2]>) {
    let unlisted = if sparse.unlisted_are_zero { 0.0 } else { f64::NAN };
    let (mut rows, mut pairs, mut waiting) = (Vec::new(), Vec::new(), HashMap::new());
    for (row, (index, &number)) in sparse.coordinates.rows().into_iter().zip(&sparse.values).enumerate() {
        let (place, part) = (index.slice_move(s![..-1]), index[index.len() - 1]);
        let at = waiting.remove(&(place, part)).unwrap_or_else(|| {
            waiting.insert((place, 1 - part), pairs.len());
            rows.push(row);
            pairs.push([unlisted; 2]);
            pairs.len() - 1
        });
        pairs[at][part] = number;
    }
    (rows, pairs)
}
