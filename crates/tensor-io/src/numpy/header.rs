//! The header of a `.npy` file.

use std::io::{Read, Write};

use crate::bytes::{entry_count, take};
use crate::complex;
use crate::element::Element;
use crate::error::{Parsed, fault, quoted};
use crate::variables::COMPLEX;

const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_HEADER: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Content {
    Numbers(Element),
    /// With parts of this type.
    Complex(Element),
    /// Strings of so many UTF-32 code points.
    Text(usize),
    /// Strings of so many bytes.
    Bytes(usize),
    Unfit(&'static str),
}

#[derive(Debug)]
pub(super) struct Header {
    pub(super) content: Content,
    pub(super) big_endian: bool,
    pub(super) fortran: bool,
    pub(super) shape: Vec<usize>,
    /// Where the data starts.
    pub(super) len: usize,
}

impl Header {
    pub(super) fn read(stream: &mut impl Read) -> Parsed<Self> {
        let start = take(stream, 8)?;
        if !start.starts_with(MAGIC) {
            return Err(fault!(
                "{}",
                if start[0] == 0x80 {
                    "it is a pickle, which is not read; save the array with numpy.save"
                } else {
                    "it is not a .npy file"
                }
            ));
        }
        let size_bytes = take(stream, if start[6] == 1 { 2 } else { 4 })?;
        let size = size_bytes.iter().rev().fold(0, |size, &byte| size << 8 | usize::from(byte));
        if size > MAX_HEADER {
            return Err(fault!("its header declares {size} bytes, and at most {MAX_HEADER} are read"));
        }
        let text = String::from_utf8_lossy(&take(stream, size)?).replace('"', "'");
        let damaged = || fault!("its header is damaged: {}", quoted(&text));
        let after = |key: &str| {
            Some(text.rsplit_once(&format!("'{key}'"))?.1.trim_start().strip_prefix(':')?.trim_start())
        };
        let sizes =
            after("shape").and_then(|rest| rest.strip_prefix('(')?.split_once(')')).ok_or_else(damaged)?.0;
        let sizes = sizes.split(',').map(str::trim).filter(|size| !size.is_empty());
        let shape: Vec<usize> = sizes
            .map(|size| size.trim_end_matches('L').parse().map_err(|_| damaged()))
            .collect::<Parsed<_>>()?;
        entry_count(&shape)?;
        let descriptor = after("descr").ok_or_else(damaged)?;
        let descriptor = descriptor
            .strip_prefix('\'')
            .and_then(|rest| rest.split_once('\''))
            .map_or("V", |(inside, _)| inside);
        let order = after("fortran_order")
            .filter(|rest| rest.starts_with("True") || rest.starts_with("False"))
            .ok_or_else(damaged)?;
        Ok(Self {
            content: content(descriptor.trim_start_matches(['<', '>', '|', '='])),
            big_endian: descriptor.starts_with('>'),
            fortran: order.starts_with("True"),
            shape,
            len: start.len() + size_bytes.len() + size,
        })
    }

    pub(super) fn unfit(&self) -> Option<&'static str> {
        match self.content {
            Content::Numbers(_) => None,
            Content::Complex(_) => Some(COMPLEX),
            Content::Text(_) | Content::Bytes(_) => Some("text"),
            Content::Unfit(kind) => Some(kind),
        }
    }

    pub(super) fn element(&self) -> Parsed<Element> {
        match self.content {
            Content::Numbers(element) => Ok(element),
            Content::Complex(_) => Err(complex::refusal()),
            _ => Err(fault!(
                "the array is {}, and only real numbers can be read",
                self.unfit().unwrap_or_default()
            )),
        }
    }
}

fn content(code: &str) -> Content {
    if let Some(&element) = Element::ALL.iter().find(|element| element.code() == code) {
        return Content::Numbers(element);
    }
    if let Some(len) = code.strip_prefix('U').and_then(|len| len.parse::<u16>().ok()) {
        return Content::Text(len.into());
    }
    if let Some(len) = code.strip_prefix('S').and_then(|len| len.parse::<u16>().ok()) {
        return Content::Bytes(len.into());
    }
    if let "c8" | "c16" = code {
        return Content::Complex(if code == "c8" { Element::F32 } else { Element::F64 });
    }
    Content::Unfit(match code.chars().next() {
        Some('c') => "complex long double",
        Some('O') => "pickled Python objects",
        Some('V') => "a structured array",
        Some('S' | 'U') => "text",
        Some('M' | 'm') => "dates",
        Some('f') => "long double, whose layout depends on the machine that wrote it",
        _ => "of an unknown type",
    })
}

pub(super) fn write(out: &mut dyn Write, descriptor: &str, shape: &[usize]) -> Parsed<()> {
    let sizes: String = shape.iter().map(|size| format!("{size},")).collect();
    let text = format!("{{'descr': '{descriptor}', 'fortran_order': False, 'shape': ({sizes}), }}");
    // The data starts on a multiple of 64 bytes, after the preamble of 10 and a line end.
    let len = (text.len() + 11).next_multiple_of(64) - 10;
    out.write_all(&[MAGIC, &[1, 0], &(len as u16).to_le_bytes()].concat())?;
    Ok(writeln!(out, "{text:width$}", width = len - 1)?)
}
