//! A chain of stages, and how it is run.

use std::borrow::Cow;
use std::sync::Arc;

use ndarray::{ArrayD, ArrayRef, Dimension};
use rayon::prelude::*;
use tensor_core::{Contiguous, Error, Result, memory};

use crate::Element;
use crate::stages::{Direction, Stage};

/// Values that a task takes through all its stages at once, so that they stay in cache.
const TASK_VALUES: usize = 1 << 15;

/// A linear map between tensors, with its adjoint. Clones share their data.
///
/// Successive stages that treat each slice along the first mode by itself run as one, a few slices at a time and on
/// all cores. The result does not depend on the number of threads.
#[derive(Clone)]
#[must_use]
pub struct Map<'a, T = f64> {
    pub(crate) input: Vec<usize>,
    pub(crate) output: Vec<usize>,
    pub(crate) links: Vec<Link<'a, T>>,
}

#[derive(Clone)]
pub(crate) struct Link<'a, T> {
    pub(crate) stage: Arc<Stage<'a, T>>,
    /// The values that it takes, and those that it gives.
    pub(crate) lengths: [usize; 2],
    /// The equal parts into which both fall, and which it maps one by one.
    pub(crate) parts: usize,
}

impl<'a, T: Element> Map<'a, T> {
    /// The map that changes nothing, to which stages are then added.
    pub fn identity(shape: &[usize]) -> Result<Self> {
        check_size(shape)?;
        Ok(Self { input: shape.to_vec(), output: shape.to_vec(), links: Vec::new() })
    }

    /// The shape of the tensors that it takes.
    pub fn input_shape(&self) -> &[usize] {
        &self.input
    }

    /// The shape of those that it gives.
    pub fn output_shape(&self) -> &[usize] {
        &self.output
    }

    /// `A x`.
    pub fn apply<D: Dimension>(&self, tensor: &ArrayRef<T, D>) -> Result<ArrayD<T>> {
        Error::check_shape("the tensor", tensor.shape(), &self.input)?;
        let values = self.run(Direction::Forward, tensor.as_standard_layout().as_slice().contiguous()?)?;
        Ok(ArrayD::from_shape_vec(&self.output[..], values)?)
    }

    /// `A* y`, with the conjugate transpose.
    pub fn adjoint<D: Dimension>(&self, measurements: &ArrayRef<T, D>) -> Result<ArrayD<T>> {
        Error::check_shape("the array of measurements", measurements.shape(), &self.output)?;
        let values =
            self.run(Direction::Adjoint, measurements.as_standard_layout().as_slice().contiguous()?)?;
        Ok(ArrayD::from_shape_vec(&self.input[..], values)?)
    }

    pub(crate) fn run(&self, direction: Direction, values: &[T]) -> Result<Vec<T>> {
        let mut links: Vec<&Link<'a, T>> = self.links.iter().collect();
        if direction == Direction::Adjoint {
            links.reverse();
        }
        let mut values = Cow::Borrowed(values);
        for fused in links.chunk_by(|first, second| first.parts == second.parts) {
            values = run_fused(fused, direction, &values)?.into();
        }
        Ok(values.into_owned())
    }

    /// `by_slices` says that the stage maps each slice along the first mode to the same slice.
    pub(crate) fn push(mut self, stage: Stage<'a, T>, shape: Vec<usize>, by_slices: bool) -> Result<Self> {
        check_size(&shape)?;
        let lengths = [&self.output, &shape].map(|shape| shape.iter().product());
        self.links.push(Link {
            stage: Arc::new(stage),
            lengths,
            parts: if by_slices { shape[0] } else { 1 },
        });
        Ok(Self { output: shape, ..self })
    }

    /// The size of a mode of the output.
    pub(crate) fn size(&self, mode: usize) -> Result<usize> {
        let order = self.output.len();
        self.output.get(mode).copied().ok_or_else(|| {
            Error::invalid("the mode", mode, format!("the tensor has {order} modes, counted from 0"))
        })
    }
}

pub(crate) fn check_size(shape: &[usize]) -> Result<()> {
    Error::check_not_empty(shape)?;
    memory::check_fits("a tensor that the operator passes through", shape)
}

/// Runs links that have the same parts.
fn run_fused<T: Element>(links: &[&Link<'_, T>], direction: Direction, input: &[T]) -> Result<Vec<T>> {
    let Some((last, earlier)) = links.split_last() else { return Ok(input.to_vec()) };
    let given = |link: &Link<'_, T>| link.lengths[usize::from(direction == Direction::Forward)] / link.parts;
    let taken = input.len() / last.parts;
    let widest = links.iter().map(|link| given(link)).fold(taken, usize::max);
    let batch = (TASK_VALUES / widest).clamp(1, last.parts);
    let mut output = vec![T::zero(); given(last) * last.parts];
    let tasks = input.par_chunks(batch * taken).zip(output.par_chunks_mut(batch * given(last))).enumerate();
    tasks.try_for_each_init(
        || (Vec::new(), Vec::new()),
        |(current, next), (task, (input, output))| {
            for (place, link) in earlier.iter().enumerate() {
                next.resize(input.len() / taken * given(link), T::zero());
                link.stage.run(direction, task * batch, if place == 0 { input } else { current }, next)?;
                std::mem::swap(current, next);
            }
            last.stage.run(direction, task * batch, if earlier.is_empty() { input } else { current }, output)
        },
    )?;
    Ok(output)
}

impl<T> std::fmt::Debug for Map<'_, T> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Map")
            .field("input", &self.input)
            .field("output", &self.output)
            .finish_non_exhaustive()
    }
}
