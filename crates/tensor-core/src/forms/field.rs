//! A model that holds a value for every entry.

use std::sync::Arc;

use ndarray::{Array1, ArrayD, ArrayRef2, ArrayViewD, IxDyn};

use super::{Factored, Model, Transform, evaluate_at};
use crate::{Error, Result, memory};

/// A dense tensor in single precision, with the [`Transform`] that gives it the data's units.
///
/// Kriging and interpolation have no factors, and give this. The transform takes out the offset
/// and the scale, so an entry keeps seven digits of the data's spread. Clones share their values.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Field {
    shape: Vec<usize>,
    values: Arc<Vec<f32>>,
    transform: Transform,
    is_kriged: bool,
}

impl Field {
    /// From the entries in C order.
    pub fn new(shape: &[usize], values: impl Into<Arc<Vec<f32>>>, transform: Transform) -> Result<Self> {
        let values = values.into();
        Error::check_not_empty(shape)?;
        let count = shape.iter().copied().fold(1, usize::saturating_mul);
        Error::check_shape("the list of values", &[values.len()], &[count])?;
        transform.check(shape)?;
        Ok(Self { shape: shape.to_vec(), values, transform, is_kriged: false })
    }

    /// From a tensor of finite values.
    pub fn from_dense(tensor: &ArrayViewD<'_, f64>) -> Result<Self> {
        Error::check_finite("the tensor", tensor)?;
        let mean = tensor.mean().unwrap_or(0.0);
        let reach = tensor.fold(f64::MIN_POSITIVE, |reach, value| reach.max((value - mean).abs()));
        let values: Vec<f32> = tensor.iter().map(|value| ((value - mean) / reach) as f32).collect();
        Self::new(tensor.shape(), values, Transform::new(0, vec![mean], vec![reach])?)
    }

    /// The entries of any model in C order, in another shape.
    pub fn reshaped(model: &Model, shape: &[usize]) -> Result<Self> {
        match model {
            Model::Field(field) if field.transform.mode().is_none() => {
                Ok(Self::new(shape, field.values.clone(), field.transform.clone())?.kriged(field.is_kriged))
            }
            other => Self::from_dense(&other.to_dense()?.to_shape(shape)?.view()),
        }
    }

    /// Marks whether kriging made it. Its [name](super::Model::name) is then `kriging`, and otherwise `dense`.
    pub fn kriged(self, is_kriged: bool) -> Self {
        Self { is_kriged, ..self }
    }

    /// The same values under another transform.
    pub fn with_transform(self, transform: Transform) -> Result<Self> {
        transform.check(&self.shape).map(|()| Self { transform, ..self })
    }

    /// Whether kriging made it.
    pub fn is_kriged(&self) -> bool {
        self.is_kriged
    }

    /// The entries in C order, before the transform.
    pub fn values(&self) -> &[f32] {
        &self.values
    }

    /// The map from those to the data's values.
    pub fn transform(&self) -> &Transform {
        &self.transform
    }

    /// The data's value at `index`, if that is inside.
    pub fn get(&self, index: &[usize]) -> Option<f64> {
        let step = |offset: usize, (&at, &size): (&usize, &usize)| (at < size).then(|| offset * size + at);
        let offset =
            index.iter().zip(&self.shape).try_fold(0, step).filter(|_| index.len() == self.shape.len())?;
        Some(self.transform.apply(f64::from(self.values[offset]), index))
    }

    pub(super) fn transformed(self, outer: &Transform) -> Result<Self> {
        match outer.after(&self.transform) {
            Some(transform) => Ok(Self { transform, ..self }),
            None => Self::from_dense(&self.to_dense()?.view())?.kriged(self.is_kriged).transformed(outer),
        }
    }
}

impl Factored for Field {
    fn shape(&self) -> Vec<usize> {
        self.shape.clone()
    }

    fn to_dense(&self) -> Result<ArrayD<f64>> {
        memory::check_fits("the dense tensor", &self.shape)?;
        let values = self.values.iter().map(|&value| f64::from(value)).collect();
        let mut tensor = ArrayD::from_shape_vec(IxDyn(&self.shape), values)?;
        self.transform.apply_to(&mut tensor);
        Ok(tensor)
    }

    fn values_at(&self, coordinates: &ArrayRef2<usize>) -> Result<Array1<f64>> {
        evaluate_at(&self.shape, coordinates, |index, (): &mut ()| self.get(index).unwrap_or(f64::NAN))
    }

    fn scale(&mut self, factor: f64) {
        self.transform = self.transform.clone().times(factor);
    }
}
