//! Parsing the entries, a block of lines on each thread.

use std::path::Path;

use rayon::prelude::*;
use tensor_core::memory;

use crate::bytes::MAX_ORDER;
use crate::coordinates::Lines;
use crate::error::{Parsed, fault, quoted};
use crate::table::is_missing;
use crate::words::{Block, Blocks, for_each_line, index, with_words};

/// The blocks that are read at once for each thread. With few, they reuse memory that is still in cache.
const BATCH: usize = 4;
/// So many digits always fit an index.
const SHORT: usize = 9;

#[derive(Default)]
pub(super) struct Listing {
    /// This process's share, with the indices as written.
    pub(super) lines: Lines,
    /// The number of entries in all shares, and each mode's lowest and highest index among them.
    pub(super) count: usize,
    pub(super) ranges: Vec<(usize, usize)>,
}

struct Parser {
    order: usize,
    /// The header's last line, or 0.
    skipped: u32,
    share: Option<(usize, usize)>,
}

/// The entries after line `skipped`. `share` is the process's number, and the number of processes.
pub(super) fn read(path: &Path, skipped: u32, share: Option<(usize, usize)>) -> Parsed<Listing> {
    let mut order = None;
    for_each_line(path, 5, |number, words| {
        order = order.or((number > skipped).then_some(words.len() - 1));
        Ok(())
    })?;
    let Some(order) = order else { return Ok(Listing::default()) };
    let (parser, mut blocks) = (Parser { order, skipped, share }, Blocks::open(path)?);
    let mut batch = || {
        std::iter::from_fn(|| blocks.read().transpose())
            .take(BATCH * rayon::current_num_threads())
            .collect::<Parsed<Vec<_>>>()
    };
    let (mut whole, mut current, mut parts) = (parser.listing(), batch()?, Vec::new());
    let (file_len, first_len) =
        (std::fs::metadata(path)?.len(), current.iter().map(|block| block.bytes.len()).sum::<usize>());
    while !current.is_empty() || !parts.is_empty() {
        let gather = || {
            let parts: Vec<Listing> = parts.into_iter().collect::<Parsed<_>>()?;
            if whole.count == 0 {
                let entries: usize = parts.iter().map(|part| part.lines.values.len()).sum();
                whole.reserve((entries as f64 * 1.1 * file_len as f64 / first_len as f64) as usize);
            }
            parts.into_iter().for_each(|part| whole.append(part));
            batch()
        };
        let (next, parsed) =
            rayon::join(gather, || current.par_iter().map(|block| parser.parse(block)).collect());
        (current, parts) = (next?, parsed);
    }
    Ok(whole)
}

impl Listing {
    /// Room that is taken at once comes in huge pages. If the guess is too large, the lists just grow.
    fn reserve(&mut self, entries: usize) {
        if memory::check_fits("the entries", &[entries, self.ranges.len() + 2]).is_ok() {
            self.lines = Lines {
                indices: memory::with_capacity(entries * self.ranges.len()),
                values: memory::with_capacity(entries),
                numbers: memory::with_capacity(entries),
            };
        }
    }

    fn append(&mut self, other: Self) {
        self.lines.indices.extend(other.lines.indices);
        self.lines.values.extend(other.lines.values);
        self.lines.numbers.extend(other.lines.numbers);
        self.count += other.count;
        for (own, (low, high)) in self.ranges.iter_mut().zip(other.ranges) {
            *own = (own.0.min(low), own.1.max(high));
        }
    }
}

impl Parser {
    fn listing(&self) -> Listing {
        Listing { ranges: vec![(usize::MAX, 0); self.order], ..Listing::default() }
    }

    fn parse(&self, block: &Block) -> Parsed<Listing> {
        let (mut part, mut indices) = (self.listing(), vec![0; self.order]);
        part.reserve(block.line_count);
        for line in block.lines() {
            let (number, line) = line?;
            if number <= self.skipped {
                continue;
            }
            let mut value = plain_entry(line, &mut indices);
            if value.is_none() {
                with_words(line, |words| {
                    any_entry(number, words, &mut indices).map(|read| value = Some(read))
                })?;
            }
            let Some(value) = value else { continue };
            part.count += 1;
            for (&index, (low, high)) in indices.iter().zip(&mut part.ranges) {
                (*low, *high) = (index.min(*low), index.max(*high));
            }
            // The base is not known yet, so shares go by the index as written, counted from 1.
            if self.share.is_none_or(|(share, count)| (indices[0] + count - 1) % count == share) {
                part.lines.indices.extend(indices.iter().copied());
                part.lines.values.push(value);
                part.lines.numbers.push(number);
            }
        }
        Ok(part)
    }
}

/// The value of a line as programs write it: short indices, each followed by one space or tab, and then a number.
#[inline]
fn plain_entry(mut line: &[u8], indices: &mut [usize]) -> Option<f64> {
    for index in &mut *indices {
        let mut digits = 0;
        *index = 0;
        while digits < SHORT && line.get(digits)?.is_ascii_digit() {
            (*index, digits) = (10 * *index + usize::from(line[digits] - b'0'), digits + 1);
        }
        if digits == 0 || !matches!(line.get(digits)?, b' ' | b'\t') {
            return None;
        }
        line = &line[digits + 1..];
    }
    fast_float2::parse(line.trim_ascii()).ok().filter(|_| (1..=MAX_ORDER).contains(&indices.len()))
}

fn any_entry(number: u32, words: &[&str], indices: &mut [usize]) -> Parsed<f64> {
    let Some((value, own)) = words.split_last().filter(|(_, own)| (1..=MAX_ORDER).contains(&own.len()))
    else {
        return Err(fault!(
            "line {number} must hold from 1 to {MAX_ORDER} indices and then a value, with spaces between them"
        ));
    };
    if own.len() != indices.len() {
        return Err(fault!(
            "line {number} has {} numbers, and the first line has {}; the file may be truncated",
            words.len(),
            indices.len() + 1
        ));
    }
    for (slot, word) in indices.iter_mut().zip(own) {
        *slot = index(word, number)?;
    }
    let read = value.parse().ok().or_else(|| is_missing(value).then_some(f64::NAN));
    read.ok_or_else(|| fault!("line {number}: the value {} is not a number", quoted(value)))
}
