//! Gathering a sparse matrix's entries, which may come in any order and more than once.

use ndarray::Array2;
use rayon::prelude::*;
use tensor_core::memory;

use crate::bytes::entry_count;
use crate::element::Element;
use crate::error::{Parsed, fault};
use crate::{Dataset, Metadata, Sparse, Values};

pub(crate) struct NonZeros {
    shape: Vec<usize>,
    /// Each entry's place in C order, and its value.
    entries: Vec<(usize, f64)>,
}

/// An index or a size, which was decoded as every other number is.
pub(crate) fn whole(number: f64) -> Parsed<usize> {
    if number >= 0.0 && number.fract() == 0.0 && number <= f64::from(u32::MAX) {
        Ok(number as usize)
    } else {
        Err(fault!("the index or size {number:?} is not a whole number from 0 to 2^32"))
    }
}

impl NonZeros {
    /// Checks that `most` entries would fit in memory, which grows only as they arrive.
    pub(crate) fn new(shape: &[usize], most: usize) -> Parsed<Self> {
        entry_count(shape)?;
        memory::check_fits("the entries of the sparse matrix", &[most, shape.len() + 3])?;
        Ok(Self { shape: shape.to_vec(), entries: Vec::new() })
    }

    pub(crate) fn add(&mut self, index: &[usize], value: f64) -> Parsed<()> {
        let modes = || index.iter().zip(&self.shape);
        if index.len() != self.shape.len() || modes().any(|(index, size)| index >= size) {
            return Err(fault!("the entry {index:?}, counted from 0, is outside the shape {:?}", self.shape));
        }
        self.entries.push((modes().fold(0, |place, (index, size)| place * size + index), value));
        Ok(())
    }

    /// The entries in C order, with repeats summed and zeros left out.
    pub(crate) fn into_dataset(self, element: Element) -> Dataset {
        let Self { shape, mut entries } = self;
        // A stable sort sums repeats in the file's order, whatever the number of threads.
        entries.par_sort_by_key(|&(place, _)| place);
        entries.dedup_by(|repeat, first| {
            let is_repeat = repeat.0 == first.0;
            if is_repeat {
                first.1 += repeat.1;
            }
            is_repeat
        });
        entries.retain(|&(_, value)| value != 0.0);
        let mut coordinates = Array2::zeros((entries.len(), shape.len()));
        for (mut row, &(mut place, _)) in coordinates.rows_mut().into_iter().zip(&entries) {
            for (index, size) in row.iter_mut().zip(&shape).rev() {
                (*index, place) = (place % size, place / size);
            }
        }
        // In SciPy a sum of booleans is a boolean.
        let values = entries.iter().map(|entry| if element == Element::Bool { 1.0 } else { entry.1 });
        Dataset::new(
            Values::Sparse(Sparse { shape, coordinates, values: values.collect(), unlisted_are_zero: true }),
            Metadata { element, ..Metadata::default() },
        )
    }
}
