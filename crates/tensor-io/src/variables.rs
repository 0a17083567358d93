//! Choosing among the arrays of a file that has several.

use std::cell::Cell;

use crate::bytes::entry_count;
use crate::error::{Parsed, fault, quoted};

/// Which array of a file with several is asked for.
pub(crate) struct Wanted<'a> {
    pub(crate) variable: Option<&'a str>,
    /// The number of entries, if the caller has given a shape.
    pub(crate) len: Option<usize>,
    /// A note on what else the file holds that may have been meant.
    pub(crate) passed_over: Cell<Option<String>>,
}

/// One array of such a file.
pub(crate) struct Listed {
    pub(crate) name: String,
    pub(crate) shape: Vec<usize>,
    /// What it is, if it is not a dense array of real numbers.
    pub(crate) unfit: Option<&'static str>,
}

/// The one kind of [`Listed::unfit`] that is read all the same.
pub(crate) const SPARSE: &str = "a sparse matrix";
/// What holds no tensor, whatever its size.
const NO_TENSOR: [&str; 3] = ["text", "empty", "MATLAB's own data"];
const EXPORT: &str = "save the numbers as a plain real array, as with double(X), X.data or abs(X)";

impl<'a> Wanted<'a> {
    pub(crate) fn new(variable: Option<&'a str>, len: Option<usize>) -> Self {
        Self { variable, len, passed_over: Cell::new(None) }
    }

    /// For a file whose arrays share dimensions: the one that is named, or else the only one with the most
    /// modes, leaving out those that are paired with `true`, which only describe others.
    pub(crate) fn choose_fullest(&self, arrays: Vec<(Listed, bool)>) -> Parsed<usize> {
        let named = Self::new(self.variable.map(|name| name.trim_start_matches('/')), self.len);
        let merit = |(array, is_aside): &(Listed, bool)| {
            (array.unfit.is_none(), !is_aside, array.shape.iter().filter(|&&size| size > 1).count())
        };
        let best = arrays.iter().map(merit).max();
        let (places, kept): (Vec<usize>, Vec<Listed>) = arrays
            .into_iter()
            .enumerate()
            .filter(|(_, array)| self.variable.is_some() || Some(merit(array)) == best)
            .map(|(place, array)| (place, array.0))
            .unzip();
        Ok(places[named.choose(&kept)?])
    }

    /// The array that is named, or else the only one that can be meant: tensors and matrices come
    /// before vectors, and those before single numbers. Sparse matrices come last.
    pub(crate) fn choose(&self, arrays: &[Listed]) -> Parsed<usize> {
        let describe = |array: &Listed| {
            format!(
                "{} ({})",
                quoted(&array.name),
                array.unfit.map_or_else(|| format!("{:?}", array.shape), str::to_owned)
            )
        };
        let listing = arrays.iter().take(40).map(describe).collect::<Vec<_>>().join(", ");
        if let Some(name) = self.variable {
            let index = arrays
                .iter()
                .position(|array| array.name == name)
                .ok_or_else(|| fault!("it has no array {}; it has {listing}", quoted(name)))?;
            return arrays[index].unfit.filter(|&kind| kind != SPARSE).map_or(Ok(index), |kind| {
                Err(fault!(
                    "{} is {kind}, and only arrays of real numbers can be read; {EXPORT}",
                    quoted(name)
                ))
            });
        }
        let merit = |array: &Listed| {
            let is_read = matches!(array.unfit, None | Some(SPARSE));
            let len = entry_count(&array.shape).ok().filter(|&len| len > 0 && is_read)?;
            Some((
                array.unfit.is_none(),
                self.len == Some(len),
                array.shape.iter().filter(|&&size| size > 1).count().min(2),
            ))
        };
        let best = arrays.iter().filter_map(merit).max().ok_or_else(|| {
            fault!(
                "it holds no array of real numbers{}{listing}; {EXPORT}",
                if arrays.is_empty() { "" } else { ", only " }
            )
        })?;
        match (0..arrays.len()).filter(|&index| merit(&arrays[index]) == Some(best)).collect::<Vec<_>>()[..] {
            [only] => {
                let len = |array: &Listed| entry_count(&array.shape).unwrap_or(usize::MAX);
                let may_be_meant = |array: &&Listed| match array.unfit {
                    None => len(array) > len(&arrays[only]),
                    Some("complex" | SPARSE) => len(array) >= len(&arrays[only]),
                    Some(kind) => !NO_TENSOR.contains(&kind),
                };
                let others: Vec<String> = arrays.iter().filter(may_be_meant).take(5).map(describe).collect();
                self.passed_over.set((!others.is_empty()).then(|| {
                    format!(
                        "{} was read, and {} passed over; pick an array as FILE:NAME, or {EXPORT}",
                        describe(&arrays[only]),
                        others.join(", ")
                    )
                }));
                Ok(only)
            }
            _ => Err(fault!("it holds several arrays; pick one as FILE:NAME from {listing}")),
        }
    }
}
