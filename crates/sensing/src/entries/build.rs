//! Building entry-sampling problems from masks, dense tensors and coordinate lists.

use ndarray::{Array1, ArrayRef, ArrayRef1, ArrayRef2, Axis, Dimension, IxDyn};
use rayon::prelude::*;
use tensor_core::random::Stream;
use tensor_core::{Error, Result};

use super::{Entries, Tree};
use crate::Problem;

/// Bits of a sort key that hold the entry's place in the caller's list. The rest hold its coordinates.
const PLACE_BITS: u32 = 32;

fn empty_tree(shape: &[usize]) -> Result<Tree> {
    Error::check_not_empty(shape)?;
    if shape.len() < 2 || shape.iter().any(|&size| size > u32::MAX as usize) {
        return Err(Error::invalid(
            "the shape",
            format!("{shape:?}"),
            "entry sampling needs two or more modes, each shorter than 2^32",
        ));
    }
    Ok(Tree::new(shape.len()))
}

fn check_count(count: usize) -> Result<()> {
    if count < u32::MAX as usize {
        Ok(())
    } else {
        Err(Error::invalid("the number of entries", count, "one process holds fewer than 2^32"))
    }
}

impl Entries {
    /// The entries where `mask` is true.
    pub fn from_mask<D: Dimension>(mask: &ArrayRef<bool, D>) -> Result<Self> {
        Self::scan(mask, |&keep| keep, |_| ())
    }

    /// `count` distinct entries, chosen uniformly.
    pub fn random(shape: &[usize], count: usize, seed: u64) -> Result<Self> {
        let mut tree = empty_tree(shape)?;
        check_count(count)?;
        let total = shape.iter().try_fold(1_usize, |total, &size| total.checked_mul(size));
        let Some(total) = total.filter(|&total| count <= total) else {
            return Err(Error::invalid(
                "the number of entries",
                count,
                format!("it must fit a tensor of shape {shape:?} with fewer than 2^64 entries"),
            ));
        };
        let (mut prefix, last) = (vec![0; shape.len() - 1], shape[shape.len() - 1]);
        for fibre in Stream::new(seed, "entries").subset(total, count).chunk_by(|a, b| a / last == b / last) {
            let mut rest = fibre[0] / last;
            for (index, size) in prefix.iter_mut().zip(shape).rev() {
                (*index, rest) = (rest % size, rest / size);
            }
            tree.extend(&prefix, fibre.iter().map(|offset| offset % last));
        }
        Ok(Self::from_tree(shape, tree))
    }

    /// The entries at the given coordinates, one row each and in any order, with their values put
    /// in the operator's order. A coordinate may not repeat.
    pub fn from_coordinates(
        shape: &[usize],
        coordinates: &ArrayRef2<usize>,
        values: &ArrayRef1<f64>,
    ) -> Result<(Self, Array1<f64>)> {
        let mut tree = empty_tree(shape)?;
        Error::check_shape("the list of coordinates", coordinates.shape(), &[values.len(), shape.len()])?;
        check_count(values.len())?;
        let bits: Vec<u32> = shape.iter().map(|size| size.next_power_of_two().ilog2()).collect();
        if bits.iter().sum::<u32>() > u128::BITS - PLACE_BITS {
            return Err(Error::invalid(
                "the shape",
                format!("{shape:?}"),
                "its coordinates must fit in 96 bits",
            ));
        }
        let mut keys = Vec::with_capacity(values.len());
        for (place, (row, &value)) in coordinates.rows().into_iter().zip(values).enumerate() {
            if row.iter().zip(shape).any(|(index, size)| index >= size) {
                return Err(Error::invalid(
                    "a coordinate",
                    row,
                    format!("the shape is {shape:?}, counted from 0"),
                ));
            }
            if !value.is_finite() {
                return Err(Error::NotFinite { what: "the tensor", index: row.to_vec(), value });
            }
            keys.push(
                row.iter().zip(&bits).fold(0_u128, |key, (&index, &bits)| key << bits | index as u128)
                    << PLACE_BITS
                    | place as u128,
            );
        }
        keys.par_sort_unstable();
        let place = |key: u128| key as u32 as usize;
        if let Some(pair) = keys.windows(2).find(|pair| pair[0] >> PLACE_BITS == pair[1] >> PLACE_BITS) {
            let (first, second) = (place(pair[0]), place(pair[1]));
            return Err(Error::invalid(
                "a coordinate",
                coordinates.row(first),
                format!("it appears in rows {first} and {second}; keep one, or average them"),
            ));
        }
        let mut index = vec![0; shape.len()];
        for key in &keys {
            let mut rest = key >> PLACE_BITS;
            for (index, &bits) in index.iter_mut().zip(&bits).rev() {
                (*index, rest) = ((rest & ((1 << bits) - 1)) as usize, rest >> bits);
            }
            tree.extend(&index[..shape.len() - 1], [index[shape.len() - 1]]);
        }
        Ok((Self::from_tree(shape, tree), keys.iter().map(|&key| values[place(key)]).collect()))
    }

    /// The entries of `tensor` that are not NaN, with their values.
    pub fn from_dense<D: Dimension>(tensor: &ArrayRef<f64, D>) -> Result<(Self, Array1<f64>)> {
        let mut values = Vec::new();
        let entries = Self::scan(tensor, |value| !value.is_nan(), |&value| values.push(value))?;
        if let Some(entry) = values.iter().position(|value| value.is_infinite()) {
            let index = entries.subset(&[entry])?.coordinates().row(0).to_vec();
            return Err(Error::NotFinite { what: "the tensor", index, value: values[entry] });
        }
        Ok((entries, values.into()))
    }

    /// The entries for which `keep` is true. `take` is called on each of those, in C order.
    fn scan<T, D: Dimension>(
        tensor: &ArrayRef<T, D>,
        keep: impl Fn(&T) -> bool,
        mut take: impl FnMut(&T),
    ) -> Result<Self> {
        let mut tree = empty_tree(tensor.shape())?;
        let last = tensor.ndim() - 1;
        let mut kept = vec![0; tensor.shape()[last]];
        for (prefix, fibre) in
            ndarray::indices(IxDyn(&tensor.shape()[..last])).into_iter().zip(tensor.lanes(Axis(last)))
        {
            let mut count = 0;
            // Writing first avoids a branch that cannot be predicted.
            for position in 0..fibre.len() {
                kept[count] = position;
                count += usize::from(keep(&fibre[position]));
            }
            kept[..count].iter().for_each(|&position| take(&fibre[position]));
            tree.extend(prefix.slice(), kept[..count].iter().copied());
        }
        check_count(tree.positions().len())?;
        Ok(Self::from_tree(tensor.shape(), tree))
    }
}

impl Problem<Entries> {
    /// The completion problem of a tensor whose missing entries are NaN.
    pub fn from_dense<D: Dimension>(tensor: &ArrayRef<f64, D>) -> Result<Self> {
        Entries::from_dense(tensor).and_then(|(entries, values)| Self::new(entries, values))
    }

    /// The completion problem of a list of entries; see [`Entries::from_coordinates`].
    pub fn from_coordinates(
        shape: &[usize],
        coordinates: &ArrayRef2<usize>,
        values: &ArrayRef1<f64>,
    ) -> Result<Self> {
        Entries::from_coordinates(shape, coordinates, values)
            .and_then(|(entries, values)| Self::new(entries, values))
    }

    /// [`Problem::select`], keeping the operator's type.
    pub fn subset(&self, rows: &[usize]) -> Result<Self> {
        let entries = self.operator().subset(rows)?;
        Self::from_boxed(Box::new(entries), self.measurements().select(Axis(0), rows), self.peers().cloned())
    }
}
