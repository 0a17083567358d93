//! The objective that the estimators work on.

use ndarray::ArrayRef1;

use crate::Result;

/// A function F that is the **mean** of the functions f₀ … f_{M−1}, one for each batch.
///
/// Methods take `&mut self` so that an implementation can keep scratch space.
pub trait FiniteSum {
    /// The length of a point.
    fn dimension(&self) -> usize;

    /// The length of a gradient. It is less than the dimension when the gradient is taken with
    /// respect to one block of the variables.
    fn gradient_len(&self) -> usize {
        self.dimension()
    }

    /// The number of batches M.
    fn batch_count(&self) -> usize;

    /// Adds `weight · ∇f_batch(point)` to `sum`.
    fn add_batch_gradient(
        &mut self,
        batch: usize,
        point: &ArrayRef1<f64>,
        weight: f64,
        sum: &mut ArrayRef1<f64>,
    ) -> Result<()>;

    /// Writes `∇F(point)` to `gradient`.
    fn full_gradient(&mut self, point: &ArrayRef1<f64>, gradient: &mut ArrayRef1<f64>) -> Result<()> {
        let count = self.batch_count();
        gradient.fill(0.0);
        (0..count).try_for_each(|batch| self.add_batch_gradient(batch, point, 1.0 / count as f64, gradient))
    }
}
