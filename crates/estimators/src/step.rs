//! Step sizes.

use ndarray::{Array1, ArrayRef1, Zip};

use crate::Result;
use crate::error::{check_length, check_positive};

/// A Barzilai–Borwein step is at most this many times the one before it.
const MAX_GROWTH: f64 = 4.0;

/// How the step size changes from epoch to epoch.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum StepRule {
    /// The same step throughout.
    Fixed(f64),
    /// `initial / (1 + epoch / halved_at)`.
    Decaying {
        /// The first epoch's step.
        initial: f64,
        /// The epoch at which the step has halved.
        halved_at: f64,
    },
    /// `‖s‖² / (n ⟨s, d⟩)`, where s and d are the last epoch's changes in the point and the full
    /// gradient, and n is the number of steps in an epoch (Tan, Ma, Dai and Qian, 2016).
    ///
    /// The step stays as it was when `⟨s, d⟩` is not positive, and grows fourfold at most.
    BarzilaiBorwein {
        /// The first epoch's step.
        initial: f64,
    },
}

/// A [`StepRule`] with the memory that it needs.
#[derive(Clone, Debug)]
pub struct StepSchedule {
    rule: StepRule,
    steps_per_epoch: f64,
    epoch: f64,
    size: f64,
    last_point: Array1<f64>,
    last_gradient: Array1<f64>,
}

impl StepSchedule {
    /// Checks the rule.
    pub fn new(rule: StepRule, steps_per_epoch: usize) -> Result<Self> {
        let size = match rule {
            StepRule::Fixed(initial) | StepRule::BarzilaiBorwein { initial } => initial,
            StepRule::Decaying { initial, halved_at } => {
                check_positive("the epoch at which the step halves", halved_at).and(Ok(initial))?
            }
        };
        Ok(Self {
            rule,
            steps_per_epoch: check_positive("the number of steps in an epoch", steps_per_epoch as f64)?,
            epoch: 0.0,
            size: check_positive("the step size", size)?,
            last_point: Array1::zeros(0),
            last_gradient: Array1::zeros(0),
        })
    }

    /// The step for the epoch that starts at `point`. Only Barzilai–Borwein reads the arguments.
    pub fn next_epoch(&mut self, point: &ArrayRef1<f64>, full_gradient: &ArrayRef1<f64>) -> Result<f64> {
        match self.rule {
            StepRule::Fixed(_) => {}
            StepRule::Decaying { initial, halved_at } => self.size = initial / (1.0 + self.epoch / halved_at),
            StepRule::BarzilaiBorwein { .. } => self.measure_curvature(point, full_gradient)?,
        }
        self.epoch += 1.0;
        Ok(self.size)
    }

    fn measure_curvature(&mut self, point: &ArrayRef1<f64>, gradient: &ArrayRef1<f64>) -> Result<()> {
        check_length("the gradient", gradient.len(), point.len())?;
        if self.epoch == 0.0 {
            (self.last_point, self.last_gradient) = (point.to_owned(), gradient.to_owned());
        }
        check_length("the point", point.len(), self.last_point.len())?;
        let (mut distance, mut curvature) = (0.0, 0.0);
        Zip::from(point).and(gradient).and(&mut self.last_point).and(&mut self.last_gradient).for_each(
            |&point, &gradient, last_point, last_gradient| {
                let change = point - *last_point;
                distance += change * change;
                curvature += change * (gradient - *last_gradient);
                (*last_point, *last_gradient) = (point, gradient);
            },
        );
        let size = distance / (self.steps_per_epoch * curvature);
        if size.is_finite() && size > 0.0 {
            self.size = size.min(MAX_GROWTH * self.size);
        }
        Ok(())
    }
}
