//! Stages that move values and add them up. Each is a sparse matrix, held for one slice where the first mode takes no part.

use tensor_core::{Error, Result};

use crate::map::check_size;
use crate::stages::{SparseMatrix, Stage};
use crate::{Element, Map};

impl<'a, T: Element> Map<'a, T> {
    /// Takes the output in another shape, in C order.
    pub fn reshape(self, shape: &[usize]) -> Result<Self> {
        check_size(shape)?;
        if shape.iter().product::<usize>() != self.output.iter().product() {
            return Err(Error::invalid(
                "the new shape",
                format!("{shape:?}"),
                format!("it must have as many entries as {:?}", self.output),
            ));
        }
        Ok(Self { output: shape.to_vec(), ..self })
    }

    /// Multiplies the flattened output by a sparse matrix of so many rows, given as its rows, columns and values.
    /// Repeated places add up.
    pub fn sparse(self, rows: usize, entries: impl IntoIterator<Item = (usize, usize, T)>) -> Result<Self> {
        check_size(&[rows])?;
        let matrix = SparseMatrix::new([rows, self.output.iter().product()], entries)?;
        self.push(Stage::Sparse(matrix), vec![rows], false)
    }

    /// Adds up the slices along `mode`, which is dropped.
    pub fn sum(self, mode: usize) -> Result<Self> {
        let mut shape = self.output.clone();
        self.size(mode)?;
        shape[mode] = 1;
        let summed = self.reindex(shape, &[mode], |index, send| {
            index[mode] = 0;
            send(index, 1.0);
        })?;
        summed.without(mode)
    }

    /// The same, with each slice moved `shift` further along the mode `along` than the one before, as by a prism.
    ///
    /// That mode grows to hold them all. A value that falls between two places is shared between them.
    pub fn sum_sheared(self, mode: usize, along: usize, shift: f64) -> Result<Self> {
        let (mut shape, steps) = (self.output.clone(), self.size(mode)? - 1);
        if mode == along || !shift.is_finite() {
            return Err(Error::invalid(
                "the shear",
                format!("{shift} along mode {along}"),
                "it must be finite, and along another mode than the sum",
            ));
        }
        // Rounding must not add a place for a share of 1e-16.
        let reach = |steps: usize| (steps as f64 * shift.abs() * 1e9).round() / 1e9;
        (shape[along], shape[mode]) = (self.size(along)?.saturating_add(reach(steps).ceil() as usize), 1);
        let summed = self.reindex(shape, &[mode, along], |index, send| {
            let offset = reach(if shift < 0.0 { steps - index[mode] } else { index[mode] });
            (index[mode], index[along]) = (0, index[along] + offset as usize);
            send(index, 1.0 - offset.fract());
            index[along] += 1;
            send(index, offset.fract());
        })?;
        summed.without(mode)
    }

    /// Moves the values `offset` places along `mode`. Those that leave at one end enter at the other.
    pub fn shift(self, mode: usize, offset: isize) -> Result<Self> {
        let size = self.size(mode)?;
        let back = size - offset.rem_euclid(size as isize) as usize;
        self.select(mode, &(0..size).map(|place| (place + back) % size).collect::<Vec<_>>())
    }

    /// Keeps these slices along `mode`, in this order. A slice may be named twice.
    pub fn select(self, mode: usize, slices: &[usize]) -> Result<Self> {
        let (size, mut shape) = (self.size(mode)?, self.output.clone());
        if let Some(outside) = slices.iter().find(|&&slice| slice >= size) {
            return Err(Error::invalid(
                "a selected slice",
                outside,
                format!("mode {mode} has {size}, counted from 0"),
            ));
        }
        shape[mode] = slices.len();
        let mut order: Vec<usize> = (0..slices.len()).collect();
        order.sort_by_key(|&place| slices[place]);
        self.reindex(shape, &[mode], |index, send| {
            let slice = index[mode];
            let first = order.partition_point(|&place| slices[place] < slice);
            for &place in order[first..].iter().take_while(|&&place| slices[place] == slice) {
                index[mode] = place;
                send(index, 1.0);
            }
        })
    }

    /// Puts the modes in another order: the output's mode i is `modes[i]`.
    pub fn permute(self, modes: &[usize]) -> Result<Self> {
        let order = self.output.len();
        if modes.len() != order || !(0..order).all(|mode| modes.contains(&mode)) {
            return Err(Error::invalid(
                "the order of modes",
                format!("{modes:?}"),
                format!("it must name each of {order} once, counted from 0"),
            ));
        }
        let moved: Vec<usize> = (0..order).filter(|&mode| modes[mode] != mode).collect();
        if moved.is_empty() {
            return Ok(self);
        }
        let shape = modes.iter().map(|&mode| self.output[mode]).collect();
        self.reindex(shape, &moved, |index, send| {
            send(&modes.iter().map(|&mode| index[mode]).collect::<Vec<_>>(), 1.0)
        })
    }

    /// Cuts the first two modes into blocks of so many rows and columns, after padding them with zeros.
    /// The output has the blocks in C order, then a block's values in C order, and then any further modes.
    pub fn blocks(self, [rows, columns]: [usize; 2]) -> Result<Self> {
        Error::check_not_empty(&[rows, columns])?;
        let (down, across) = (self.size(0)?.div_ceil(rows), self.size(1)?.div_ceil(columns));
        let shape = [&[down * across, rows.saturating_mul(columns)], &self.output[2..]].concat();
        self.reindex(shape, &[0, 1], |index, send| {
            let (row, column) = (index[0], index[1]);
            (index[0], index[1]) =
                (row / rows * across + column / columns, row % rows * columns + column % columns);
            send(index, 1.0);
        })
    }

    fn without(self, mode: usize) -> Result<Self> {
        let mut shape = self.output.clone();
        if shape.len() > 1 {
            shape.remove(mode);
        }
        self.reshape(&shape)
    }

    /// `route` gets each index of the input, and sends it to indices of `shape` with weights. It changes only the `modes`.
    fn reindex(
        self,
        shape: Vec<usize>,
        modes: &[usize],
        route: impl Fn(&mut [usize], &mut dyn FnMut(&[usize], f64)),
    ) -> Result<Self> {
        check_size(&shape)?;
        let skipped = usize::from(!modes.contains(&0));
        let sizes = [&shape, &self.output].map(|shape| shape[skipped..].iter().product::<usize>());
        let (mut entries, mut index) = (Vec::with_capacity(sizes[1]), vec![0; shape.len()]);
        for column in 0..sizes[1] {
            index.iter_mut().zip(&self.output).rfold(column, |rest, (place, size)| {
                *place = rest % size;
                rest / size
            });
            route(&mut index, &mut |target, weight| {
                if weight != 0.0 {
                    let row = target.iter().zip(&shape).fold(0, |row, (place, size)| row * size + place);
                    entries.push((row, column, T::real(weight)));
                }
            });
        }
        self.push(Stage::Sparse(SparseMatrix::new(sizes, entries)?), shape, skipped == 1)
    }
}
