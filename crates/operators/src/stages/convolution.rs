//! Direct convolution, one tap at a time.

use ndarray::{ArrayViewD, Dimension};
use rayon::prelude::*;

use super::Direction;
use crate::Element;
use crate::element::cast;

pub(crate) struct Convolution<T> {
    shape: Vec<usize>,
    /// How far each tap moves a value along the first modes, and its weight.
    taps: Vec<(Vec<isize>, T)>,
}

impl<T: Element> Convolution<T> {
    pub(crate) fn new(shape: &[usize], kernel: &ArrayViewD<'_, T>) -> Self {
        let order = kernel.shape().iter().rposition(|&size| size > 1).unwrap_or(0) + 1;
        let moves = |index: &[usize]| {
            index
                .iter()
                .zip(kernel.shape())
                .take(order)
                .map(|(&at, &size)| at as isize - (size as isize - 1) / 2)
                .collect()
        };
        let taps = kernel
            .indexed_iter()
            .filter(|(_, weight)| **weight != T::zero())
            .map(|(index, &weight)| (moves(index.slice()), weight));
        Self { shape: shape.to_vec(), taps: taps.collect() }
    }

    pub(crate) fn run(&self, direction: Direction, input: &[T], output: &mut [T]) {
        let (slice, is_adjoint) = (input.len() / self.shape[0], direction == Direction::Adjoint);
        let sign = if is_adjoint { -1 } else { 1 };
        output.par_chunks_mut(slice).enumerate().for_each(|(place, output)| {
            output.fill(T::zero());
            for (moves, weight) in &self.taps {
                let source = place
                    .checked_add_signed(-sign * moves[0])
                    .and_then(|source| input.get(source * slice..(source + 1) * slice));
                if let Some(source) = source {
                    add_moved(
                        output,
                        source,
                        &self.shape[1..],
                        &moves[1..],
                        sign,
                        if is_adjoint { weight.conjugate() } else { *weight },
                    );
                }
            }
        });
    }

    pub(crate) fn cast<U: Element>(&self) -> Convolution<U> {
        Convolution {
            shape: self.shape.clone(),
            taps: self.taps.iter().map(|(moves, weight)| (moves.clone(), cast(*weight))).collect(),
        }
    }
}

fn add_moved<T: Element>(
    sums: &mut [T],
    values: &[T],
    shape: &[usize],
    moves: &[isize],
    sign: isize,
    weight: T,
) {
    let (stride, step) = (values.len() / shape.first().unwrap_or(&1), sign * moves.first().unwrap_or(&0));
    let skipped = (step.unsigned_abs() * stride).min(values.len());
    let (sums, values) = if step > 0 { (&mut sums[skipped..], values) } else { (sums, &values[skipped..]) };
    if moves.len() > 1 {
        let pairs = sums.chunks_exact_mut(stride).zip(values.chunks_exact(stride));
        pairs.for_each(|(sums, values)| add_moved(sums, values, &shape[1..], &moves[1..], sign, weight));
    } else {
        sums.iter_mut().zip(values).for_each(|(sum, &value)| *sum += weight * value);
    }
}
