//! `.npz`: a zip archive of `.npy` files.

use std::io::{Read, Write};
use std::path::Path;

use ndarray::{ArrayD, ArrayRef, Dimension};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::header::{self, Content, Header};
use super::scipy;
use crate::bytes::{Fields, File, Seekable, check_expansion, entry_count, expect_end, open, take};
use crate::complex::Parts;
use crate::element::Element;
use crate::error::{Parsed, fault, quoted};
use crate::variables::{Listed, Wanted};
use crate::{Dataset, Metadata};

pub(crate) struct Archive {
    zip: ZipArchive<Box<dyn Seekable>>,
    len: usize,
}

impl Archive {
    pub(crate) fn new(path: &Path) -> Parsed<Self> {
        let (stream, len) = open(path)?;
        Ok(Self { zip: ZipArchive::new(stream)?, len })
    }

    pub(crate) fn names(&self) -> Vec<String> {
        self.zip.file_names().filter_map(|name| Some(name.ok()?.strip_suffix(".npy")?.to_owned())).collect()
    }

    /// An array's header, the size of its data by the archive's index, and that data as a stream.
    fn open(&mut self, name: &str) -> Parsed<(Header, u64, impl Read)> {
        let mut file = match self.zip.by_name(&format!("{name}.npy")) {
            Err(zip::result::ZipError::FileNotFound) => {
                return Err(fault!("it has no array {}", quoted(name)));
            }
            other => other?,
        };
        let header = Header::read(&mut file)?;
        let stored = file.size().saturating_sub(header.len as u64);
        Ok((header, stored, file))
    }

    fn data(
        &mut self,
        name: &str,
        item_size: impl FnOnce(&Header) -> Parsed<usize>,
    ) -> Parsed<(Header, Vec<u8>)> {
        let (header, stored, mut stream) = self.open(name)?;
        let declared = declared_size(name, &header, item_size(&header)?, stored)?;
        let bytes = take(&mut stream, declared)?;
        expect_end(&mut stream, 0)?;
        Ok((header, bytes))
    }

    pub(crate) fn numbers(&mut self, name: &str) -> Parsed<(ArrayD<f64>, Element)> {
        let (header, bytes) = self.data(name, |header| Ok(header.element()?.size()))?;
        let element = header.element()?;
        Ok((
            element.read(
                Fields { bytes: &bytes, big_endian: header.big_endian },
                0,
                &header.shape,
                header.fortran,
            )?,
            element,
        ))
    }

    /// A real or a complex array.
    fn dataset(&mut self, name: &str) -> Parsed<Dataset> {
        let (file_len, content) = (self.len, self.open(name)?.0.content);
        let Content::Complex(element) = content else {
            return self.numbers(name).map(|(tensor, element)| Dataset::dense(tensor, element));
        };
        let (header, stored, mut stream) = self.open(name)?;
        check_expansion(declared_size(name, &header, 2 * element.size(), stored)?, file_len)?;
        let parts = Parts::new(&header.shape, header.fortran)?;
        let dataset = parts.read_pairs(&mut stream, element, header.big_endian)?;
        expect_end(&mut stream, 0).and(Ok(dataset))
    }

    pub(crate) fn strings(&mut self, name: &str) -> Parsed<Vec<String>> {
        let size = |header: &Header| match header.content {
            Content::Text(len @ 1..) => Ok(4 * len),
            Content::Bytes(len @ 1..) => Ok(len),
            _ => Err(fault!("{} is not text", quoted(name))),
        };
        let (header, bytes) = self.data(name, size)?;
        let unit = if let Content::Bytes(_) = header.content { Element::U8 } else { Element::U32 };
        let letters = |item: &[u8]| {
            unit.decode(item, header.big_endian)
                .into_iter()
                .map_while(|code| char::from_u32(code as u32).filter(|&letter| letter != '\0'))
                .collect()
        };
        Ok(bytes.chunks_exact(size(&header)?).map(letters).collect())
    }
}

/// The bytes of data that a header declares, if the archive has `stored` as many.
fn declared_size(name: &str, header: &Header, item_size: usize, stored: u64) -> Parsed<usize> {
    let declared = entry_count(&header.shape)?.saturating_mul(item_size);
    if declared as u64 != stored {
        return Err(fault!(
            "the header of {} declares {declared} bytes of data, and the archive holds {stored}",
            quoted(name)
        ));
    }
    Ok(declared)
}

pub(crate) fn read_archive(path: &Path, wanted: &Wanted<'_>) -> Parsed<Dataset> {
    let mut archive = Archive::new(path)?;
    let names = archive.names();
    let list = |name: String| {
        archive.open(&name).map(|(header, ..)| header).map(|header| Listed {
            unfit: header.unfit(),
            shape: header.shape,
            name,
        })
    };
    let arrays = names.into_iter().map(list).collect::<Parsed<Vec<_>>>()?;
    if wanted.variable.is_none() && scipy::is_sparse(&arrays) {
        return scipy::read(&mut archive);
    }
    let name = &arrays[wanted.choose(&arrays)?].name;
    let mut dataset = archive.dataset(name)?;
    dataset.metadata.variable = Some(name.clone());
    Ok(dataset)
}

pub(crate) struct ArchiveWriter<'a>(ZipWriter<&'a mut File>);

impl<'a> ArchiveWriter<'a> {
    pub(crate) fn new(out: &'a mut File) -> Self {
        Self(ZipWriter::new(out))
    }

    fn start(&mut self, name: &str, values: usize) -> Parsed<()> {
        let options = SimpleFileOptions::default()
            .compression_method(CompressionMethod::Stored)
            .large_file(values >= 1 << 28);
        Ok(self.0.start_file(format!("{name}.npy"), options)?)
    }

    pub(crate) fn numbers<D: Dimension>(
        &mut self,
        name: &str,
        values: &ArrayRef<f64, D>,
        preferred: Element,
    ) -> Parsed<()> {
        self.start(name, values.len())?;
        super::write_array(&mut self.0, values.view().into_dyn(), preferred)
    }

    /// An array of strings of the given shape, which is empty for a single one.
    pub(crate) fn strings(&mut self, name: &str, items: &[impl AsRef<str>], shape: &[usize]) -> Parsed<()> {
        let width = items.iter().map(|item| item.as_ref().chars().count()).max().unwrap_or(0).max(1);
        self.start(name, items.len() * width)?;
        header::write(&mut self.0, &format!("<U{width}"), shape)?;
        let letters =
            items.iter().flat_map(|item| item.as_ref().chars().chain(std::iter::repeat('\0')).take(width));
        Ok(self
            .0
            .write_all(&letters.flat_map(|letter| u32::from(letter).to_le_bytes()).collect::<Vec<_>>())?)
    }

    pub(crate) fn finish(self) -> Parsed<()> {
        Ok(self.0.finish().map(drop)?)
    }
}

pub(crate) fn write_archive(out: &mut File, tensor: &ArrayD<f64>, metadata: &Metadata) -> Parsed<()> {
    let mut writer = ArchiveWriter::new(out);
    writer.start(crate::mat::variable_name(metadata), tensor.len())?;
    super::write(&mut writer.0, tensor.view(), metadata)?;
    writer.finish()
}
