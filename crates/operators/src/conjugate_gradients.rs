//! Preconditioned conjugate gradients.

use tensor_core::Result;

use crate::{Element, inner};

/// Solves `M x = b` from zero, for a Hermitian M with no negative eigenvalue.
#[derive(Clone, Copy, Debug)]
pub struct ConjugateGradients {
    steps: usize,
    tolerance: f64,
}

impl ConjugateGradients {
    /// It ends after `steps` products with M, or when the preconditioned residual has fallen to `tolerance` of its start.
    pub fn new(steps: usize, tolerance: f64) -> Self {
        Self { steps, tolerance }
    }

    /// `product` gives M times a vector. `precondition` multiplies a vector by a guess at M's inverse.
    pub fn solve<T: Element>(
        self,
        right_side: Vec<T>,
        mut product: impl FnMut(&[T]) -> Result<Vec<T>>,
        precondition: impl Fn(&[T]) -> Vec<T>,
    ) -> Result<Vec<T>> {
        let (mut solution, mut residual) = (vec![T::zero(); right_side.len()], right_side);
        let mut direction = precondition(&residual);
        let mut energy = inner(&residual, &direction);
        let enough = self.tolerance.powi(2) * energy;
        for _ in 0..self.steps {
            if energy <= enough {
                break;
            }
            let image = product(&direction)?;
            let length = energy / inner(&direction, &image);
            // The direction lies in M's null space, so what is left of b is out of reach.
            if !(length.is_finite() && length > 0.0) {
                break;
            }
            add_scaled(&mut solution, length, &direction);
            add_scaled(&mut residual, -length, &image);
            let mut next = precondition(&residual);
            let next_energy = inner(&residual, &next);
            add_scaled(&mut next, next_energy / energy, &direction);
            (direction, energy) = (next, next_energy);
        }
        Ok(solution)
    }
}

fn add_scaled<T: Element>(sums: &mut [T], factor: f64, values: &[T]) {
    let factor = T::real(factor);
    sums.iter_mut().zip(values).for_each(|(sum, &value)| *sum += factor * value);
}
