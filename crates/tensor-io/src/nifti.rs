//! NIfTI-1 and NIfTI-2, in one file that may be compressed.
//!
//! The header is carried over whole, so the affine and everything else in it is kept.

use std::io::{Read, Write};
use std::path::Path;

use flate2::Compression;
use flate2::read::MultiGzDecoder;
use flate2::write::GzEncoder;
use ndarray::ArrayD;

use crate::bytes::{Fields, check_end, check_expansion, entry_count, expect_end, open, take};
use crate::complex::{self, Parts};
use crate::element::{Codes, Element, Element::*};
use crate::error::{Parsed, fault};
use crate::{Dataset, Metadata, Values};

const TYPES: Codes = Codes(&[
    (2, U8),
    (4, I16),
    (8, I32),
    (16, F32),
    (64, F64),
    (256, I8),
    (512, U16),
    (768, U32),
    (1024, I64),
    (1280, U64),
]);
/// By the type of a part.
const COMPLEX_TYPES: Codes = Codes(&[(32, F32), (1792, F64)]);
/// Extensions between the header and the data may take this many bytes.
const MAX_EXTENSIONS: usize = 1 << 26;

/// A field's offset and type.
type Field = (usize, Element);

struct Layout {
    len: usize,
    magic: (usize, &'static [u8]),
    /// The number of modes, followed by the seven sizes.
    dim: Field,
    /// Followed by the number of bits in a value.
    datatype: Field,
    pixdim: Field,
    vox_offset: Field,
    /// Followed by the intercept.
    slope: Field,
}

const LAYOUTS: [Layout; 2] = [
    Layout {
        len: 348,
        magic: (344, b"n+1\0"),
        dim: (40, I16),
        datatype: (70, I16),
        pixdim: (76, F32),
        vox_offset: (108, F32),
        slope: (112, F32),
    },
    Layout {
        len: 540,
        magic: (4, b"n+2\0\r\n\x1a\n"),
        dim: (16, I64),
        datatype: (12, I16),
        pixdim: (104, F64),
        vox_offset: (168, I64),
        slope: (176, F64),
    },
];

struct Header {
    bytes: Vec<u8>,
    layout: &'static Layout,
    big_endian: bool,
}

impl Header {
    fn read(stream: &mut impl Read) -> Parsed<Self> {
        let mut bytes = take(stream, 4)?;
        let mut choices = LAYOUTS.iter().flat_map(|layout| [(layout, false), (layout, true)]);
        let found = choices.find(|&(layout, big_endian)| {
            Fields { bytes: &bytes, big_endian }.u32(0).is_ok_and(|len| len == layout.len)
        });
        let (layout, big_endian) = found.ok_or_else(|| fault!("it is not a NIfTI file"))?;
        bytes.extend(take(stream, layout.len - 4)?);
        if !bytes[layout.magic.0..].starts_with(&layout.magic.1[..4]) {
            return Err(fault!("it is not a NIfTI file with its data inside"));
        }
        Ok(Self { bytes, layout, big_endian })
    }

    fn blank(layout: &'static Layout) -> Parsed<Self> {
        let mut header = Self { bytes: vec![0; layout.len], layout, big_endian: false };
        header.bytes[layout.magic.0..][..layout.magic.1.len()].copy_from_slice(layout.magic.1);
        header.set((0, I32), &[layout.len as f64])?;
        header.set(layout.pixdim, &[1.0; 8])?;
        Ok(header)
    }

    fn get(&self, (offset, element): Field, count: usize) -> Vec<f64> {
        element.decode(&self.bytes[offset..][..count * element.size()], self.big_endian)
    }

    fn set(&mut self, (offset, element): Field, values: &[f64]) -> Parsed<()> {
        let bytes = self.encode(element, ndarray::aview1(values).into_dyn())?;
        self.bytes[offset..][..bytes.len()].copy_from_slice(&bytes);
        Ok(())
    }

    fn encode(&self, element: Element, values: ndarray::ArrayViewD<f64>) -> Parsed<Vec<u8>> {
        let mut bytes = Vec::with_capacity(values.len() * element.size());
        element.write(values, &mut bytes)?;
        if self.big_endian {
            bytes.chunks_exact_mut(element.size()).for_each(<[u8]>::reverse);
        }
        Ok(bytes)
    }
}

pub(crate) fn read(path: &Path, takes_complex: bool) -> Parsed<Dataset> {
    let (mut file, file_len) = open(path)?;
    let is_compressed = file.fill_buf()?.starts_with(b"\x1f\x8b");
    let mut stream: Box<dyn Read> =
        if is_compressed { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) };
    let header = Header::read(&mut stream)?;
    let (layout, dim) = (header.layout, header.get(header.layout.dim, 8));
    let sizes = dim
        .get(1..=dim[0] as usize % 256)
        .filter(|sizes| !sizes.is_empty() && sizes.iter().all(|&size| size >= 1.0));
    let shape: Vec<usize> = sizes
        .ok_or_else(|| fault!("its header declares impossible sizes, {dim:?}"))?
        .iter()
        .map(|&size| size as usize)
        .collect();
    let code = header.get(layout.datatype, 1)[0] as usize;
    let part = COMPLEX_TYPES.element(code);
    if part.is_some() && !takes_complex {
        return Err(complex::refusal());
    }
    let kind = if code == 2048 { "complex long double" } else { "colour or unknown" };
    let element = part
        .or(TYPES.element(code))
        .ok_or_else(|| fault!("its data type {code} is {kind}, and only real numbers can be read"))?;
    let gap = (header.get(layout.vox_offset, 1)[0] as usize).saturating_sub(layout.len).max(4);
    if gap > MAX_EXTENSIONS {
        return Err(fault!(
            "its header declares {gap} bytes of extensions, and at most {MAX_EXTENSIONS} are read"
        ));
    }
    take(&mut stream, gap)?;
    let (len, big_endian) = (entry_count(&shape)? * element.size(), header.big_endian);
    let mut dataset = if part.is_some() {
        if is_compressed {
            check_expansion(2 * len, file_len)
        } else {
            check_end(layout.len + gap + 2 * len, file_len)
        }?;
        Parts::new(&shape, true)?.read_pairs(&mut stream, element, big_endian)?
    } else {
        Dataset::dense(
            element.read(Fields { bytes: &take(&mut stream, len)?, big_endian }, 0, &shape, true)?,
            element,
        )
    };
    if is_compressed {
        expect_end(&mut stream, 1 << 12)?;
    }
    let scaling = match header.get(layout.slope, 2)[..] {
        [slope, intercept] if slope.is_normal() => {
            Some([slope, if intercept.is_finite() { intercept } else { 0.0 }])
        }
        _ => None,
    };
    let scaling = scaling.filter(|&scaling| scaling != [1.0, 0.0]);
    if let (Some([slope, intercept]), Values::Dense(tensor)) = (scaling, &mut dataset.values) {
        // The standard scales both parts of a complex value alike.
        tensor.mapv_inplace(|value| value * slope + intercept);
    }
    dataset.metadata.scaling = scaling;
    dataset.metadata.nifti = Some(header.bytes);
    Ok(dataset)
}

pub(crate) fn write(
    out: &mut dyn Write,
    tensor: &ArrayD<f64>,
    metadata: &Metadata,
    compress: bool,
) -> Parsed<()> {
    let is_large = tensor.shape().iter().any(|&size| size > i16::MAX as usize);
    let inherited = metadata.nifti.as_deref().map(|mut bytes| Header::read(&mut bytes)).transpose()?;
    let mut header = inherited
        .filter(|header| !is_large || header.layout.dim.1 == I64)
        .map_or_else(|| Header::blank(&LAYOUTS[usize::from(is_large)]), Ok)?;
    let (layout, shape) = (header.layout, complex::value_shape(tensor.shape(), metadata)?);
    let ((element, code), parts, stored) = if metadata.is_complex {
        (COMPLEX_TYPES.exactly(metadata.element), 2, complex::in_fortran_order(tensor.view()))
    } else {
        (TYPES.choose(metadata.element, tensor), 1, tensor.t())
    };
    let mut dim: Vec<f64> = [&[shape.len()], shape].concat().into_iter().map(|size| size as f64).collect();
    dim.resize(8, 1.0);
    header.set(layout.dim, &dim)?;
    header.set(layout.datatype, &[code as f64, (8 * parts * element.size()) as f64])?;
    header.set(layout.vox_offset, &[(layout.len + 4) as f64])?;
    header.set(layout.slope, &[1.0, 0.0])?;
    let write_all = |out: &mut dyn Write| -> Parsed<()> {
        Ok([&header.bytes, &vec![0; 4], &header.encode(element, stored.view())?]
            .iter()
            .try_for_each(|part| out.write_all(part))?)
    };
    if !compress {
        return write_all(out);
    }
    let mut encoder = GzEncoder::new(out, Compression::fast());
    write_all(&mut encoder)?;
    Ok(encoder.finish().map(drop)?)
}
