//! The factorizations and the t-product.

use numpy::{IntoPyArray, PyArray3, PyReadonlyArray3, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use tensor_core::tproduct;

use crate::model::Model;
use crate::supervise::detached;

type Input<'py> = PyReadonlyArray3<'py, f64>;
type Tensor<'py> = Bound<'py, PyArray3<f64>>;

#[pyfunction]
pub fn hosvd(py: Python<'_>, tensor: PyReadonlyArrayDyn<'_, f64>, ranks: Vec<usize>) -> PyResult<Model> {
    let tensor = tensor.as_array();
    Ok(Model(detached(py, || tensor_core::hosvd(&tensor, &ranks))?.into()))
}

#[pyfunction]
pub fn tprod<'py>(py: Python<'py>, left: Input<'py>, right: Input<'py>) -> PyResult<Tensor<'py>> {
    let (left, right) = (left.as_array(), right.as_array());
    Ok(detached(py, || tproduct::tprod(&left, &right))?.into_pyarray(py))
}

#[pyfunction]
pub fn tqr<'py>(py: Python<'py>, tensor: Input<'py>) -> PyResult<(Tensor<'py>, Tensor<'py>)> {
    let tensor = tensor.as_array();
    detached(py, || tproduct::tqr(&tensor)).map(|(q, r)| (q.into_pyarray(py), r.into_pyarray(py)))
}

#[pyfunction]
pub fn tsvd<'py>(py: Python<'py>, tensor: Input<'py>) -> PyResult<(Tensor<'py>, Tensor<'py>, Tensor<'py>)> {
    let tensor = tensor.as_array();
    detached(py, || tproduct::tsvd(&tensor))
        .map(|svd| (svd.u.into_pyarray(py), svd.s.into_pyarray(py), svd.v.into_pyarray(py)))
}
