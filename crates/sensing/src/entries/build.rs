//! Building entry-sampling problems from masks, dense tensors and coordinate lists.

use ndarray::{
    Array1, ArrayRef, ArrayRef1, ArrayRef2, ArrayView1, ArrayViewD, Axis, Dimension, IxDyn, aview1,
};
use rayon::prelude::*;
use tensor_core::random::Stream;
use tensor_core::{Contiguous, Error, Result, memory};

use super::{Entries, Tree};
use crate::Problem;

/// Bits of a sort key that hold the entry's place in the caller's list. The rest hold its coordinates.
const PLACE_BITS: u32 = 32;
/// Entries that one task looks at, at least.
const TASK_CELLS: usize = 1 << 14;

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
        Ok(Self::scan(mask.view().into_dyn(), |&keep| keep, |_| ())?.0)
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
        let coordinates = coordinates.as_standard_layout();
        let (flat, order) = (coordinates.as_slice().contiguous()?, shape.len());
        let is_inside = |row: &[usize]| row.iter().zip(shape).all(|(index, size)| index < size);
        if !flat.par_chunks(order * TASK_CELLS).all(|rows| rows.chunks_exact(order).all(is_inside)) {
            let row = flat.chunks_exact(order).find(|row| !is_inside(row)).unwrap_or(&[]);
            return Err(Error::invalid(
                "a coordinate",
                aview1(row),
                format!("the shape is {shape:?}, counted from 0"),
            ));
        }
        if let Some(place) = values.iter().position(|value| !value.is_finite()) {
            let (index, value) = (coordinates.row(place).to_vec(), values[place]);
            return Err(Error::NotFinite { what: "the tensor", index, value });
        }
        tree.reserve(values.len());
        let mut sorted = memory::with_capacity(values.len());
        if tree.extend_while_ascending(flat) {
            sorted.extend(values);
            return Ok((Self::from_tree(shape, tree), sorted.into()));
        }
        let (mut tree, mut keys) = (Tree::new(order), memory::zeroed::<u128>(values.len()));
        keys.par_iter_mut().zip(flat.par_chunks_exact(order)).enumerate().with_min_len(TASK_CELLS).for_each(
            |(place, (key, row))| {
                let packed =
                    row.iter().zip(&bits).fold(0_u128, |key, (&index, &bits)| key << bits | index as u128);
                *key = packed << PLACE_BITS | place as u128;
            },
        );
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
        let (mut prefix, last_bits) = (vec![0; shape.len() - 1], bits[shape.len() - 1]);
        let build = || {
            tree.reserve(keys.len());
            for fibre in keys.chunk_by(|a, b| (a ^ b) >> (PLACE_BITS + last_bits) == 0) {
                let mut rest = fibre[0] >> (PLACE_BITS + last_bits);
                for (index, &bits) in prefix.iter_mut().zip(&bits).rev() {
                    (*index, rest) = ((rest & ((1 << bits) - 1)) as usize, rest >> bits);
                }
                let position = |key: &u128| ((key >> PLACE_BITS) as u64 & ((1 << last_bits) - 1)) as usize;
                tree.extend(&prefix, fibre.iter().map(position));
            }
        };
        rayon::join(build, || sorted.extend(keys.iter().map(|&key| values[place(key)])));
        Ok((Self::from_tree(shape, tree), sorted.into()))
    }

    /// The entries of `tensor` that are not NaN, with their values.
    pub fn from_dense<D: Dimension>(tensor: &ArrayRef<f64, D>) -> Result<(Self, Array1<f64>)> {
        Self::from_view(tensor.view().into_dyn())
    }

    fn from_view(tensor: ArrayViewD<f64>) -> Result<(Self, Array1<f64>)> {
        let (entries, values) = Self::scan(tensor, |value| !value.is_nan(), |&value| value)?;
        if let Some(entry) = values.iter().position(|value| value.is_infinite()) {
            let index = entries.subset(&[entry])?.coordinates().row(0).to_vec();
            return Err(Error::NotFinite { what: "the tensor", index, value: values[entry] });
        }
        Ok((entries, values.into()))
    }

    /// The entries for which `keep` is true, and what `take` makes of each.
    fn scan<T: Sync, V: Copy + Default + Send>(
        tensor: ArrayViewD<T>,
        keep: impl Fn(&T) -> bool + Sync,
        take: impl Fn(&T) -> V + Sync,
    ) -> Result<(Self, Vec<V>)> {
        let mut tree = empty_tree(tensor.shape())?;
        let (sizes, last) = (&tensor.shape()[..tensor.ndim() - 1], Axis(tensor.ndim() - 1));
        let slabs: Vec<_> =
            tensor.axis_chunks_iter(Axis(0), (4 * TASK_CELLS).div_ceil(tensor.len() / sizes[0])).collect();
        let counts: Vec<usize> = slabs
            .par_iter()
            .map(|slab| slab.fold(0, |count, cell| count + usize::from(keep(cell))))
            .collect();
        let count = counts.iter().sum();
        check_count(count)?;
        let (mut positions, mut values) = (memory::zeroed(count), memory::zeroed(count));
        let (mut later_positions, mut later_values, mut tasks) =
            (&mut positions[..], &mut values[..], Vec::new());
        for (slab, count) in slabs.iter().zip(counts) {
            tasks.extend(
                later_positions
                    .split_off_mut(..count)
                    .zip(later_values.split_off_mut(..count))
                    .map(|own| (slab, own)),
            );
        }
        let scan_slab = |(slab, (positions, values)): (&ArrayViewD<T>, (&mut [u32], &mut [V]))| {
            let (mut kept, mut start) = (vec![0; slab.len_of(last)], 0);
            let scan_fibre = |fibre: ArrayView1<T>| {
                let mut count = 0;
                // Writing first avoids a branch that cannot be predicted.
                for position in 0..fibre.len() {
                    kept[count] = position as u32;
                    count += usize::from(keep(&fibre[position]));
                }
                positions[start..start + count].copy_from_slice(&kept[..count]);
                values[start..]
                    .iter_mut()
                    .zip(&kept[..count])
                    .for_each(|(value, &at)| *value = take(&fibre[at as usize]));
                start += count;
                count
            };
            slab.lanes(last).into_iter().map(scan_fibre).collect::<Vec<_>>()
        };
        let lengths: Vec<_> = tasks.into_par_iter().map(scan_slab).collect();
        let mut start = 0;
        tree.levels[last.0].indices = positions;
        for (prefix, length) in ndarray::indices(IxDyn(sizes)).into_iter().zip(lengths.into_iter().flatten())
        {
            tree.add_fibre(prefix.slice(), start..start + length);
            start += length;
        }
        Ok((Self::from_tree(tensor.shape(), tree), values))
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
        let (all, mut values) =
            (self.measurements().as_slice().contiguous()?, memory::with_capacity(rows.len()));
        let (entries, ()) = rayon::join(
            || self.operator().subset(rows),
            || values.extend(rows.iter().map(|&row| all.get(row).copied().unwrap_or(f64::NAN))),
        );
        Self::from_boxed(Box::new(entries?), values.into(), self.peers().cloned())
    }
}
