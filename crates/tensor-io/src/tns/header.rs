//! The lines above the entries.

use std::path::Path;

use crate::error::{Parsed, fault};
use crate::words::for_each_line;

/// What some tools put above the entries: the order, perhaps with the number of entries, and then the sizes.
/// The Tensor Toolbox puts `sptensor` before those, and the number of entries after.
pub(super) struct Header {
    pub(super) shape: Vec<usize>,
    pub(super) count: Option<usize>,
    pub(super) last_line: u32,
}

impl Header {
    pub(super) fn find(path: &Path) -> Parsed<Option<Self>> {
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
