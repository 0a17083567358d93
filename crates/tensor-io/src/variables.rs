//! Choosing among the arrays of a `.mat` or `.npz` file.

use crate::bytes::entry_count;
use crate::error::{Parsed, fault, quoted};

/// Which array of a file with several is asked for.
pub(crate) struct Wanted<'a> {
    pub(crate) variable: Option<&'a str>,
    /// The number of entries, if the caller has given a shape.
    pub(crate) len: Option<usize>,
}

/// One array of such a file.
pub(crate) struct Listed {
    pub(crate) name: String,
    pub(crate) shape: Vec<usize>,
    /// What it is, if it is not an array of real numbers.
    pub(crate) unfit: Option<&'static str>,
}

impl Wanted<'_> {
    /// The array that is named, or else the only one that can be meant: tensors and matrices come
    /// before vectors, and those before single numbers.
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
            return arrays[index].unfit.map_or(Ok(index), |kind| {
                Err(fault!("{} is {kind}, and only arrays of real numbers can be read", quoted(name)))
            });
        }
        let merit = |array: &Listed| {
            let len = entry_count(&array.shape).ok().filter(|&len| len > 0 && array.unfit.is_none())?;
            Some((self.len == Some(len), array.shape.iter().filter(|&&size| size > 1).count().min(2)))
        };
        let best = arrays.iter().filter_map(merit).max().ok_or_else(|| {
            fault!(
                "it holds no array of real numbers{}{listing}",
                if arrays.is_empty() { "" } else { ", only " }
            )
        })?;
        match (0..arrays.len()).filter(|&index| merit(&arrays[index]) == Some(best)).collect::<Vec<_>>()[..] {
            [only] => Ok(only),
            _ => Err(fault!("it holds several arrays; pick one as FILE:NAME from {listing}")),
        }
    }
}
