//! A `.npy` file mapped into memory.
#![allow(unsafe_code)]

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use memmap2::Mmap;
use ndarray::{Array2, ArrayD, ArrayViewD, Dimension, IxDyn, ShapeBuilder};
use tensor_core::memory;

use super::header::Header;
use crate::bytes::{Fields, entry_count};
use crate::element::Element;
use crate::error::{Parsed, fault};
use crate::{Dataset, Metadata, ReadOptions, Result, Sparse, Values};

/// A `.npy` file that is read only as far as it is used. It must not change while this exists.
#[derive(Debug)]
pub struct MappedArray {
    path: PathBuf,
    map: Mmap,
    header: Header,
    element: Element,
}

impl MappedArray {
    /// Reads the header, and checks that the file holds all that it declares.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::map(path.as_ref()).map_err(|fault| fault.at(path.as_ref()))
    }

    pub(crate) fn map(path: &Path) -> Parsed<Self> {
        let mut file = File::open(path)?;
        let header = Header::read(&mut file)?;
        // SAFETY: the map is only read. That no other process changes the file meanwhile is the
        // condition stated in the type's documentation.
        let map = unsafe { Mmap::map(&file)? };
        let mapped = Self { path: path.to_owned(), element: header.element()?, map, header };
        mapped.data()?;
        Ok(mapped)
    }

    fn fields(&self) -> Fields<'_> {
        Fields { bytes: &self.map, big_endian: self.header.big_endian }
    }

    fn data(&self) -> Parsed<&[u8]> {
        self.fields().slice(self.header.len, entry_count(self.shape())? * self.element.size())
    }

    /// The array's shape.
    pub fn shape(&self) -> &[usize] {
        &self.header.shape
    }

    /// The array in place, if the file holds `f64` values in this machine's byte order.
    pub fn view(&self) -> Option<ArrayViewD<'_, f64>> {
        // SAFETY: every bit pattern is a valid `f64`, and `align_to` leaves out what is misaligned.
        let (before, values, _) = unsafe { self.data().ok()?.align_to::<f64>() };
        let is_native = self.element == Element::F64
            && self.header.big_endian == cfg!(target_endian = "big")
            && before.is_empty();
        ArrayViewD::from_shape(IxDyn(self.shape()).set_f(self.header.fortran), values)
            .ok()
            .filter(|_| is_native)
    }

    /// A copy of the part whose first indices are `prefix`, followed by an index in `range`.
    /// In C order it is read from the file, so that the pages it passes through are not kept.
    pub fn block(&self, prefix: &[usize], range: Range<usize>) -> Result<ArrayD<f64>> {
        self.read_block(prefix, range).map_err(|fault| fault.at(&self.path))
    }

    fn read_block(&self, prefix: &[usize], range: Range<usize>) -> Parsed<ArrayD<f64>> {
        let (whole, size) = (self.shape(), self.element.size());
        if whole.get(prefix.len()).is_none_or(|&len| range.end > len || range.start > len)
            || prefix.iter().zip(whole).any(|(index, len)| index >= len)
        {
            return Err(fault!("its shape is {whole:?}, which has no part {prefix:?}, {range:?}"));
        }
        let shape = [&[range.len()], &whole[prefix.len() + 1..]].concat();
        memory::check_fits("a part of the array", &shape)?;
        let mut bytes = vec![0; entry_count(&shape)? * size];
        if self.header.fortran {
            let data = self.data()?;
            for (index, slot) in ndarray::indices(IxDyn(&shape)).into_iter().zip(bytes.chunks_exact_mut(size))
            {
                let at = prefix
                    .iter()
                    .copied()
                    .chain([range.start + index[0]])
                    .chain(index.slice()[1..].iter().copied());
                let (offset, _) = at
                    .zip(whole)
                    .fold((0, 1), |(offset, stride), (index, len)| (offset + index * stride, stride * len));
                slot.copy_from_slice(&data[offset * size..][..size]);
            }
        } else {
            let rows = prefix
                .iter()
                .chain([&range.start])
                .zip(whole)
                .fold(0, |offset, (index, len)| offset * len + index);
            let mut file = File::open(&self.path)?;
            file.seek(SeekFrom::Start((self.header.len + rows * entry_count(&shape[1..])? * size) as u64))?;
            file.read_exact(&mut bytes)?;
        }
        self.element.read(Fields { bytes: &bytes, ..self.fields() }, 0, &shape, false)
    }

    pub(crate) fn to_dataset(&self) -> Parsed<Dataset> {
        Ok(Dataset::dense(
            self.element.read(self.fields(), self.header.len, self.shape(), self.header.fortran)?,
            self.element,
        ))
    }

    pub(crate) fn share(&self, options: &ReadOptions) -> Parsed<Dataset> {
        let (first, step) = options.share.unwrap_or((0, 1));
        let (mut coordinates, mut values) = (Vec::new(), Vec::new());
        for slice in (first..self.shape().first().copied().unwrap_or(0)).step_by(step) {
            for (index, &value) in
                self.read_block(&[], slice..slice + 1)?.indexed_iter().filter(|(_, value)| !value.is_nan())
            {
                coordinates.push(slice);
                coordinates.extend_from_slice(&index.slice()[1..]);
                values.push(value);
            }
        }
        let coordinates = Array2::from_shape_vec((values.len(), self.shape().len()), coordinates)?;
        let sparse = Sparse {
            shape: self.shape().to_vec(),
            coordinates,
            values: values.into(),
            unlisted_are_zero: false,
        };
        Ok(Dataset::new(Values::Sparse(sparse), Metadata { element: self.element, ..Metadata::default() }))
    }
}
