//! Files as bytes, read without trusting the sizes that they declare.

use std::io::{BufRead, BufReader, BufWriter, Cursor, Read, Seek, Write};
use std::path::Path;

use tensor_core::memory;

use crate::error::{Parsed, fault};

/// The most modes that a file may declare.
pub(crate) const MAX_ORDER: usize = 32;

/// Numbers at fixed offsets, in either byte order.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) big_endian: bool,
}

impl<'a> Fields<'a> {
    pub(crate) fn slice(self, offset: usize, len: usize) -> Parsed<&'a [u8]> {
        let end = offset.saturating_add(len);
        check_end(end, self.bytes.len()).map(|()| &self.bytes[offset..end])
    }

    /// The bytes of a number, least significant first.
    pub(crate) fn little<const N: usize>(self, offset: usize) -> Parsed<[u8; N]> {
        let mut bytes = [0; N];
        bytes.copy_from_slice(self.slice(offset, N)?);
        if self.big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    pub(crate) fn u32(self, offset: usize) -> Parsed<usize> {
        Ok(u32::from_le_bytes(self.little(offset)?) as usize)
    }
}

/// The number of entries of a declared shape.
pub(crate) fn entry_count(shape: &[usize]) -> Parsed<usize> {
    // Zero sizes are left out of the check, as ndarray leaves them out of its own.
    let bounded =
        shape.iter().try_fold(16_isize, |count, &size| count.checked_mul(isize::try_from(size.max(1)).ok()?));
    if bounded.is_none() || shape.len() > MAX_ORDER {
        return Err(fault!(
            "the header declares an impossible shape, {:?}",
            &shape[..shape.len().min(MAX_ORDER)]
        ));
    }
    Ok(shape.iter().product())
}

/// Reads exactly `len` bytes from a stream that may be compressed. Memory grows with what arrives, not with `len`.
pub(crate) fn take(stream: &mut impl Read, len: usize) -> Parsed<Vec<u8>> {
    memory::check_fits("the data that the header declares", &[len / size_of::<f64>()])?;
    let mut bytes = Vec::new();
    stream.take(len as u64).read_to_end(&mut bytes)?;
    if bytes.len() < len {
        return Err(fault!(
            "the file is truncated: its header declares {len} more bytes, and {} follow",
            bytes.len()
        ));
    }
    Ok(bytes)
}

/// The rest of a stream of unknown length, if it fits in memory.
pub(crate) fn take_all(stream: &mut impl Read) -> Parsed<Vec<u8>> {
    let mut bytes = Vec::new();
    loop {
        let step = bytes.len().max(1 << 16);
        memory::check_fits("the file", &[2, step / size_of::<f64>()])?;
        if stream.take(step as u64).read_to_end(&mut bytes)? < step {
            return Ok(bytes);
        }
    }
}

/// Fails if more than `padding` bytes remain. Reaching the end also makes a decompressor verify its checksum.
pub(crate) fn expect_end(stream: &mut impl Read, padding: u64) -> Parsed<()> {
    if std::io::copy(&mut stream.take(padding + 1), &mut std::io::sink())? > padding {
        return Err(fault!("the compressed data expands past its declared size"));
    }
    Ok(())
}

/// A whole file, if it fits in memory.
pub(crate) fn load(path: &Path) -> Parsed<Vec<u8>> {
    memory::check_fits("the file", &[std::fs::metadata(path)?.len() as usize / size_of::<f64>()])?;
    Ok(std::fs::read(path)?)
}

pub(crate) trait Seekable: BufRead + Seek {}

impl<T: BufRead + Seek> Seekable for T {}

/// A file as a stream, and its length. A pipe, which has no length and cannot go back, is loaded.
pub(crate) fn open(path: &Path) -> Parsed<(Box<dyn Seekable>, usize)> {
    let about = std::fs::metadata(path)?;
    if about.is_file() {
        return Ok((Box::new(BufReader::new(std::fs::File::open(path)?)), about.len() as usize));
    }
    let bytes = load(path)?;
    let len = bytes.len();
    Ok((Box::new(Cursor::new(bytes)), len))
}

/// Fails if a file of `file_len` bytes ends before `end`.
pub(crate) fn check_end(end: usize, file_len: usize) -> Parsed<()> {
    if end > file_len {
        return Err(fault!("the file is truncated: it declares data up to byte {end}, and has {file_len}"));
    }
    Ok(())
}

pub(crate) type File = BufWriter<std::fs::File>;

pub(crate) fn with_file(path: &Path, write: impl FnOnce(&mut File) -> Parsed<()>) -> Parsed<()> {
    let mut out = BufWriter::new(std::fs::File::create(path)?);
    write(&mut out)?;
    Ok(out.flush()?)
}

/// Fails if a file declares more bytes than deflate, which shrinks data by a factor of about 1,030 at most, could fit in it.
pub(crate) fn check_expansion(declared: usize, file_len: usize) -> Parsed<()> {
    if declared / 1100 > file_len {
        return Err(fault!(
            "its header declares {declared} bytes of data, more than a file of {file_len} bytes can hold"
        ));
    }
    Ok(())
}
