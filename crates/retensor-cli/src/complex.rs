//! Complex values, which the jobs see as a real tensor with a last mode of two parts.

use anyhow::{Result, bail};
use ndarray::{Array2, ArrayD, Axis, concatenate};
use tensor_io::{Dataset, Metadata, Values};

/// The shape that the user knows.
pub fn value_shape<'a>(shape: &'a [usize], metadata: &Metadata) -> &'a [usize] {
    &shape[..shape.len().saturating_sub(usize::from(metadata.is_complex()))]
}

/// Fails at the first of these flags that is given, if the values are complex.
pub fn refuse(metadata: &Metadata, flags: &[(&str, bool)]) -> Result<()> {
    match flags.iter().find(|(_, is_given)| *is_given && metadata.is_complex()) {
        Some((flag, _)) => {
            bail!("{flag} is for real values, and these are complex; leave it out, or give their magnitude")
        }
        None => Ok(()),
    }
}

/// A real or a complex tensor as a complex one.
pub fn with_parts(dataset: Dataset) -> Result<Dataset> {
    if dataset.metadata.is_complex() {
        return Ok(dataset);
    }
    let metadata = dataset.metadata.clone().complex(false);
    let tensor: ArrayD<f64> = dataset.into_dense()?;
    let imaginary = tensor.mapv(|value| if value.is_nan() { value } else { 0.0 });
    Ok(Dataset::new(
        Values::Dense(ndarray::stack(Axis(tensor.ndim()), &[tensor.view(), imaginary.view()])?),
        metadata,
    ))
}

/// The coordinates of the two parts of each value in turn.
pub fn of_both_parts(places: &Array2<usize>) -> Result<Array2<usize>> {
    let twice: Vec<usize> = (0..2 * places.nrows()).map(|row| row / 2).collect();
    let parts = Array2::from_shape_fn((twice.len(), 1), |(row, _)| row % 2);
    Ok(concatenate(Axis(1), &[places.select(Axis(0), &twice).view(), parts.view()])?)
}
