//! FROSTT coordinate lists: on each line, one index for each mode and then a value.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;

use ndarray::Array2;

use crate::bytes::{MAX_ORDER, load};
use crate::coordinates::Lines;
use crate::error::{Parsed, fault, quoted};
use crate::table::{decode_text, is_missing};
use crate::{Dataset, Metadata, ReadOptions, Values};

const MAX_LINE: u64 = 1 << 16;

/// Calls `visit` with the number and the words of each line that has any, up to the `most`th of those. UTF-8 is streamed.
fn for_each_line(
    path: &Path,
    mut most: usize,
    mut visit: impl FnMut(u32, &[&str]) -> Parsed<()>,
) -> Parsed<()> {
    let mut reader: Box<dyn BufRead> =
        Box::new(BufReader::with_capacity(1 << 18, std::fs::File::open(path)?));
    let start = reader.fill_buf()?;
    if start.contains(&0) || start.starts_with(b"\xef\xbb\xbf") || !start.contains(&b'\n') {
        reader = Box::new(std::io::Cursor::new(decode_text(&load(path)?, None)?.0));
    }
    let mut line = Vec::new();
    for number in 1..u32::MAX {
        line.clear();
        if reader.by_ref().take(MAX_LINE).read_until(b'\n', &mut line)? as u64 == MAX_LINE {
            return Err(fault!("line {number} is longer than {MAX_LINE} bytes"));
        }
        if line.is_empty() || most == 0 {
            return Ok(());
        }
        let content = line.split(|byte| matches!(byte, b'#' | b'%' | 0x1a)).next().unwrap_or_default();
        let text = String::from_utf8_lossy(content);
        let (mut words, mut count) = ([""; MAX_ORDER + 2], 0);
        for (slot, word) in words.iter_mut().zip(text.split_whitespace()) {
            (*slot, count) = (word, count + 1);
        }
        if count > 0 {
            visit(number, &words[..count])?;
            most -= 1;
        }
    }
    Err(fault!("it has more than 2^32 lines"))
}

fn index(word: &str, line: u32) -> Parsed<usize> {
    let whole = |number: f64| {
        (number >= 0.0 && number.fract() == 0.0 && number < f64::from(u32::MAX)).then_some(number as u32)
    };
    let index = word.parse::<u32>().ok().or_else(|| word.parse().ok().and_then(whole));
    index
        .map(|index| index as usize)
        .ok_or_else(|| fault!("line {line}: the index {} is not a whole number from 0 to 2^32", quoted(word)))
}

/// What some tools put above the entries: the order, perhaps with the number of entries, and then the sizes.
/// The Tensor Toolbox puts `sptensor` before those, and the number of entries after.
struct Header {
    shape: Vec<usize>,
    count: Option<usize>,
    last_line: u32,
}

impl Header {
    fn find(path: &Path) -> Parsed<Option<Self>> {
        let (mut top, mut numbers, mut kind) = (Vec::<Vec<Option<usize>>>::new(), Vec::new(), String::new());
        for_each_line(path, 4, |number, words| {
            if top.is_empty() && words.len() == 1 {
                kind = words[0].to_owned();
            }
            top.push(words.iter().map(|word| word.parse().ok()).collect());
            numbers.push(number);
            Ok(())
        })?;
        if ["tensor", "ktensor", "matrix"].contains(&kind.as_str()) {
            return Err(fault!(
                "it is the Tensor Toolbox's export of a {kind}; export a sptensor, or save double(X) as .mat"
            ));
        }
        let lines: Vec<&[Option<usize>]> = top.iter().map(Vec::as_slice).collect();
        let (order, sizes, count, len) = match lines[..] {
            [_, &[Some(order)], sizes, &[count]] if kind == "sptensor" => (order, sizes, count, 4),
            [&[Some(order)], sizes, ..] => (order, sizes, None, 2),
            // A list with one mode has two numbers on every line.
            [&[Some(order), count], sizes, first, ..] if first.len() > 2 => (order, sizes, count, 2),
            _ => return Ok(None),
        };
        let shape =
            sizes.iter().copied().collect::<Option<Vec<usize>>>().filter(|shape| shape.len() == order);
        Ok(shape.map(|shape| Self { shape, count, last_line: numbers[len - 1] }))
    }
}

pub(crate) fn read(path: &Path, options: &ReadOptions) -> Parsed<Dataset> {
    let (mut lines, mut ranges) = (Lines::default(), Vec::new());
    let (header, mut listed) = (Header::find(path)?, 0);
    for_each_line(path, usize::MAX, |number, words| {
        if header.as_ref().is_some_and(|header| number <= header.last_line) {
            return Ok(());
        }
        listed += 1;
        let Some((value, indices)) =
            words.split_last().filter(|(_, indices)| (1..=MAX_ORDER).contains(&indices.len()))
        else {
            return Err(fault!(
                "line {number} must hold from 1 to {MAX_ORDER} indices and then a value, with spaces between them"
            ));
        };
        if ranges.is_empty() {
            ranges = vec![(usize::MAX, 0); indices.len()];
        }
        if indices.len() != ranges.len() {
            return Err(fault!(
                "line {number} has {} numbers, and the first line has {}; the file may be truncated",
                words.len(),
                ranges.len() + 1
            ));
        }
        let start = lines.indices.len();
        for (word, (low, high)) in indices.iter().zip(&mut ranges) {
            let index = index(word, number)?;
            (*low, *high) = (index.min(*low), index.max(*high));
            lines.indices.push(index);
        }
        let value = value
            .parse()
            .ok()
            .or_else(|| is_missing(value).then_some(f64::NAN))
            .ok_or_else(|| fault!("line {number}: the value {} is not a number", quoted(value)))?;
        // The base is not known yet, so shares go by the index as written, counted from 1.
        if options.share.is_some_and(|(share, count)| (lines.indices[start] + count - 1) % count != share) {
            lines.indices.truncate(start);
        } else {
            lines.values.push(value);
            lines.numbers.push(number);
        }
        Ok(())
    })?;
    if let Some(count) = header.as_ref().and_then(|header| header.count).filter(|&count| count != listed) {
        return Err(fault!(
            "its header declares {count} entries, and it has {listed}; the file may be truncated"
        ));
    }
    let stated = options.shape.clone().or(header.map(|header| header.shape));
    if ranges.is_empty() && stated.is_none() {
        return Err(fault!("it holds no entries"));
    }
    let index_bases: Vec<usize> = ranges.iter().map(|&(low, _)| low.min(1)).collect();
    lines.indices.iter_mut().zip(index_bases.iter().cycle()).for_each(|(index, base)| *index -= base);
    let spanned: Vec<usize> =
        ranges.iter().zip(&index_bases).map(|((_, high), base)| high + 1 - base).collect();
    let shape = stated.unwrap_or_else(|| spanned.clone());
    if !spanned.is_empty()
        && (shape.len() != spanned.len() || shape.iter().zip(&spanned).any(|(size, needed)| size < needed))
    {
        return Err(fault!("its indices span {spanned:?}, which does not fit the shape {shape:?}"));
    }
    let notes = Vec::from_iter((index_bases.contains(&0) && index_bases.contains(&1)).then(|| {
        format!("its modes were taken to count from {index_bases:?}, since only some have an index 0; if all count from 0, add an entry at index 0 with the value NaN")
    }));
    Ok(Dataset::new(
        Values::Sparse(lines.into_sparse(shape, options)?),
        Metadata { index_bases, notes, ..Metadata::default() },
    ))
}

/// A value after the indices is passed over. Indices count as the tensor's own file did, or else from 1.
pub(crate) fn read_coordinates(path: &Path, shape: &[usize], bases: &[usize]) -> Parsed<Array2<usize>> {
    let mut indices = Vec::new();
    for_each_line(path, usize::MAX, |number, words| {
        if !(shape.len()..=shape.len() + 1).contains(&words.len()) {
            return Err(fault!(
                "line {number} has {} numbers, and the tensor has {} modes",
                words.len(),
                shape.len()
            ));
        }
        for (mode, (word, &size)) in words.iter().zip(shape).enumerate() {
            let base = bases.get(mode).copied().unwrap_or(1);
            let inside = index(word, number)?.checked_sub(base).filter(|&index| index < size);
            indices.push(inside.ok_or_else(|| {
                fault!("line {number}: the index {word} is outside {base} to {}", size - 1 + base)
            })?);
        }
        Ok(())
    })?;
    Ok(Array2::from_shape_vec((indices.len() / shape.len().max(1), shape.len()), indices)?)
}

pub(crate) fn write(out: &mut dyn Write, dataset: &Dataset) -> Parsed<()> {
    let bases = &dataset.metadata.index_bases;
    dataset.try_for_each(|index, value| {
        if !value.is_nan() {
            index.iter().enumerate().try_for_each(|(mode, position)| {
                write!(out, "{} ", position + bases.get(mode).unwrap_or(&1))
            })?;
            writeln!(out, "{value:?}")?;
        }
        Ok(())
    })
}
