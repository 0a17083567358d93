//! The library's errors as Python's, with their messages.

use pyo3::PyErr;
use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};

pub fn from_library(error: impl Into<retensor::Error>) -> PyErr {
    use retensor::Error::{Diverged, Factorization, OutOfMemory};
    match error.into() {
        error @ OutOfMemory { .. } => PyMemoryError::new_err(error.to_string()),
        error @ (Diverged { .. } | Factorization { .. }) => PyRuntimeError::new_err(error.to_string()),
        error => PyValueError::new_err(error.to_string()),
    }
}

pub fn from_file(error: tensor_io::Error) -> PyErr {
    match &error {
        tensor_io::Error::Io { cause, .. } => std::io::Error::new(cause.kind(), error.to_string()).into(),
        _ => PyValueError::new_err(error.to_string()),
    }
}
