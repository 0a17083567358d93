//! The Gaussian prior of one tile, and the conditional mean under it.

use tensor_core::random::Stream;

use super::transform::{Basis, Transform};
use crate::kernels::vector::{combine, dot, update};
use crate::kernels::{Buffer, Layout};

/// The preconditioner's t is this many times the one that suits scattered gaps. Gaps side by side
/// are less certain than that, and lone ones converge no slower for it.
const CLUSTERING: f32 = 10.0;
/// Newton's method needs two or three. This many cross the whole range of t.
const LEVEL_STEPS: usize = 30;

/// When conjugate gradients stop.
#[derive(Clone, Copy)]
pub(super) struct Precision {
    /// The rᵀz to reach. It is about the squared distance from the answer, in posterior deviations.
    pub(super) goal: f64,
    pub(super) steps: usize,
}

/// Independent coefficients in an orthogonal basis.
#[derive(Clone)]
pub(super) struct Prior {
    pub(super) transform: Transform,
    /// S. It is positive even in the padding, where the coefficients are zero.
    pub(super) variances: Buffer,
    /// S t / (S + t): about the variance that each coefficient keeps once the observed entries are known.
    posterior: Buffer,
    /// t: the variance of the white noise that would hide as much as the gaps do.
    pub(super) level: f32,
    /// One at the entries, and zero in the padding.
    pub(super) inside: Buffer,
    residual: Buffer,
    direction: Buffer,
    work: Buffer,
}

impl Prior {
    pub(super) fn new(layout: &Layout, bases: &[Basis]) -> Self {
        let (mut inside, last) = (layout.buffer(), layout.sides().len() - 1);
        layout.fibres(last).for_each(|row| inside[row..][..layout.sides()[last]].fill(1.0));
        Self {
            transform: Transform::new(layout, bases),
            variances: layout.buffer(),
            posterior: layout.buffer(),
            level: 1.0,
            inside,
            residual: layout.buffer(),
            direction: layout.buffer(),
            work: layout.buffer(),
        }
    }

    /// Finds the t at which Σ S / (S + t) is the number of observed entries, by Newton's method on log t.
    pub(super) fn precondition(&mut self, observed: f64) {
        for _ in 0..LEVEL_STEPS {
            let level = self.level;
            combine(&mut self.work, &self.variances, &self.inside, |_, variance, inside| {
                inside * variance / (variance + level)
            });
            let total = dot(&self.work, &self.inside);
            let slope = (total - dot(&self.work, &self.work)).max(f64::MIN_POSITIVE);
            let step = ((total / observed).ln() * total / slope).clamp(-3.0, 3.0);
            self.level = (level * step.exp() as f32).clamp(1e-15, 1e15);
            if step.abs() < 0.1 {
                break;
            }
        }
        let level = self.level * CLUSTERING;
        update(&mut self.posterior, &self.variances, |_, variance| variance * level / (variance + level));
    }

    /// Minimizes Σ (Tx)² / S over the entries where `missing` is one, by preconditioned conjugate
    /// gradients from `values`. It allocates nothing.
    pub(super) fn fill(&mut self, values: &mut [f32], missing: &[f32], precision: Precision) {
        self.work.copy_from_slice(values);
        self.apply_precision();
        combine(&mut self.residual, &self.work, missing, |_, pull, missing| -pull * missing);
        let mut earlier = f64::INFINITY;
        self.direction.fill(0.0);
        for _ in 0..precision.steps {
            self.work.copy_from_slice(&self.residual);
            self.transform.forward(&mut self.work);
            update(&mut self.work, &self.posterior, |coefficient, variance| coefficient * variance);
            self.transform.inverse(&mut self.work);
            let size = dot(&self.residual, &self.work);
            if size <= precision.goal {
                break;
            }
            let momentum = (size / earlier) as f32;
            combine(&mut self.direction, &self.work, missing, |old, new, missing| {
                new * missing + momentum * old
            });
            self.work.copy_from_slice(&self.direction);
            self.apply_precision();
            let step = (size / dot(&self.direction, &self.work)) as f32;
            if !step.is_normal() {
                break;
            }
            update(values, &self.direction, |value, direction| value + step * direction);
            combine(&mut self.residual, &self.work, missing, |old, pull, missing| {
                old - step * pull * missing
            });
            earlier = size;
        }
    }

    fn apply_precision(&mut self) {
        self.transform.forward(&mut self.work);
        update(&mut self.work, &self.variances, |coefficient, variance| coefficient / variance);
        self.transform.inverse(&mut self.work);
    }

    /// Overwrites `values` with a draw of the fill's error: a draw from the prior, less its own fill.
    pub(super) fn draw_error(
        &mut self,
        values: &mut [f32],
        missing: &[f32],
        precision: Precision,
        stream: &mut Stream,
    ) {
        let normals: Vec<f32> = stream.gaussian(values.len()).iter().map(|&normal| normal as f32).collect();
        update(values, &normals, |_, normal| normal);
        combine(values, &self.variances, &self.inside, |normal, variance, inside| {
            normal * variance.sqrt() * inside
        });
        self.transform.inverse(values);
        let mut filled = values.to_vec();
        self.fill(&mut filled, missing, precision);
        update(values, &filled, |drawn, filled| drawn - filled);
    }
}

#[cfg(test)]
#[path = "prior_tests.rs"]
mod tests;
