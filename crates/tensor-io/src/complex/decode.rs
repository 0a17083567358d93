//! Decoding complex values from a stream, a block at a time, so that the file is never held beside them.

use std::io::Read;

use ndarray::ArrayD;
use tensor_core::memory;

use crate::bytes::entry_count;
use crate::element::Element;
use crate::error::Parsed;
use crate::{Dataset, Metadata, Values};

/// Numbers that are decoded at once. They stay in the second-level cache.
const BLOCK: usize = 1 << 15;

/// The parts of an array's values, in the order of its file.
pub(crate) struct Parts {
    numbers: Vec<f64>,
    /// The slowest mode first.
    shape: Vec<usize>,
    fortran: bool,
}

impl Parts {
    /// Check first that the file can hold this shape. With `fortran`, the first index runs fastest.
    pub(crate) fn new(shape: &[usize], fortran: bool) -> Parsed<Self> {
        let mut shape = shape.to_vec();
        if fortran {
            shape.reverse();
        }
        let count = entry_count(&shape)?;
        shape.push(2);
        memory::check_fits("the tensor", &shape)?;
        Ok(Self { numbers: memory::zeroed(2 * count), shape, fortran })
    }

    /// Reads the two parts of each value in turn.
    pub(crate) fn read_pairs(
        mut self,
        stream: &mut dyn Read,
        element: Element,
        big_endian: bool,
    ) -> Parsed<Dataset> {
        let mut bytes = Vec::new();
        for block in self.numbers.chunks_mut(BLOCK) {
            bytes.resize(block.len() * element.size(), 0);
            stream.read_exact(&mut bytes)?;
            element.decode_into(&bytes, big_endian, block);
            spread_gaps(block);
        }
        self.into_dataset(element)
    }

    /// Reads one part of all values, as MATLAB stores them: first part 0, and then part 1.
    pub(crate) fn read_part(
        &mut self,
        part: usize,
        stream: &mut dyn Read,
        element: Element,
        big_endian: bool,
    ) -> Parsed<()> {
        let (mut bytes, mut numbers) = (Vec::new(), Vec::new());
        for block in self.numbers.chunks_mut(BLOCK) {
            numbers.resize(block.len() / 2, 0.0);
            bytes.resize(numbers.len() * element.size(), 0);
            stream.read_exact(&mut bytes)?;
            element.decode_into(&bytes, big_endian, &mut numbers);
            block.chunks_exact_mut(2).zip(&numbers).for_each(|(value, &number)| value[part] = number);
            spread_gaps(block);
        }
        Ok(())
    }

    /// `element` is the type of a part.
    pub(crate) fn into_dataset(self, element: Element) -> Parsed<Dataset> {
        let order = self.shape.len() - 1;
        let mut tensor = ArrayD::from_shape_vec(self.shape, self.numbers)?;
        if self.fortran {
            tensor = tensor.permuted_axes((0..order).rev().chain([order]).collect::<Vec<_>>());
        }
        let is_single = element == Element::F32 || element.size() <= 2;
        Ok(Dataset::new(Values::Dense(tensor), Metadata::default().complex(is_single)))
    }
}

/// A value that lacks either part is missing.
fn spread_gaps(numbers: &mut [f64]) {
    for value in numbers.as_chunks_mut().0 {
        if let [real, imaginary] = *value
            && (real.is_nan() || imaginary.is_nan())
        {
            *value = [f64::NAN; 2];
        }
    }
}
