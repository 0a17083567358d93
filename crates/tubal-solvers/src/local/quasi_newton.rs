//! Limited-memory BFGS directions on top of a preconditioner.

use std::collections::VecDeque;

use ndarray::Array3;
use tensor_core::Result;
use tensor_core::linalg::dot;

/// A step, the change in the gradient that it brought, and their inner product.
struct Secant {
    step: Array3<f64>,
    change: Array3<f64>,
    curvature: f64,
}

/// With no memory, only the scale adapts, which is the Barzilai–Borwein method.
pub(super) struct QuasiNewton {
    memory: usize,
    secants: VecDeque<Secant>,
    first_scale: f64,
}

impl QuasiNewton {
    pub(super) fn new(memory: usize, first_scale: f64) -> Self {
        Self { memory, secants: VecDeque::new(), first_scale }
    }

    pub(super) fn forget(&mut self) {
        self.secants.clear();
    }

    pub(super) fn record(&mut self, step: Array3<f64>, change: Array3<f64>) -> Result<()> {
        let curvature = dot(&step, &change)?;
        if curvature > 0.0 {
            self.secants.push_front(Secant { step, change, curvature });
            self.secants.truncate(self.memory.max(1));
        }
        Ok(())
    }

    /// The two-loop recursion. The result is to be subtracted from the point.
    pub(super) fn direction(
        &self,
        gradient: &Array3<f64>,
        precondition: impl Fn(&Array3<f64>) -> Result<Array3<f64>>,
    ) -> Result<Array3<f64>> {
        let (mut direction, mut weights) = (gradient.clone(), Vec::with_capacity(self.memory));
        for secant in self.secants.iter().take(self.memory) {
            weights.push(dot(&secant.step, &direction)? / secant.curvature);
            direction.scaled_add(-weights[weights.len() - 1], &secant.change);
        }
        let scale = match self.secants.front() {
            Some(last) => last.curvature / dot(&last.change, &precondition(&last.change)?)?,
            None => self.first_scale,
        };
        direction = precondition(&direction)? * if scale.is_finite() { scale } else { self.first_scale };
        for (secant, weight) in self.secants.iter().zip(weights).rev() {
            let excess = dot(&secant.change, &direction)? / secant.curvature;
            direction.scaled_add(weight - excess, &secant.step);
        }
        Ok(direction)
    }
}
