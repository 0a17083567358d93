//! What a file says beside its values.

use std::sync::Arc;

use ndarray::ArrayD;

use crate::element::Element;
use crate::gridded::Source;
use crate::picture::TiffLayout;
use crate::table::{SheetStyle, Table, Wide};
use crate::video::Video;
use crate::{Layout, envi};

/// What a file says beside its values. A writer uses the part that belongs to its format.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Metadata {
    /// For complex values, the type of a part: `F32` or `F64`.
    pub(crate) element: Element,
    pub(crate) is_complex: bool,
    pub(crate) mode_names: Vec<String>,
    pub(crate) sampled_columns: Option<Vec<bool>>,
    pub(crate) crop: Option<[usize; 2]>,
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
        match (self.is_complex, self.element) {
            (true, Element::F32) => "complex64",
            (true, _) => "complex128",
            (false, element) => element.name(),
        }
    }

    /// Whether the tensor's last mode holds the real and the imaginary part of complex values.
    pub fn is_complex(&self) -> bool {
        self.is_complex
    }

    /// Marks the tensor's last mode as the two parts of complex values, to be written as `complex64` or `complex128`.
    #[must_use]
    pub fn complex(self, single_precision: bool) -> Self {
        Self { is_complex: true, element: if single_precision { Element::F32 } else { Element::F64 }, ..self }
    }

    /// For real values of the same modes, such as the magnitude: a tensor with no mode of parts.
    #[must_use]
    pub fn magnitude(self) -> Self {
        Self { is_complex: false, ..self }
    }

    /// The name of each mode, if the format gives them a meaning, as BART and fastMRI do. The mode of parts has none.
    pub fn mode_names(&self) -> &[String] {
        &self.mode_names
    }

    /// Names the modes. A `.cfl` puts `row`, `column`, `depth`, `coil`, `map`, `echo`, `frame`, `slice` and
    /// `dimension N` at BART's dimensions for them, and any other mode at the first one that is free.
    #[must_use]
    pub fn with_mode_names(self, names: &[impl AsRef<str>]) -> Self {
        Self { mode_names: names.iter().map(|name| name.as_ref().to_owned()).collect(), ..self }
    }

    /// Whether each column of a fastMRI file's k-space was measured, if it has a mask.
    pub fn sampled_columns(&self) -> Option<&[bool]> {
        self.sampled_columns.as_deref()
    }

    /// The rows and columns that a fastMRI file's images are to be cropped to.
    pub fn crop(&self) -> Option<[usize; 2]> {
        self.crop
    }

    /// What still holds of the values when they have another shape.
    pub(crate) fn of_values(&self) -> Self {
        Self { element: self.element, is_complex: self.is_complex, ..Self::default() }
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
        let long = Self { table, index_bases: self.index_bases, ..Self::default() };
        if self.is_complex { long.complex(self.element == Element::F32) } else { long }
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
