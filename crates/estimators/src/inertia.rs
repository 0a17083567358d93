//! Multi-step inertia.

use ndarray::{Array1, Array2, ArrayRef1};

use crate::Result;
use crate::error::check_length;

/// The weighted sum of a variable's last few changes.
///
/// The change made by update k has the weight `(k − 1) / (k + 2)`. An inertial method steps from
/// `x + α · momentum` with the gradient taken at `x + β · momentum`.
#[derive(Clone, Debug)]
pub struct Inertia {
    /// Weighted changes; update k is in row k modulo the number of rows.
    changes: Array2<f64>,
    momentum: Array1<f64>,
    updates: usize,
}

impl Inertia {
    /// Remembers `steps` changes of a vector of length `len`. With no steps the momentum stays zero.
    pub fn new(steps: usize, len: usize) -> Self {
        Self { changes: Array2::zeros((steps, len)), momentum: Array1::zeros(len), updates: 0 }
    }

    /// The sum of the remembered changes, each with its weight.
    pub fn momentum(&self) -> &Array1<f64> {
        &self.momentum
    }

    /// Notes that the variable went from `before` to `after`.
    pub fn record(&mut self, before: &ArrayRef1<f64>, after: &ArrayRef1<f64>) -> Result<()> {
        check_length("the old value", before.len(), self.momentum.len())?;
        check_length("the new value", after.len(), self.momentum.len())?;
        let Some(oldest) = self.updates.checked_rem(self.changes.nrows()) else { return Ok(()) };
        self.updates += 1;
        let weight = (self.updates as f64 - 1.0) / (self.updates as f64 + 2.0);
        let (before, after) = (before.as_standard_layout(), after.as_standard_layout());
        let (changes, momentum) = (
            self.changes.row_mut(oldest).into_slice().ok_or(crate::Error::NotContiguous)?,
            self.momentum.as_slice_mut().ok_or(crate::Error::NotContiguous)?,
        );
        let (before, after) = (
            before.as_slice().ok_or(crate::Error::NotContiguous)?,
            after.as_slice().ok_or(crate::Error::NotContiguous)?,
        );
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || replace_change(changes, momentum, before, after, weight),
        );
        Ok(())
    }
}

/// Separate slices tell the compiler that none overlap, so it can use vector instructions.
#[inline(always)]
fn replace_change(changes: &mut [f64], momentum: &mut [f64], before: &[f64], after: &[f64], weight: f64) {
    for (((change, momentum), before), after) in changes.iter_mut().zip(momentum).zip(before).zip(after) {
        let newest = weight * (after - before);
        *momentum += newest - *change;
        *change = newest;
    }
}
