//! The library's errors as Python's, with their messages.

use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

pub fn from_library(error: impl Into<retensor::Error>) -> PyErr {
    use retensor::Error::{Diverged, External, Factorization, OutOfMemory};
    match error.into() {
        error @ OutOfMemory { .. } => PyMemoryError::new_err(error.to_string()),
        error @ (Diverged { .. } | Factorization { .. }) => PyRuntimeError::new_err(error.to_string()),
        External(cause) => {
            cause.downcast().map_or_else(|cause| PyValueError::new_err(cause.to_string()), |raised| *raised)
        }
        error => PyValueError::new_err(error.to_string()),
    }
}

pub fn from_file(error: tensor_io::Error) -> PyErr {
    match &error {
        tensor_io::Error::Io { cause, .. } => std::io::Error::new(cause.kind(), error.to_string()).into(),
        _ => PyValueError::new_err(error.to_string()),
    }
}

/// An exception passes through the library, and is raised again at its edge.
pub fn in_python<T>(call: impl FnOnce(Python<'_>) -> PyResult<T>) -> retensor::Result<T> {
    Python::attach(call).map_err(|error| retensor::Error::External(error.into()))
}
