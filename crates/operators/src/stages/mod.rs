//! What each kind of stage computes, on values in C order.

mod convolution;
mod dense;
mod fibres;
mod sparse;

use std::sync::Arc;

pub(crate) use convolution::Convolution;
pub(crate) use dense::DenseMatrix;
pub(crate) use fibres::Fibres;
use num_complex::Complex64;
use rustfft::Fft;
pub(crate) use sparse::SparseMatrix;
use tensor_core::Result;

use crate::Element;
use crate::element::cast;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Direction {
    Forward,
    Adjoint,
}

type Function<'a, T> = Arc<dyn Fn(Direction, &[T], &mut [T]) -> Result<()> + Send + Sync + 'a>;

/// Pairs are indexed by [`Direction`].
pub(crate) enum Stage<'a, T> {
    /// A part has `slice` weights, and each serves `run` values in a row.
    Multiply {
        weights: Vec<T>,
        slice: usize,
        run: usize,
    },
    Sparse(SparseMatrix<T>),
    Dense(DenseMatrix<T>),
    Convolve(Convolution<T>),
    Hadamard(Fibres),
    Fourier {
        fibres: Fibres,
        plans: [Arc<dyn Fft<f64>>; 2],
    },
    Function(Function<'a, T>),
}

impl<'a, T: Element> Stage<'a, T> {
    /// Overwrites `output`. Both hold whole parts, of which the first has the number `first`.
    pub(crate) fn run(
        &self,
        direction: Direction,
        first: usize,
        input: &[T],
        output: &mut [T],
    ) -> Result<()> {
        match self {
            Self::Multiply { weights, slice, run } => {
                let weights = weights[first * slice..]
                    .iter()
                    .map(|&weight| if direction == Direction::Adjoint { weight.conjugate() } else { weight });
                if *run == 1 {
                    output
                        .iter_mut()
                        .zip(input)
                        .zip(weights)
                        .for_each(|((out, &value), weight)| *out = weight * value);
                } else {
                    for ((output, input), weight) in
                        output.chunks_exact_mut(*run).zip(input.chunks_exact(*run)).zip(weights)
                    {
                        output.iter_mut().zip(input).for_each(|(out, &value)| *out = weight * value);
                    }
                }
            }
            Self::Sparse(matrix) => matrix.run(direction, input, output),
            Self::Dense(matrix) => matrix.run(direction, input, output),
            Self::Convolve(convolution) => convolution.run(direction, input, output),
            Self::Hadamard(fibres) => fibres.hadamard(input, output),
            Self::Fourier { fibres, plans } => fibres.fourier(&*plans[direction as usize], input, output),
            Self::Function(function) => function(direction, input, output)?,
        }
        Ok(())
    }

    pub(crate) fn cast<U: Element>(&self) -> Stage<'a, U> {
        match self {
            Self::Multiply { weights, slice, run } => Stage::Multiply {
                weights: weights.iter().copied().map(cast).collect(),
                slice: *slice,
                run: *run,
            },
            Self::Sparse(matrix) => Stage::Sparse(matrix.cast()),
            Self::Dense(matrix) => Stage::Dense(matrix.cast()),
            Self::Convolve(convolution) => Stage::Convolve(convolution.cast()),
            Self::Hadamard(fibres) => Stage::Hadamard(*fibres),
            Self::Fourier { fibres, plans } => Stage::Fourier { fibres: *fibres, plans: plans.clone() },
            Self::Function(function) => Stage::Function(cast_function(function.clone())),
        }
    }
}

fn cast_function<'a, T: Element, U: Element>(function: Function<'a, T>) -> Function<'a, U> {
    Arc::new(move |direction, input, output| {
        // A real function takes the real and the imaginary parts in turn.
        let units = [Complex64::ONE, Complex64::I];
        let mut result = vec![T::zero(); output.len()];
        output.fill(U::zero());
        for unit in &units[..1 + usize::from(U::IS_COMPLEX && !T::IS_COMPLEX)] {
            let part: Vec<T> = input.iter().map(|value| T::narrow(value.widen() * unit.conj())).collect();
            function(direction, &part, &mut result)?;
            output.iter_mut().zip(&result).for_each(|(sum, value)| *sum += U::narrow(value.widen() * unit));
        }
        Ok(())
    })
}
