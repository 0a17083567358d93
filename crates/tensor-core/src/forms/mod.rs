//! Tensors held as factors.

mod cp;
mod field;
mod ll1;
mod model;
mod transform;
mod tubal;
mod tucker;

pub use cp::Cp;
pub use field::Field;
pub use ll1::Ll1;
pub use model::{Average, Model};
use ndarray::{Array, Array1, ArrayD, ArrayRef2, Dimension};
use rayon::prelude::*;
pub use transform::{Link, Transform, Transformed};
pub use tubal::Tubal;
pub use tucker::Tucker;

use crate::{Contiguous, Error, Result};

/// What every factored form can do.
pub trait Factored: Clone + Send + Sync {
    /// The shape of the tensor it stands for.
    fn shape(&self) -> Vec<usize>;

    /// The tensor itself, in C order. Fails if it does not fit in memory.
    fn to_dense(&self) -> Result<ArrayD<f64>>;

    /// The entries at the given coordinates, one row each, without forming the tensor.
    fn values_at(&self, coordinates: &ArrayRef2<usize>) -> Result<Array1<f64>>;

    /// Multiplies the tensor by `factor`.
    fn scale(&mut self, factor: f64);
}

/// Checks the coordinates and evaluates `entry` at each. `entry` also gets scratch space.
fn evaluate_at<Scratch: Default>(
    shape: &[usize],
    coordinates: &ArrayRef2<usize>,
    entry: impl Fn(&[usize], &mut Scratch) -> f64 + Sync,
) -> Result<Array1<f64>> {
    Error::check_shape("the list of coordinates", coordinates.shape(), &[coordinates.nrows(), shape.len()])?;
    let coordinates = coordinates.as_standard_layout();
    let rows = coordinates.as_slice().contiguous()?;
    if let Some(outside) = rows
        .chunks_exact(shape.len())
        .find(|index| index.iter().zip(shape).any(|(position, size)| position >= size))
    {
        return Err(Error::invalid(
            "a coordinate",
            format!("{outside:?}"),
            format!("the shape is {shape:?}, counted from 0"),
        ));
    }
    let values = rows
        .par_chunks_exact(shape.len())
        .with_min_len(1024)
        .map_init(Scratch::default, |scratch, index| entry(index, scratch));
    Ok(values.collect::<Vec<_>>().into())
}

fn c_order<D: Dimension>(array: Array<f64, D>) -> Array<f64, D> {
    if array.is_standard_layout() { array } else { array.as_standard_layout().into_owned() }
}
