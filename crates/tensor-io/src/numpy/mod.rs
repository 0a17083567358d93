//! NumPy's `.npy` and `.npz`.

mod archive;
mod header;
mod mapped;
mod scipy;

use std::io::Write;

pub(crate) use archive::{Archive, ArchiveWriter, read_archive, write_archive};
pub use mapped::MappedArray;
use ndarray::ArrayViewD;

use crate::element::Element;
use crate::error::Parsed;

/// Writes in the preferred type if that loses nothing, and else as `f64`.
pub(crate) fn write_array(out: &mut dyn Write, values: ArrayViewD<f64>, preferred: Element) -> Parsed<()> {
    let element = preferred.or_wider(&values);
    header::write(out, &format!("<{}", element.code()), values.shape())?;
    Ok(element.write(values, out)?)
}
