//! Models, to and from lists of arrays and files.

use std::path::PathBuf;

use ndarray::{Array, ArrayD, Dimension};
use numpy::{IntoPyArray, PyArray1, PyArrayDyn, PyReadonlyArray2, PyReadonlyArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use retensor::Factored;
use tensor_core::{Average, Cp, Field, Ll1, Transform, Tubal, Tucker};
use tensor_io::{Metadata, Output, SavedModel};

use crate::errors::{from_file, from_library};
use crate::supervise::detached;
use crate::trust::Intervals;

/// A model of any kind.
#[pyclass(frozen, module = "retensor._native")]
pub struct Model(pub retensor::Model);

/// NumPy's name for the type of complex values, if they are, and the names of the modes.
type About = (Option<String>, Vec<String>);
type Untransformed = (Model, usize, Vec<f64>, Vec<f64>, &'static str, f64);

fn fixed<D: Dimension>(array: ArrayD<f64>) -> retensor::Result<Array<f64, D>> {
    let shape = format!("{:?}", array.shape());
    array.into_dimensionality().map_err(|_| {
        retensor::Error::invalid(
            "the shape of one of the model's arrays",
            shape,
            format!("it needs {} axes", D::NDIM.unwrap_or(0)),
        )
    })
}

fn build(kind: &str, arrays: Vec<ArrayD<f64>>, term_ranks: &[usize]) -> retensor::Result<retensor::Model> {
    arrays.iter().try_for_each(|array| retensor::Error::check_finite("the model", array))?;
    let mut arrays = arrays.into_iter();
    let mut next =
        || arrays.next().ok_or_else(|| retensor::Error::invalid("the model", kind, "it has too few arrays"));
    Ok(match kind {
        "tucker" => Tucker::new(next()?, arrays.map(fixed).collect::<Result<_, _>>()?)?.into(),
        "cp" => Cp::new(fixed(next()?)?, arrays.map(fixed).collect::<Result<_, _>>()?)?.into(),
        "dense" | "kriging" => Field::from_dense(&next()?.view())?.kriged(kind == "kriging").into(),
        "tubal" => Tubal::new(fixed(next()?)?, fixed(next()?)?)?.into(),
        _ => Ll1::new([fixed(next()?)?, fixed(next()?)?, fixed(next()?)?], term_ranks)?.into(),
    })
}

#[pymethods]
impl Model {
    #[new]
    fn new(kind: &str, arrays: Vec<PyReadonlyArrayDyn<'_, f64>>, term_ranks: Vec<usize>) -> PyResult<Self> {
        build(kind, arrays.iter().map(|array| array.as_array().to_owned()).collect(), &term_ranks)
            .map(Self)
            .map_err(from_library)
    }

    #[staticmethod]
    fn average(members: Vec<(f64, PyRef<'_, Self>)>) -> PyResult<Self> {
        Ok(Self(
            Average::new(members.iter().map(|(weight, member)| (*weight, member.0.clone())).collect())
                .map_err(from_library)?
                .into(),
        ))
    }

    /// This model, mapped entry by entry.
    fn transformed(
        &self,
        mode: usize,
        offsets: Vec<f64>,
        scales: Vec<f64>,
        link: &str,
        gain: f64,
    ) -> PyResult<Self> {
        let wrap = || {
            retensor::Error::check_finite("the gain", &ndarray::aview0(&gain))?;
            Transform::new(mode, offsets, scales)?.with_link(link.parse()?).times(gain).wrap(self.0.clone())
        };
        wrap().map(Self).map_err(from_library)
    }

    /// The model inside a transformed one, and the arguments of `transformed`.
    fn untransformed(&self) -> PyResult<Untransformed> {
        let retensor::Model::Transformed(model) = &self.0 else {
            return Err(PyValueError::new_err("the model has no transform"));
        };
        let (inner, map) = (Self(model.model().clone()), model.transform());
        Ok((
            inner,
            map.mode().unwrap_or(0),
            map.offsets().to_vec(),
            map.scales().to_vec(),
            map.link().name(),
            map.gain(),
        ))
    }

    fn kind(&self) -> &'static str {
        self.0.name()
    }

    fn ranks(&self) -> Vec<usize> {
        self.0.ranks()
    }

    fn members(&self) -> Vec<(f64, Self)> {
        self.0.members().into_iter().map(|(weight, member)| (weight, Self(member.clone()))).collect()
    }

    /// The arrays that the constructor takes. An LL1 model's abundance maps follow them.
    fn arrays<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyArrayDyn<f64>>>> {
        let each = |factors: &[ndarray::Array2<f64>]| {
            factors.iter().map(|factor| factor.clone().into_dyn()).collect::<Vec<_>>()
        };
        let arrays = match &self.0 {
            retensor::Model::Tucker(model) => [vec![model.core().clone()], each(model.factors())].concat(),
            retensor::Model::Cp(model) => {
                [vec![model.weights().clone().into_dyn()], each(model.factors())].concat()
            }
            retensor::Model::Tubal(model) => {
                vec![model.left().clone().into_dyn(), model.right().clone().into_dyn()]
            }
            retensor::Model::Ll1(model) => {
                [each(model.factors()), vec![model.abundances().map_err(from_library)?.into_dyn()]].concat()
            }
            retensor::Model::Field(field) => vec![field.to_dense().map_err(from_library)?],
            _ => return Err(PyValueError::new_err("it holds other models, not arrays")),
        };
        Ok(arrays.into_iter().map(|array| array.into_pyarray(py)).collect())
    }

    fn to_dense<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
        Ok(detached(py, || self.0.to_dense())?.into_pyarray(py))
    }

    fn values_at<'py>(
        &self,
        py: Python<'py>,
        coordinates: PyReadonlyArray2<'py, usize>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let coordinates = coordinates.as_array();
        Ok(detached(py, || self.0.values_at(&coordinates))?.into_pyarray(py))
    }

    fn save(
        &self,
        py: Python<'_>,
        path: PathBuf,
        stop_reason: String,
        tuning: String,
        intervals: Option<&Intervals>,
        about: About,
    ) -> PyResult<()> {
        let mut saved = SavedModel::new(self.0.clone());
        let named = Metadata::default().with_mode_names(&about.1);
        saved.metadata = about.0.iter().fold(named, |metadata, kind| metadata.complex(kind == "complex64"));
        (saved.stop_reason, saved.tuning) = (stop_reason, tuning);
        saved.intervals.extend(intervals.iter().flat_map(|intervals| intervals.0.to_vectors()));
        detached(py, || Ok(Output::create(path).and_then(|output| output.write_model(&saved)?.commit())))?
            .map_err(from_file)
    }
}

/// A saved model, its stop reason, its tuning, its intervals, and what it says of its values and modes.
#[pyfunction]
pub fn load(path: PathBuf) -> PyResult<(Model, String, String, Option<Intervals>, About)> {
    let saved = SavedModel::read(path).map_err(from_file)?;
    let intervals =
        (!saved.intervals.is_empty()).then(|| retensor::Intervals::from_vectors(&saved.intervals));
    Ok((
        Model(saved.model),
        saved.stop_reason,
        saved.tuning,
        intervals.transpose().map_err(from_library)?.map(Intervals),
        (
            saved.metadata.is_complex().then(|| saved.metadata.element_type().to_owned()),
            saved.metadata.mode_names().to_vec(),
        ),
    ))
}
