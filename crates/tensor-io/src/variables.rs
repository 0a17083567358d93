//! Choosing among the arrays of a file that has several.

use std::cell::Cell;

use crate::bytes::entry_count;
use crate::complex;
use crate::error::{Parsed, fault, quoted};

/// Which array of a file with several is asked for.
pub(crate) struct Wanted<'a> {
    pub(crate) variable: Option<&'a str>,
    /// The number of entries, if the caller has given a shape.
    pub(crate) len: Option<usize>,
    pub(crate) takes_complex: bool,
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

/// A kind of [`Listed::unfit`] that is read on request.
pub(crate) const COMPLEX: &str = "complex";
pub(crate) const COMPLEX_SPARSE: &str = "a complex sparse matrix";
/// A kind that is read all the same.
pub(crate) const SPARSE: &str = "a sparse matrix";
/// What holds no tensor, whatever its size.
const NO_TENSOR: [&str; 3] = ["text", "empty", "MATLAB's own data"];
const EXPORT: &str = "save the numbers as a plain real array, as with double(X), X.data or abs(X)";

impl<'a> Wanted<'a> {
    pub(crate) fn new(variable: Option<&'a str>, len: Option<usize>) -> Self {
        Self { variable, len, takes_complex: false, passed_over: Cell::new(None) }
    }

    /// Whether it is a dense array that can be read.
    fn is_dense(&self, array: &Listed) -> bool {
        array.unfit.is_none() || self.takes_complex && array.unfit == Some(COMPLEX)
    }

    /// For a file whose arrays share dimensions: the one that is named, or else the only one with the most
    /// modes, leaving out those that are paired with `true`, which only describe others.
    pub(crate) fn choose_fullest(&self, arrays: Vec<(Listed, bool)>) -> Parsed<usize> {
        let named = Self {
            takes_complex: self.takes_complex,
            ..Self::new(self.variable.map(|name| name.trim_start_matches('/')), self.len)
        };
        let merit = |(array, is_aside): &(Listed, bool)| {
            (self.is_dense(array), !is_aside, array.shape.iter().filter(|&&size| size > 1).count())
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
    /// before vectors, and those before single numbers. Sparse matrices come last. Among equals, complex arrays
    /// come before real ones if one of them is larger than any of those.
    pub(crate) fn choose(&self, arrays: &[Listed]) -> Parsed<usize> {
        let describe = |array: &Listed| {
            format!(
                "{} ({})",
                quoted(&array.name),
                match array.unfit {
                    None => format!("{:?}", array.shape),
                    Some(kind) if self.is_dense(array) => format!("{kind}, {:?}", array.shape),
                    Some(kind) => kind.to_owned(),
                }
            )
        };
        let listing = arrays.iter().take(40).map(describe).collect::<Vec<_>>().join(", ");
        let is_read = |array: &Listed| self.is_dense(array) || array.unfit == Some(SPARSE);
        let way_out = |array: &Listed| if array.unfit == Some(COMPLEX) { complex::WAY_OUT } else { EXPORT };
        if let Some(name) = self.variable {
            let index = arrays
                .iter()
                .position(|array| array.name == name)
                .ok_or_else(|| fault!("it has no array {}; it has {listing}", quoted(name)))?;
            return arrays[index].unfit.filter(|_| !is_read(&arrays[index])).map_or(Ok(index), |kind| {
                Err(fault!(
                    "{} is {kind}, and only arrays of real numbers can be read; {}",
                    quoted(name),
                    way_out(&arrays[index])
                ))
            });
        }
        let len = |array: &Listed| entry_count(&array.shape).unwrap_or(usize::MAX);
        let largest = |kind| arrays.iter().filter(|array| array.unfit == kind).max_by_key(|array| len(array));
        let prefers_complex = largest(Some(COMPLEX)).map(len) > largest(None).map(len);
        let merit = |array: &Listed| {
            let len = entry_count(&array.shape).ok().filter(|&len| len > 0 && is_read(array))?;
            Some((
                self.is_dense(array),
                self.len == Some(len),
                array.shape.iter().filter(|&&size| size > 1).count().min(2),
                (array.unfit == Some(COMPLEX)) == prefers_complex,
            ))
        };
        let best = arrays.iter().filter_map(merit).max().ok_or_else(|| {
            fault!(
                "it holds no array of real numbers{}{listing}; {}",
                if arrays.is_empty() { "" } else { ", only " },
                largest(Some(COMPLEX)).map_or(EXPORT, way_out)
            )
        })?;
        match (0..arrays.len()).filter(|&index| merit(&arrays[index]) == Some(best)).collect::<Vec<_>>()[..] {
            [only] => {
                let may_be_meant = |array: &&Listed| match array.unfit {
                    _ if std::ptr::eq(*array, &arrays[only]) => false,
                    None => len(array) > len(&arrays[only]),
                    Some(COMPLEX | COMPLEX_SPARSE | SPARSE) => len(array) >= len(&arrays[only]),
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
