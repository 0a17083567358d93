//! One iteration of the loop.

use ndarray::{ArrayD, Zip};
use tensor_core::Result;

use super::space::{Space, Targets, rms};

pub(super) struct Iterate {
    pub(super) current: ArrayD<f32>,
    pub(super) previous: ArrayD<f32>,
}

impl Iterate {
    pub(super) fn new(start: ArrayD<f32>) -> Self {
        Self { previous: start.clone(), current: start }
    }

    /// Goes on in the last direction, steps toward the measurements, and shrinks. Returns the residual before the data step.
    pub(super) fn step(
        &mut self,
        space: &Space<'_>,
        targets: Targets<'_>,
        momentum: f32,
        damping: f32,
        shrink: impl FnOnce(&mut ArrayD<f32>) -> Result<()>,
    ) -> Result<f32> {
        std::mem::swap(&mut self.current, &mut self.previous);
        Zip::from(&mut self.current)
            .and(&self.previous)
            .for_each(|older, &last| *older = last + momentum * (last - *older));
        let residual = space.residual(&self.current, targets)?;
        self.current += &space.correction(&residual, damping)?;
        shrink(&mut self.current)?;
        Ok(rms(&residual))
    }
}
