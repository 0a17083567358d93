//! A tensor with what its file said about it.

use ndarray::{Array1, Array2, ArrayD};
use tensor_core::memory;

use crate::element::Element;
use crate::{Metadata, Result, complex, marks};

/// The entries of a coordinate list or of a sparse matrix. Those whose value is NaN are missing.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sparse {
    /// The tensor's shape.
    pub shape: Vec<usize>,
    /// One row for each entry, counted from 0.
    pub coordinates: Array2<usize>,
    /// The value of each entry.
    pub values: Array1<f64>,
    /// Whether the entries that are not listed are zeros, as in a sparse matrix, rather than missing.
    pub unlisted_are_zero: bool,
}

impl Sparse {
    /// Checks that there is a value for each coordinate, and that each lies within the shape.
    /// Entries that are not listed are missing.
    pub fn new(shape: &[usize], coordinates: Array2<usize>, values: Array1<f64>) -> Result<Self> {
        let sparse = Self { shape: shape.to_vec(), coordinates, values, unlisted_are_zero: false };
        Ok(sparse.check().map(|()| sparse)?)
    }

    pub(crate) fn check(&self) -> tensor_core::Result<()> {
        let Self { shape, coordinates, values, .. } = self;
        tensor_core::Error::check_shape(
            "the list of coordinates",
            coordinates.shape(),
            &[values.len(), shape.len()],
        )?;
        match coordinates
            .rows()
            .into_iter()
            .find(|row| row.iter().zip(shape).any(|(index, size)| index >= size))
        {
            Some(outside) => Err(tensor_core::Error::invalid(
                "a coordinate",
                outside,
                format!("the shape is {shape:?}, counted from 0"),
            )),
            None => Ok(()),
        }
    }

    pub(crate) fn to_dense(&self) -> tensor_core::Result<ArrayD<f64>> {
        let mut tensor = memory::zeros("the dense tensor", &self.shape)?;
        if !self.unlisted_are_zero {
            tensor.fill(f64::NAN);
        }
        self.try_for_each(|index, value| {
            tensor.get_mut(index).map(|entry| *entry = value).ok_or_else(|| {
                tensor_core::Error::invalid(
                    "a coordinate",
                    format!("{index:?}"),
                    format!("the shape is {:?}", self.shape),
                )
            })
        })?;
        Ok(tensor)
    }

    /// Makes the zeros that are not listed missing, and returns their number.
    fn clear_unlisted(&mut self) -> usize {
        let cells = self.shape.iter().fold(1_usize, |cells, &size| cells.saturating_mul(size));
        if std::mem::take(&mut self.unlisted_are_zero) { cells.saturating_sub(self.values.len()) } else { 0 }
    }

    fn try_for_each<E>(&self, mut visit: impl FnMut(&[usize], f64) -> Result<(), E>) -> Result<(), E> {
        let mut index = Vec::new();
        self.coordinates.rows().into_iter().zip(&self.values).try_for_each(|(row, &value)| {
            index.clear();
            index.extend(row);
            visit(&index, value)
        })
    }
}

/// A tensor as its file stores it. There will be no third way.
#[derive(Clone, Debug, PartialEq)]
pub enum Values {
    /// Every entry; NaN marks a missing one.
    Dense(ArrayD<f64>),
    /// A list of entries.
    Sparse(Sparse),
}

impl Values {
    pub(crate) fn has_unlisted_zeros(&self) -> bool {
        matches!(self, Self::Sparse(sparse) if sparse.unlisted_are_zero)
    }
}

/// A tensor and its metadata.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Dataset {
    /// The entries.
    pub values: Values,
    /// What the file said beside them.
    pub metadata: Metadata,
    /// Which entries of a dense tensor were filled in. A table gets a column for it.
    pub filled: Option<ArrayD<bool>>,
    /// More columns for a long table: each a name, and a number for every entry in the order of [`try_for_each`](Self::try_for_each).
    pub columns: Vec<(String, Vec<f64>)>,
}

impl From<ArrayD<f64>> for Dataset {
    fn from(tensor: ArrayD<f64>) -> Self {
        Self::new(Values::Dense(tensor), Metadata::default())
    }
}

impl Dataset {
    /// Values with metadata, which may come from another dataset of the same shape.
    pub fn new(values: Values, metadata: Metadata) -> Self {
        Self { values, metadata, filled: None, columns: Vec::new() }
    }

    pub(crate) fn dense(tensor: ArrayD<f64>, element: Element) -> Self {
        Self::new(Values::Dense(tensor), Metadata { element, ..Metadata::default() })
    }

    /// The tensor's shape, with the mode of parts if the values are complex.
    pub fn shape(&self) -> &[usize] {
        match &self.values {
            Values::Dense(tensor) => tensor.shape(),
            Values::Sparse(sparse) => &sparse.shape,
        }
    }

    /// Marks the entries that equal `value` as missing. It is rounded as the file's own values were.
    /// A value of 0 also marks what a sparse matrix does not list.
    /// A complex entry is marked if its real part is `value`, and its imaginary part is 0 or `value`.
    pub fn mark_missing(&mut self, value: f64) {
        self.mark_and_count(value);
    }

    /// The same, and returns their number. In a scaled NIfTI file, `value` may be the scaled one or the stored one.
    pub fn mark_and_count(&mut self, value: f64) -> usize {
        let (unlisted, mut values) = match &mut self.values {
            Values::Dense(tensor) if self.metadata.is_complex => {
                return complex::clear(tensor, value, self.metadata.element);
            }
            Values::Dense(tensor) => (0, tensor.view_mut()),
            Values::Sparse(sparse) => {
                (if value == 0.0 { sparse.clear_unlisted() } else { 0 }, sparse.values.view_mut().into_dyn())
            }
        };
        let listed = match self.metadata.scaling {
            Some(scaling) => marks::clear_scaled(&mut values, value, scaling),
            None => marks::clear(&mut values, value, self.metadata.element),
        };
        listed + unlisted
    }

    /// The dense tensor, with NaN where an entry is missing. Fails if it does not fit in memory.
    pub fn into_dense(self) -> Result<ArrayD<f64>> {
        match self.values {
            Values::Dense(tensor) => Ok(tensor),
            Values::Sparse(sparse) => Ok(sparse.to_dense()?),
        }
    }

    /// Calls `visit` with the coordinates and the value of each stored entry, until it fails.
    pub fn try_for_each<E>(&self, mut visit: impl FnMut(&[usize], f64) -> Result<(), E>) -> Result<(), E> {
        use ndarray::Dimension;
        match &self.values {
            Values::Dense(tensor) => {
                tensor.indexed_iter().try_for_each(|(index, &value)| visit(index.slice(), value))
            }
            Values::Sparse(sparse) => sparse.try_for_each(visit),
        }
    }
}
