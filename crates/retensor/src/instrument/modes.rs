//! The order of the modes in an instrument's arrays.

use ndarray::{ArrayBase, IxDyn, RawData};
use tensor_core::{Error, Result};

/// The places of the rows, the columns and the frames or bands in an array that has all three.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Modes([usize; 3]);

impl Modes {
    pub(super) const USUAL: Self = Self([0, 1, 2]);

    pub(super) fn parse(names: &[impl AsRef<str>]) -> Result<Self> {
        let names: Vec<String> = names.iter().map(|name| name.as_ref().trim().to_lowercase()).collect();
        let place = |words: &[&str]| {
            names.iter().position(|name| words.contains(&name.strip_suffix('s').unwrap_or(name)))
        };
        match (place(&["row"]), place(&["column"]), place(&["frame", "band"]), names.len()) {
            (Some(row), Some(column), None, 2) => Ok(Self([row, column, 2])),
            (Some(row), Some(column), Some(third), 3) => Ok(Self([row, column, third])),
            _ => Err(Error::invalid(
                "the order of the modes",
                names.join(","),
                "it must name row, column and perhaps frame or band, each once",
            )),
        }
    }

    /// For each mode in the usual order, which one it is in an array that has so many.
    pub(super) fn of(self, order: usize) -> Vec<usize> {
        match order {
            2 if self.0[0] > self.0[1] => vec![1, 0],
            3 => self.0.to_vec(),
            _ => (0..order).collect(),
        }
    }

    pub(super) fn usual_shape(self, shape: &[usize]) -> Vec<usize> {
        self.of(shape.len()).iter().map(|&mode| shape[mode]).collect()
    }

    pub(super) fn to_usual<S: RawData>(self, array: ArrayBase<S, IxDyn>) -> ArrayBase<S, IxDyn> {
        let modes = self.of(array.ndim());
        array.permuted_axes(modes)
    }

    pub(super) fn to_callers<S: RawData>(self, array: ArrayBase<S, IxDyn>) -> ArrayBase<S, IxDyn> {
        let modes = super::recording::inverse(&self.of(array.ndim()));
        array.permuted_axes(modes)
    }
}
