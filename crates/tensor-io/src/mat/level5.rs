//! Level 5 (MATLAB's `-v6` and `-v7`): tagged elements, each perhaps compressed.

use std::io::{Read, SeekFrom, Write};

use flate2::read::ZlibDecoder;
use ndarray::ArrayD;
use tensor_core::memory;

use crate::bytes::{Fields, Seekable, check_end, check_expansion, entry_count, expect_end, take};
use crate::complex::{self, Parts};
use crate::element::{Codes, Element, Element::*};
use crate::error::{Parsed, fault};
use crate::sparse::{Compressed, Lanes};
use crate::variables::{COMPLEX, COMPLEX_SPARSE, Listed, SPARSE, Wanted};
use crate::{Dataset, Metadata};

const HEADER: usize = 128;
const MATRIX: usize = 14;
const COMPRESSED: usize = 15;
const OPAQUE_CLASS: usize = 17;
const LOGICAL_FLAG: usize = 0x200;
const COMPLEX_FLAG: usize = 0x800;
/// Flags, sizes and names are far shorter than this.
const MAX_PREAMBLE: usize = 1 << 12;

/// How values are stored, which may be narrower than their class.
const STORAGE: Codes = Codes(&[
    (1, I8),
    (2, U8),
    (3, I16),
    (4, U16),
    (5, I32),
    (6, U32),
    (7, F32),
    (9, F64),
    (12, I64),
    (13, U64),
]);
const CLASSES: Codes = Codes(&[
    (6, F64),
    (7, F32),
    (8, I8),
    (9, U8),
    (10, I16),
    (11, U16),
    (12, I32),
    (13, U32),
    (14, I64),
    (15, U64),
]);

/// One variable, read from its start.
struct Variable<'a> {
    stream: Box<dyn Read + 'a>,
    big_endian: bool,
    /// The bytes that it declares and that are still to come.
    remaining: usize,
}

impl<'a> Variable<'a> {
    /// The variable at `offset`, and the offset of the next one.
    fn at(
        file: &'a mut dyn Seekable,
        file_len: usize,
        big_endian: bool,
        offset: usize,
    ) -> Parsed<(Self, usize)> {
        file.seek(SeekFrom::Start(offset as u64))?;
        let tag = Fields { bytes: &take(&mut &mut *file, 8)?, big_endian };
        let (kind, len) = (tag.u32(0)?, tag.u32(4)?);
        check_end(offset + 8 + len, file_len)?;
        let mut variable = Self { stream: Box::new(file.take(len as u64)), big_endian, remaining: len };
        match kind {
            MATRIX => Ok((variable, offset + 8 + len.next_multiple_of(8))),
            COMPRESSED => {
                variable.stream = Box::new(ZlibDecoder::new(variable.stream));
                variable.remaining = Fields { bytes: &take(&mut variable.stream, 8)?, big_endian }.u32(4)?;
                Ok((variable, offset + 8 + len))
            }
            _ => Err(fault!("the file is damaged: the element at byte {offset} is not a variable")),
        }
    }

    fn take(&mut self, len: usize) -> Parsed<Vec<u8>> {
        self.count_off(len)?;
        take(&mut self.stream, len)
    }

    fn count_off(&mut self, len: usize) -> Parsed<()> {
        self.remaining = self
            .remaining
            .checked_sub(len)
            .ok_or_else(|| fault!("a variable's parts are larger than its declared size"))?;
        Ok(())
    }

    /// The next part's storage type and bytes, if `allowed` accepts their number.
    fn part(&mut self, allowed: impl FnOnce(Element, usize) -> bool) -> Parsed<(Element, Vec<u8>)> {
        self.stream_part(allowed, |element, len, mut stream| Ok((element, take(&mut stream, len)?)))
    }

    /// The same, where `read` is given the type and the number of bytes, and takes them from a stream.
    fn stream_part<T>(
        &mut self,
        allowed: impl FnOnce(Element, usize) -> bool,
        read: impl FnOnce(Element, usize, &mut dyn Read) -> Parsed<T>,
    ) -> Parsed<T> {
        let tag = self.take(8)?;
        let fields = Fields { bytes: &tag, big_endian: self.big_endian };
        // A part of up to four bytes may sit inside its tag.
        let (kind, short_len) = (fields.u32(0)? & 0xffff, fields.u32(0)? >> 16);
        let (element, len) =
            (STORAGE.element(kind).unwrap_or(U8), if short_len > 0 { short_len } else { fields.u32(4)? });
        if !allowed(element, len) {
            return Err(fault!("a variable holds {len} bytes where its header declares another size"));
        }
        if short_len > 0 {
            return read(element, len, &mut fields.slice(4, len)?);
        }
        self.count_off(len)?;
        let content = read(element, len, &mut self.stream)?;
        self.take((len.next_multiple_of(8) - len).min(self.remaining))?;
        Ok(content)
    }

    fn short_numbers(&mut self) -> Parsed<Vec<usize>> {
        let (element, bytes) = self.part(|_, len| len <= MAX_PREAMBLE)?;
        Ok(element.decode(&bytes, self.big_endian).into_iter().map(|number| number as usize).collect())
    }

    fn describe(&mut self) -> Parsed<(Listed, Element)> {
        let flags = self.short_numbers()?.first().copied().unwrap_or(0);
        let class = flags & 0xff;
        let shape = if class == OPAQUE_CLASS { Vec::new() } else { self.short_numbers()? };
        let name = String::from_utf8_lossy(&self.part(|_, len| len <= MAX_PREAMBLE)?.1).into_owned();
        let unfit = match class {
            _ if name.is_empty() => Some("MATLAB's own data"),
            1 => Some("a cell array"),
            2 => Some("a struct"),
            4 => Some("text"),
            5 if flags & COMPLEX_FLAG == 0 => Some(SPARSE),
            5 => Some(COMPLEX_SPARSE),
            6..=15 => (flags & COMPLEX_FLAG != 0).then_some(COMPLEX),
            _ => Some("an object"),
        };
        Ok((
            Listed { name, shape, unfit },
            if flags & LOGICAL_FLAG != 0 { Bool } else { CLASSES.element(class).unwrap_or(F64) },
        ))
    }

    /// What follows the name of a sparse matrix.
    fn columns(&mut self, class: Element) -> Parsed<Compressed> {
        let mut numbers = || -> Parsed<Vec<f64>> {
            let (storage, bytes) = self.part(|storage, len| len % storage.size() == 0)?;
            memory::check_fits("the sparse matrix", &[bytes.len() / storage.size()])?;
            Ok(storage.decode(&bytes, self.big_endian))
        };
        let (indices, starts) = (numbers()?, numbers()?);
        let (storage, bytes) = self.part(|_, _| true)?;
        // MATLAB stores logical values as bytes, but tags them as doubles.
        let storage = if class == Bool && bytes.len() <= indices.len() { Bool } else { storage };
        memory::check_fits("the sparse matrix", &[bytes.len() / storage.size()])?;
        Ok(Compressed {
            lanes: Lanes::Columns,
            starts,
            indices,
            values: storage.decode(&bytes, self.big_endian),
        })
    }
}

pub(super) fn read(
    file: &mut dyn Seekable,
    file_len: usize,
    start: &[u8],
    wanted: &Wanted<'_>,
) -> Parsed<(String, Dataset)> {
    let big_endian = match start.get(124..HEADER) {
        Some(b"\x00\x01IM") => false,
        Some(b"\x01\x00MI") => true,
        _ => {
            return Err(fault!(
                "{}",
                if start.starts_with(b"MATLAB") {
                    "the file is truncated or damaged"
                } else {
                    "it is not a .mat file"
                }
            ));
        }
    };
    let (mut arrays, mut offsets, mut offset) = (Vec::new(), Vec::new(), HEADER);
    while offset < file_len {
        let (mut variable, next) = Variable::at(file, file_len, big_endian, offset)?;
        arrays.push(variable.describe()?.0);
        offsets.push(std::mem::replace(&mut offset, next));
    }
    let (mut variable, _) = Variable::at(file, file_len, big_endian, offsets[wanted.choose(&arrays)?])?;
    let (array, class) = variable.describe()?;
    if array.unfit == Some(SPARSE) {
        let columns = variable.columns(class)?;
        expect_end(&mut variable.stream, 8)?;
        return Ok((array.name, columns.into_dataset(&array.shape, class)?));
    }
    let count = entry_count(&array.shape)?;
    let fits = |storage: Element, len| len == count * storage.size();
    if array.unfit == Some(COMPLEX) {
        check_expansion(count, file_len)?;
        let mut parts = Parts::new(&array.shape, true)?;
        for part in 0..2 {
            variable
                .stream_part(fits, |storage, _, stream| parts.read_part(part, stream, storage, big_endian))?;
        }
        expect_end(&mut variable.stream, 8)?;
        return Ok((array.name, parts.into_dataset(class)?));
    }
    let (storage, data) = variable.part(fits)?;
    expect_end(&mut variable.stream, 8)?;
    Ok((
        array.name,
        Dataset::dense(storage.read(Fields { bytes: &data, big_endian }, 0, &array.shape, true)?, class),
    ))
}

pub(crate) fn write(out: &mut dyn Write, tensor: &ArrayD<f64>, metadata: &Metadata) -> Parsed<()> {
    let is_logical = metadata.element == Bool && Bool.or_wider(tensor) == Bool;
    let ((element, class), flag, parts) = if metadata.is_complex {
        (
            CLASSES.exactly(metadata.element),
            COMPLEX_FLAG,
            vec![complex::part(tensor, 0), complex::part(tensor, 1)],
        )
    } else if is_logical {
        (CLASSES.exactly(U8), LOGICAL_FLAG, vec![tensor.view()])
    } else {
        (CLASSES.choose(metadata.element, tensor), 0, vec![tensor.view()])
    };
    let words =
        |words: &[usize]| words.iter().flat_map(|&word| (word as u32).to_le_bytes()).collect::<Vec<_>>();
    let part = |storage: Element, bytes: &[u8]| {
        let mut part = [&words(&[STORAGE.code(storage).unwrap_or(0), bytes.len()]), bytes].concat();
        part.resize(part.len().next_multiple_of(8), 0);
        part
    };
    let mut shape = parts[0].shape().to_vec();
    shape.resize(shape.len().max(2), 1);
    let data_len = parts[0].len() * element.size();
    let preamble = [
        part(U32, &words(&[class | flag, 0])),
        part(I32, &words(&shape)),
        part(I8, variable_name(metadata).as_bytes()),
    ]
    .concat();
    write!(out, "{:116}\0\0\0\0\0\0\0\0\x00\x01IM", "MATLAB 5.0 MAT-file, written by retensor")?;
    let padded_len = data_len.next_multiple_of(8);
    out.write_all(&[words(&[MATRIX, preamble.len() + parts.len() * (8 + padded_len)]), preamble].concat())?;
    for values in parts {
        out.write_all(&words(&[STORAGE.code(element).unwrap_or(0), data_len]))?;
        element.write(values.t(), out)?;
        out.write_all(&vec![0; padded_len - data_len])?;
    }
    Ok(())
}

/// The array's own name if MATLAB would accept it.
pub(crate) fn variable_name(metadata: &Metadata) -> &str {
    let is_valid = |name: &&str| {
        name.len() < 64
            && name.starts_with(|first: char| first.is_ascii_alphabetic())
            && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
    };
    metadata.variable().filter(is_valid).unwrap_or("tensor")
}
