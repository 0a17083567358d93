//! Complex values in HDF5, which are records of two numbers: h5py's `r` and `i`, or MATLAB's `real` and `imag`.

use std::io::{Cursor, Read, Seek, SeekFrom};
use std::path::Path;

use hdf5_pure::{
    CompoundTypeBuilder, DType, Dataset as Stored, DatasetBuilder, Datatype, DatatypeByteOrder, Layout,
    make_f32_type, make_f64_type,
};
use ndarray::ArrayD;

use super::hdf5::{checked_shape, element_of};
use crate::Dataset;
use crate::complex::Parts;
use crate::element::Element;
use crate::error::{Parsed, fault};

const NAMES: [[&str; 2]; 4] = [["r", "i"], ["real", "imag"], ["re", "im"], ["real", "imaginary"]];
/// Bytes that are asked of the library at once, unless one chunk's slices are more.
const WINDOW: u64 = 1 << 22;

/// The type of a part and whether it is big-endian, if the dataset is complex.
pub(crate) fn part_type(stored: &Stored) -> Option<(Element, bool)> {
    let (Ok(DType::Compound(fields)), Ok(Datatype::Compound { size, members })) =
        (stored.dtype(), stored.datatype())
    else {
        return None;
    };
    let ([real, imaginary], element) = (members.as_slice(), element_of(&fields.first()?.1)?) else {
        return None;
    };
    let (Datatype::FloatingPoint { byte_order, .. } | Datatype::FixedPoint { byte_order, .. }) =
        &real.datatype
    else {
        return None;
    };
    let width = element.size() as u64;
    let is_pair = NAMES.contains(&[&real.name.to_lowercase(), &imaginary.name.to_lowercase()])
        && real.datatype == imaginary.datatype
        && [real.byte_offset, imaginary.byte_offset, u64::from(size)] == [0, width, 2 * width];
    is_pair.then_some((element, *byte_order == DatatypeByteOrder::BigEndian))
}

/// A dataset's bytes, fetched some slices of its first mode at a time.
struct Windows<'a> {
    stored: &'a Stored,
    next: u64,
    step: u64,
    window: Cursor<Vec<u8>>,
}

impl Read for Windows<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> std::io::Result<usize> {
        if self.window.position() == self.window.get_ref().len() as u64 {
            self.window = Cursor::default();
            let damaged = |error: hdf5_pure::Error| {
                std::io::Error::new(std::io::ErrorKind::InvalidData, error.to_string())
            };
            self.window = Cursor::new(self.stored.read_raw_rows(self.next, self.step).map_err(damaged)?);
            self.next = self.next.saturating_add(self.step);
        }
        self.window.read(bytes)
    }
}

/// A complex dataset of the file at `path`. With `reversed`, its modes are in MATLAB's order.
pub(crate) fn read(path: &Path, stored: &Stored, reversed: bool) -> Parsed<Dataset> {
    let (element, big_endian) =
        part_type(stored).ok_or_else(|| fault!("its records are not complex numbers"))?;
    let mut file = std::fs::File::open(path)?;
    let mut shape = checked_shape(stored, 2 * element.size(), file.metadata()?.len() as usize)?;
    let slice = (shape.iter().skip(1).product::<usize>() * 2 * element.size()).max(1) as u64;
    let len = slice * shape.first().map_or(1, |&size| size as u64);
    if reversed {
        shape.reverse();
    }
    let parts = Parts::new(&shape, reversed)?;
    // One slice may be the whole array, so what lies in one piece is read without the library.
    if let Layout::Contiguous { address: Some(address), size } = stored.layout()?
        && size == len
    {
        file.seek(SeekFrom::Start(address))?;
        return parts.read_pairs(&mut file, element, big_endian);
    }
    let chunk = stored.chunk_shape()?.and_then(|chunk| chunk.first().copied()).unwrap_or(1).max(1);
    let step = (WINDOW / slice).max(1).next_multiple_of(chunk);
    parts.read_pairs(&mut Windows { stored, next: 0, step, window: Cursor::default() }, element, big_endian)
}

/// As h5py writes them.
pub(super) fn give_parts(builder: &mut DatasetBuilder, parts: &ArrayD<f64>, element: Element) -> Parsed<()> {
    let part = if element == Element::F32 { make_f32_type } else { make_f64_type };
    let record = CompoundTypeBuilder::new().field("r", part()).field("i", part()).build();
    let mut bytes = Vec::with_capacity(parts.len() * element.size());
    element.write(parts.view(), &mut bytes)?;
    let shape: Vec<u64> = parts.shape()[..parts.ndim() - 1].iter().map(|&size| size as u64).collect();
    builder
        .with_compound_data(record.map_err(hdf5_pure::Error::from)?, bytes, parts.len() as u64 / 2)
        .with_shape(&shape);
    Ok(())
}
