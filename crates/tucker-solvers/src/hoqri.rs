//! Orthogonal iteration on a sparse tensor.

use sensing::SparseTensor;
use solver_core::{Run, Solver};
use tensor_core::linalg::{norm, qr};
use tensor_core::{AllReduce, Result, Truncate, Tucker};

use crate::{Hooi, growth};

impl<'t> Solver<SparseTensor<'t>> for Hooi {
    type Model = Tucker;

    fn start<'a>(&'a self, tensor: &'a SparseTensor<'t>) -> Result<Box<dyn Run<Model = Tucker> + 'a>> {
        let (entries, ranks) = (tensor.entries(), self.rank.ranks());
        self.rank.check(entries.shape())?;
        let start = match &self.start {
            Some(start) => growth::adopt(start, entries.shape(), ranks)?.padded(ranks)?,
            None => entries.spectral_start(ranks, 0)?,
        };
        let factors = start.into_parts().1;
        Ok(Box::new(Iteration {
            tensor: *tensor,
            model: Tucker::new(tensor.project(factors.clone())?, factors)?,
        }))
    }
}

/// The model is always the tensor's projection on its orthonormal factors.
struct Iteration<'a> {
    tensor: SparseTensor<'a>,
    model: Tucker,
}

impl Iteration<'_> {
    /// One step of subspace iteration in each of the modes, which never lowers the core's norm if there is only one.
    fn updated(&self, modes: std::ops::Range<usize>) -> Result<Tucker> {
        let (images, mut factors) = (self.tensor.pull_back(&self.model)?, self.model.factors().to_vec());
        for mode in modes {
            factors[mode] = qr(&images.factors()[mode])?.0;
        }
        Tucker::new(self.tensor.project(factors.clone())?, factors)
    }
}

impl Run for Iteration<'_> {
    type Model = Tucker;

    fn step(&mut self) -> Result<()> {
        let order = self.model.ranks().len();
        let together = self.updated(0..order)?;
        if norm(together.core()) > (1.0 + 1e-4) * norm(self.model.core()) {
            self.model = together;
            return Ok(());
        }
        (0..order).try_for_each(|mode| self.updated(mode..mode + 1).map(|model| self.model = model))
    }

    fn residual(&self) -> f64 {
        let entries = self.tensor.entries();
        entries.relative((entries.norm().powi(2) - norm(self.model.core()).powi(2)).max(0.0))
    }

    fn model(&self) -> Result<Tucker> {
        Ok(self.model.clone())
    }

    fn peers(&self) -> Option<&dyn AllReduce> {
        Some(self.tensor.entries())
    }
}
