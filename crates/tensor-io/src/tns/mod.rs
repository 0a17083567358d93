//! FROSTT coordinate lists: on each line, one index for each mode and then a value.

mod entries;
mod header;

use std::io::Write;
use std::path::Path;

use ndarray::Array2;
use rayon::prelude::*;

use self::entries::Listing;
use self::header::Header;
use crate::error::{Parsed, fault};
use crate::words::{for_each_line, index};
use crate::{Dataset, Metadata, ReadOptions, Values};

pub(crate) fn read(path: &Path, options: &ReadOptions) -> Parsed<Dataset> {
    let header = Header::find(path)?;
    let Listing { mut lines, count: listed, ranges } =
        entries::read(path, header.as_ref().map_or(0, |header| header.last_line), options.share)?;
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
    lines.indices.par_chunks_mut(ranges.len().max(1) << 14).for_each(|indices| {
        for entry in indices.chunks_exact_mut(index_bases.len()) {
            entry.iter_mut().zip(&index_bases).for_each(|(index, base)| *index -= base);
        }
    });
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
