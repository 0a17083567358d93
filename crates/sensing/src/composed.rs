//! A composed map as an operator, and an operator as a map.

use ndarray::{Array1, ArrayD, ArrayRef1, ArrayRefD};
use operators::Map;
use tensor_core::Result;

use crate::Operator;
use crate::operator::check_measurements;

/// The measurements are the map's output, flattened in C order.
impl Operator for Map<'_, f64> {
    fn shape(&self) -> &[usize] {
        self.input_shape()
    }

    fn measurement_count(&self) -> usize {
        self.output_shape().iter().product()
    }

    fn apply(&self, tensor: &ArrayRefD<f64>) -> Result<Array1<f64>> {
        Map::apply(self, tensor).map(ArrayD::into_flat)
    }

    fn adjoint(&self, measurements: &ArrayRef1<f64>) -> Result<ArrayD<f64>> {
        check_measurements(self, measurements)?;
        Map::adjoint(self, &measurements.to_shape(self.output_shape())?)
    }
}

/// The operator as a map to a vector, to which stages can be added.
pub fn as_map<O: Operator + ?Sized>(operator: &O) -> Result<Map<'_>> {
    Map::from_fn(
        operator.shape(),
        &[operator.measurement_count()],
        |tensor| Ok(operator.apply(&tensor)?.into_dyn()),
        |values| operator.adjoint(&values.flatten()),
    )
}
