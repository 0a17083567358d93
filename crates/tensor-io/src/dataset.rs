//! A tensor with what its file said about it.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayD};
use tensor_core::memory;

use crate::element::Element;
use crate::gridded::Source;
use crate::picture::TiffLayout;
use crate::table::{SheetStyle, Table, Wide};
use crate::video::Video;
use crate::{Layout, Result, envi, marks};

/// The entries of a coordinate list. Absent entries, and those whose value is NaN, are missing.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sparse {
    /// The tensor's shape.
    pub shape: Vec<usize>,
    /// One row for each entry, counted from 0.
    pub coordinates: Array2<usize>,
    /// The value of each entry.
    pub values: Array1<f64>,
}

impl Sparse {
    /// Checks that there is a value for each coordinate, and that each lies within the shape.
    pub fn new(shape: &[usize], coordinates: Array2<usize>, values: Array1<f64>) -> Result<Self> {
        let sparse = Self { shape: shape.to_vec(), coordinates, values };
        Ok(sparse.check().map(|()| sparse)?)
    }

    pub(crate) fn check(&self) -> tensor_core::Result<()> {
        let Self { shape, coordinates, values } = self;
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
        tensor.fill(f64::NAN);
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

/// What a file says beside its values. A writer uses the part that belongs to its format.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Metadata {
    pub(crate) element: Element,
    pub(crate) variable: Option<String>,
    pub(crate) envi: Vec<(String, String)>,
    pub(crate) nifti: Option<Vec<u8>>,
    /// The slope and the intercept that were applied.
    pub(crate) scaling: Option<[f64; 2]>,
    pub(crate) tiff: Option<TiffLayout>,
    pub(crate) video: Option<Video>,
    pub(crate) frame_names: Vec<String>,
    pub(crate) table: Option<Table>,
    /// The wide table, or each one of a folder.
    pub(crate) wide: Vec<Arc<Wide>>,
    pub(crate) sheet: Option<SheetStyle>,
    pub(crate) doubtful_growth: Option<f64>,
    pub(crate) gridded: Option<Source>,
    pub(crate) units: Option<String>,
    /// If the file marks its own gaps, the modes along which it observes one place again and again.
    pub(crate) marked_along: Vec<usize>,
    pub(crate) unobserved: Option<Arc<ArrayD<bool>>>,
    /// What each mode of a coordinate list counts from.
    pub(crate) index_bases: Vec<usize>,
    pub(crate) notes: Vec<String>,
}

impl Metadata {
    /// The type that the values were stored as, by NumPy's name.
    pub fn element_type(&self) -> &'static str {
        self.element.name()
    }

    /// The name of the array within its file, or of a table's value column.
    pub fn variable(&self) -> Option<&str> {
        self.table.as_ref().map(|table| table.value_name.as_str()).or(self.variable.as_deref())
    }

    /// The name of a mode and the label of each of its slices, if the tensor came from a table or a NetCDF file.
    pub fn labels(&self, mode: usize) -> Option<(&str, &[String])> {
        self.table.as_ref()?.keys.get(mode).map(|key| (key.name.as_str(), key.labels.as_slice()))
    }

    /// The layout, if the tensor came from a table.
    pub fn layout(&self) -> Option<Layout> {
        let is_wide =
            self.table.as_ref().filter(|_| self.gridded.is_none())?.is_wide || !self.wide.is_empty();
        Some(if is_wide { Layout::Wide } else { Layout::Long })
    }

    /// The number of the tensor's entries for each row of its table, if that is in the thousands and
    /// the keys were only guessed. It is then likely that a column of readings was taken for a key.
    pub fn doubtful_growth(&self) -> Option<f64> {
        self.doubtful_growth
    }

    /// The places, such as land in a grid of sea temperatures, that a NetCDF or GeoTIFF file's own mark
    /// hides at every time and in every band. The array has a size of 1 along those modes.
    ///
    /// It is `None` if there are no more of them than scattered gaps would leave by chance.
    pub fn unobserved_places(&self) -> Option<&ArrayD<bool>> {
        self.unobserved.as_deref()
    }

    /// The labels alone, so that a table of the tensor or of some of its entries is a long one.
    pub fn into_long(self) -> Self {
        let table = self.table.map(|table| Table { is_wide: false, ..table });
        Self { table, index_bases: self.index_bases, ..Self::default() }
    }

    /// The values' units, if the file states them.
    pub fn units(&self) -> Option<&str> {
        self.units.as_deref()
    }

    /// What each mode of a `.tns` file counts from: 0 or 1. Empty for other formats.
    pub fn index_bases(&self) -> &[usize] {
        &self.index_bases
    }

    /// The slices of the last mode that an ENVI header lists as bad bands. They are read as they are.
    pub fn bad_bands(&self) -> Vec<usize> {
        envi::bad_bands(&self.envi)
    }

    /// Assumptions that the reader had to make, for showing to the user.
    pub fn notes(&self) -> &[String] {
        &self.notes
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

    /// The tensor's shape.
    pub fn shape(&self) -> &[usize] {
        match &self.values {
            Values::Dense(tensor) => tensor.shape(),
            Values::Sparse(sparse) => &sparse.shape,
        }
    }

    /// Marks the entries that equal `value` as missing. It is rounded as the file's own values were.
    pub fn mark_missing(&mut self, value: f64) {
        self.mark_and_count(value);
    }

    /// The same, and returns their number. In a scaled NIfTI file, `value` may be the scaled one or the stored one.
    pub fn mark_and_count(&mut self, value: f64) -> usize {
        let mut values = match &mut self.values {
            Values::Dense(tensor) => tensor.view_mut(),
            Values::Sparse(sparse) => sparse.values.view_mut().into_dyn(),
        };
        match self.metadata.scaling {
            Some(scaling) => marks::clear_scaled(&mut values, value, scaling),
            None => marks::clear(&mut values, value, self.metadata.element),
        }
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
