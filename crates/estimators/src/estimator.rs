//! The four estimators.

use std::fmt::Debug;

use ndarray::{Array1, Array2, ArrayRef1};
use pulp::Arch;

use crate::error::check_length;
use crate::{Error, FiniteSum, Result};

/// A way to estimate the gradient of a [`FiniteSum`] from one of its batches.
///
/// The caller begins an epoch, then draws batches and asks for an estimate with each.
pub trait GradientEstimator: Debug + Send + Sync {
    /// An estimator of the same kind that remembers nothing. A solver takes one for each run.
    fn fresh(&self) -> Box<dyn GradientEstimator>;

    /// How many numbers the estimator stores for this sum, so that a caller can check that they fit.
    fn stored_values(&self, sum: &dyn FiniteSum) -> usize {
        let _ = sum;
        0
    }

    /// Whether it asks for [`FiniteSum::full_gradient`]. If not, a solver need not have it ready.
    fn uses_full_gradient(&self) -> bool {
        true
    }

    /// Starts an epoch at `point`.
    fn begin_epoch(&mut self, sum: &mut dyn FiniteSum, point: &ArrayRef1<f64>) -> Result<()> {
        let _ = (sum, point);
        Ok(())
    }

    /// Writes an estimate of `∇F(point)` to `gradient`.
    fn estimate(
        &mut self,
        sum: &mut dyn FiniteSum,
        batch: usize,
        point: &ArrayRef1<f64>,
        gradient: &mut ArrayRef1<f64>,
    ) -> Result<()>;
}

fn check_call(sum: &dyn FiniteSum, batch: usize, point: &ArrayRef1<f64>, gradient_len: usize) -> Result<()> {
    check_length("the point", point.len(), sum.dimension())?;
    check_length("the gradient", gradient_len, sum.gradient_len())?;
    let count = sum.batch_count();
    if batch < count { Ok(()) } else { Err(Error::NoSuchBatch { batch, count }) }
}

/// The batch's own gradient, `∇f_b(x)`.
///
/// It is unbiased and stores nothing. Its variance stays unless every batch has the same minimum,
/// so on noisy data it needs a decaying step.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Sgd {}

impl GradientEstimator for Sgd {
    fn uses_full_gradient(&self) -> bool {
        false
    }

    fn fresh(&self) -> Box<dyn GradientEstimator> {
        Box::new(Self {})
    }

    fn estimate(
        &mut self,
        sum: &mut dyn FiniteSum,
        batch: usize,
        point: &ArrayRef1<f64>,
        gradient: &mut ArrayRef1<f64>,
    ) -> Result<()> {
        check_call(sum, batch, point, gradient.len())?;
        gradient.fill(0.0);
        sum.add_batch_gradient(batch, point, 1.0, gradient)
    }
}

/// `∇f_b(x) − table[b] + mean(table)`, where the table holds each batch's last gradient
/// (Defazio, Bach and Lacoste-Julien, 2014).
///
/// It is unbiased, and costs one batch gradient. It stores one gradient for every batch, filled at
/// the first epoch.
#[derive(Clone, Debug, Default)]
pub struct Saga {
    table: Array2<f64>,
    mean: Array1<f64>,
}

impl GradientEstimator for Saga {
    fn uses_full_gradient(&self) -> bool {
        false
    }

    fn fresh(&self) -> Box<dyn GradientEstimator> {
        Box::new(Self::default())
    }

    fn stored_values(&self, sum: &dyn FiniteSum) -> usize {
        (sum.batch_count() + 1).saturating_mul(sum.gradient_len())
    }

    fn begin_epoch(&mut self, sum: &mut dyn FiniteSum, point: &ArrayRef1<f64>) -> Result<()> {
        check_call(sum, 0, point, sum.gradient_len())?;
        let shape = (sum.batch_count(), sum.gradient_len());
        if self.table.dim() != shape {
            let (mut table, mut mean) = (Array2::zeros(shape), Array1::zeros(shape.1));
            for (batch, mut row) in table.rows_mut().into_iter().enumerate() {
                // Reading a fresh page before writing it would make the system fault twice.
                row.fill(0.0);
                sum.add_batch_gradient(batch, point, 1.0, &mut row)?;
                mean.scaled_add(1.0 / shape.0 as f64, &row);
            }
            *self = Self { table, mean };
        }
        Ok(())
    }

    fn estimate(
        &mut self,
        sum: &mut dyn FiniteSum,
        batch: usize,
        point: &ArrayRef1<f64>,
        gradient: &mut ArrayRef1<f64>,
    ) -> Result<()> {
        if self.table.dim() != (sum.batch_count(), sum.gradient_len()) {
            return Err(Error::EpochNotBegun);
        }
        Sgd {}.estimate(sum, batch, point, gradient)?;
        let share = 1.0 / sum.batch_count() as f64;
        let (stored, mean) = (
            self.table.row_mut(batch).into_slice().ok_or(crate::Error::NotContiguous)?,
            self.mean.as_slice_mut().ok_or(crate::Error::NotContiguous)?,
        );
        match gradient.as_slice_mut() {
            Some(gradient) => Arch::new().dispatch(
                #[inline(always)]
                || exchange(gradient, stored, mean, share),
            ),
            None => exchange(gradient, stored, mean, share),
        }
        Ok(())
    }
}

/// Puts a batch's gradient in the table, and leaves SAGA's estimate in its place.
#[inline(always)]
fn exchange<'a>(
    gradient: impl IntoIterator<Item = &'a mut f64>,
    stored: &mut [f64],
    mean: &mut [f64],
    share: f64,
) {
    for ((gradient, stored), mean) in gradient.into_iter().zip(stored).zip(mean) {
        let change = *gradient - *stored;
        (*stored, *gradient, *mean) = (*gradient, change + *mean, *mean + share * change);
    }
}

/// A point and a gradient there, from which SVRG and SARAH both correct a batch's gradient.
#[derive(Clone, Debug, Default)]
struct Anchor {
    point: Array1<f64>,
    gradient: Array1<f64>,
}

impl Anchor {
    fn fits(&self, sum: &dyn FiniteSum) -> bool {
        self.point.len() == sum.dimension() && self.gradient.len() == sum.gradient_len()
    }

    fn move_to(&mut self, sum: &mut dyn FiniteSum, point: &ArrayRef1<f64>) -> Result<()> {
        check_call(sum, 0, point, sum.gradient_len())?;
        if !self.fits(sum) {
            *self =
                Self { point: Array1::zeros(sum.dimension()), gradient: Array1::zeros(sum.gradient_len()) };
        }
        self.point.assign(point);
        sum.full_gradient(point, &mut self.gradient)
    }

    fn correct(
        &self,
        sum: &mut dyn FiniteSum,
        batch: usize,
        point: &ArrayRef1<f64>,
        gradient: &mut ArrayRef1<f64>,
    ) -> Result<()> {
        check_call(sum, batch, point, gradient.len())?;
        if !self.fits(sum) {
            return Err(Error::EpochNotBegun);
        }
        gradient.assign(&self.gradient);
        sum.add_batch_gradient(batch, point, 1.0, gradient)?;
        sum.add_batch_gradient(batch, &self.point, -1.0, gradient)
    }
}

/// `∇f_b(x) − ∇f_b(x̃) + ∇F(x̃)`, where x̃ is the epoch's first point (Johnson and Zhang, 2013).
///
/// It is unbiased. It costs two batch gradients, and one full gradient in each epoch.
#[derive(Clone, Debug, Default)]
pub struct Svrg(Anchor);

impl GradientEstimator for Svrg {
    fn fresh(&self) -> Box<dyn GradientEstimator> {
        Box::new(Self::default())
    }

    fn stored_values(&self, sum: &dyn FiniteSum) -> usize {
        sum.dimension() + sum.gradient_len()
    }

    fn begin_epoch(&mut self, sum: &mut dyn FiniteSum, point: &ArrayRef1<f64>) -> Result<()> {
        self.0.move_to(sum, point)
    }

    fn estimate(
        &mut self,
        sum: &mut dyn FiniteSum,
        batch: usize,
        point: &ArrayRef1<f64>,
        gradient: &mut ArrayRef1<f64>,
    ) -> Result<()> {
        self.0.correct(sum, batch, point, gradient)
    }
}

/// `∇f_b(x) − ∇f_b(x′) + v′`, where x′ and v′ are the previous point and estimate, and an epoch
/// starts from the full gradient (Nguyen, Liu, Scheinberg and Takáč, 2017).
///
/// It is biased, and costs what [`Svrg`] does.
#[derive(Clone, Debug, Default)]
pub struct Sarah(Svrg);

impl GradientEstimator for Sarah {
    fn fresh(&self) -> Box<dyn GradientEstimator> {
        Box::new(Self::default())
    }

    fn stored_values(&self, sum: &dyn FiniteSum) -> usize {
        self.0.stored_values(sum)
    }

    fn begin_epoch(&mut self, sum: &mut dyn FiniteSum, point: &ArrayRef1<f64>) -> Result<()> {
        self.0.begin_epoch(sum, point)
    }

    fn estimate(
        &mut self,
        sum: &mut dyn FiniteSum,
        batch: usize,
        point: &ArrayRef1<f64>,
        gradient: &mut ArrayRef1<f64>,
    ) -> Result<()> {
        let Svrg(anchor) = &mut self.0;
        anchor.correct(sum, batch, point, gradient)?;
        anchor.point.assign(point);
        anchor.gradient.assign(gradient);
        Ok(())
    }
}
