//! A sensing problem as the finite sum that estimators work on.

use estimators::FiniteSum;
use ndarray::{ArrayD, ArrayRef1};
use sensing::{Operator, Problem};

/// `½‖A x − y‖²` as the mean of `(M/2)‖A_b x − y_b‖²` over M batches.
pub(super) struct LeastSquares<'a, 'b, O: ?Sized> {
    pub(super) whole: &'a Problem<O>,
    /// Empty when the whole problem is the only batch.
    pub(super) batches: &'a [Problem<dyn Operator + 'b>],
    /// The epoch's first point and the full gradient there, which the solver has computed already.
    /// The gradient is empty if the solver had no use for it.
    pub(super) known: (&'a ArrayD<f64>, &'a ArrayD<f64>),
}

impl<O: ?Sized> LeastSquares<'_, '_, O> {
    fn is_known(&self, point: &ArrayRef1<f64>) -> bool {
        !self.known.1.is_empty()
            && point.as_slice().is_some_and(|point| Some(point) == self.known.0.as_slice())
    }
}

impl<O: Operator + ?Sized> FiniteSum for LeastSquares<'_, '_, O> {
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
        if self.batches.is_empty() && self.is_known(point) {
            sum.scaled_add(weight, &self.known.1.flatten());
            return Ok(());
        }
        let misfit = point.to_shape(self.known.0.raw_dim()).map_err(Into::into).and_then(|tensor| match self
            .batches
            .get(batch)
        {
            Some(batch) => batch.misfit(&tensor),
            None => self.whole.misfit(&tensor),
        });
        let gradient = misfit.map_err(|error| estimators::Error::External(Box::new(error)))?.gradient;
        sum.scaled_add(weight * self.batch_count() as f64, &gradient.flatten());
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

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn one_batch_has_its_gradient_at_any_point() {
        let whole = Problem::from_dense(&array![[1.0, f64::NAN], [3.0, 4.0]]).unwrap();
        let start = ArrayD::zeros(vec![2, 2]);
        let known = whole.misfit(&start).unwrap().gradient;
        let (mut sum, mut gradient) = (
            LeastSquares { whole: &whole, batches: &[], known: (&start, &known) },
            array![0.0, 0.0, 0.0, 0.0],
        );
        sum.add_batch_gradient(0, &array![2.0, 9.0, 2.0, 2.0], 1.0, &mut gradient).unwrap();
        assert_eq!(gradient, array![1.0, 0.0, -1.0, -2.0]);
    }
}
