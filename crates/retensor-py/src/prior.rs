//! A Python function as a prior.

use std::sync::Arc;

use ndarray::ArrayViewMutD;
use numpy::{PyArrayMethods, PyReadonlyArrayDyn, ToPyArray};
use pyo3::prelude::*;

use crate::errors::in_python;

/// A function of a tensor and a noise level as a prior. It must return `float32` values in the tensor's shape.
pub fn of(function: Py<PyAny>) -> impl retensor::Prior + Clone + Send + Sync + 'static {
    let function = Arc::new(function);
    move |mut tensor: ArrayViewMutD<'_, f32>, noise: f32| {
        let shrunk = in_python(|py| {
            Ok(function
                .bind(py)
                .call1((tensor.to_pyarray(py), noise))?
                .extract::<PyReadonlyArrayDyn<'_, f32>>()?
                .to_owned_array())
        })?;
        retensor::Error::check_shape("the prior's output", shrunk.shape(), tensor.shape())?;
        tensor.assign(&shrunk);
        Ok(())
    }
}
