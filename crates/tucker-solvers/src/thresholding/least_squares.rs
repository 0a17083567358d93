//! A sensing problem as the finite sum that estimators work on.

use estimators::FiniteSum;
use ndarray::{ArrayD, ArrayRef1, IxDyn};
use sensing::{Operator, Problem};

/// `½‖A x − y‖²` as the mean of `(M/2)‖A_b x − y_b‖²` over M batches.
pub(super) struct LeastSquares<'a, 'b> {
    /// Empty when the whole problem is the only batch.
    pub(super) batches: &'a [Problem<dyn Operator + 'b>],
    /// The epoch's first point and the full gradient there, which the solver has computed already.
    pub(super) known: (&'a ArrayD<f64>, &'a ArrayD<f64>),
}

impl LeastSquares<'_, '_> {
    fn is_known(&self, point: &ArrayRef1<f64>) -> bool {
        point.as_slice() == self.known.0.as_slice()
    }
}

impl FiniteSum for LeastSquares<'_, '_> {
    fn dimension(&self) -> usize {
        self.known.0.len()
    }

    fn batch_count(&self) -> usize {
        self.batches.len().max(1)
    }

    fn add_batch_gradient(
        &mut self,
        batch: usize,
        point: &ArrayRef1<f64>,
        weight: f64,
        sum: &mut ArrayRef1<f64>,
    ) -> estimators::Result<()> {
        let Some(batch) = self.batches.get(batch) else {
            // With one batch an epoch is one update, so the only point asked about is the known one.
            sum.scaled_add(weight, &self.known.1.flatten());
            return Ok(());
        };
        let misfit =
            point.to_shape(IxDyn(batch.shape())).map_err(Into::into).and_then(|tensor| batch.misfit(&tensor));
        let gradient = misfit.map_err(|error| estimators::Error::External(Box::new(error)))?.gradient;
        sum.scaled_add(weight * self.batches.len() as f64, &gradient.flatten());
        Ok(())
    }

    fn full_gradient(
        &mut self,
        point: &ArrayRef1<f64>,
        gradient: &mut ArrayRef1<f64>,
    ) -> estimators::Result<()> {
        if self.is_known(point) {
            gradient.assign(&self.known.1.flatten());
            return Ok(());
        }
        gradient.fill(0.0);
        let count = self.batch_count();
        (0..count).try_for_each(|batch| self.add_batch_gradient(batch, point, 1.0 / count as f64, gradient))
    }
}
