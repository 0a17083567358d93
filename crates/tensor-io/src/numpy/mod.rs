//! NumPy's `.npy` and `.npz`.

mod archive;
mod header;
mod mapped;
mod scipy;

use std::io::Write;
use std::path::Path;

pub(crate) use archive::{Archive, ArchiveWriter, read_archive, write_archive};
pub use mapped::MappedArray;
use ndarray::ArrayViewD;

use self::header::{Content, Header};
use crate::bytes::{check_end, entry_count, open};
use crate::complex::Parts;
use crate::element::Element;
use crate::error::Parsed;
use crate::{Dataset, Metadata, complex};

/// A `.npy` file, if it is complex. It is not mapped, which would keep its pages in memory beside the values.
pub(crate) fn read_complex(path: &Path) -> Parsed<Option<Dataset>> {
    let (mut file, len) = open(path)?;
    let header = Header::read(&mut file)?;
    let Content::Complex(element) = header.content else { return Ok(None) };
    check_end(header.len + entry_count(&header.shape)? * 2 * element.size(), len)?;
    Parts::new(&header.shape, header.fortran)?.read_pairs(&mut file, element, header.big_endian).map(Some)
}

/// Writes real or complex values, as the metadata says.
pub(crate) fn write(out: &mut dyn Write, values: ArrayViewD<f64>, metadata: &Metadata) -> Parsed<()> {
    if !metadata.is_complex {
        return write_array(out, values, metadata.element);
    }
    let shape = complex::value_shape(values.shape(), metadata)?;
    header::write(out, &format!("<c{}", 2 * metadata.element.size()), shape)?;
    Ok(metadata.element.write(values, out)?)
}

/// Writes in the preferred type if that loses nothing, and else as `f64`.
fn write_array(out: &mut dyn Write, values: ArrayViewD<f64>, preferred: Element) -> Parsed<()> {
    let element = preferred.or_wider(&values);
    header::write(out, &format!("<{}", element.code()), values.shape())?;
    Ok(element.write(values, out)?)
}
