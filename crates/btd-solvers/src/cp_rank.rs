//! Truncation to a CP rank.

use ndarray::{ArrayD, ArrayRefD};
use solver_core::Driver;
use tensor_core::linalg::qr;
use tensor_core::{Cp, Result, Truncate, Tucker, multi_mode_dot};

use crate::Als;

/// Sweeps from the last iterate's factors, which are close already.
const WARM_SWEEPS: usize = 3;
const COLD_SWEEPS: usize = 30;

/// CP rank, truncated by a few sweeps of [`Als`]. With it, the thresholding solvers recover CP tensors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CpRank(usize);

impl CpRank {
    /// At most `rank` terms.
    pub fn new(rank: usize) -> Self {
        Self(rank)
    }

    /// The most terms.
    pub fn rank(&self) -> usize {
        self.0
    }
}

impl Truncate for CpRank {
    type Model = Cp;

    fn check(&self, shape: &[usize]) -> Result<()> {
        Als::cp(self.0).settings.check::<Cp>(shape)
    }

    fn degrees_of_freedom(&self, shape: &[usize]) -> usize {
        match *shape {
            // A matrix's terms can also be mixed.
            [rows, columns] => {
                self.0.min(rows).min(columns) * (rows + columns - self.0.min(rows).min(columns))
            }
            _ => self.0.saturating_mul(shape.iter().map(|size| size.saturating_sub(1)).sum::<usize>() + 1),
        }
    }

    fn truncate(&self, tensor: &ArrayRefD<f64>, nearby: Option<&Cp>) -> Result<Cp> {
        let (mut solver, sweeps) =
            match nearby.filter(|model| model.weights().iter().any(|&weight| weight != 0.0)) {
                Some(model) => (Als::cp(self.0).start_from(model.clone()), WARM_SWEEPS),
                None => (Als::cp(self.0), COLD_SWEEPS),
            };
        solver.settings.is_second_order = false;
        Ok(Driver::new().tolerance(0.0).max_iterations(sweeps).solve(&solver, &tensor.view())?.model)
    }

    fn restrict(&self, model: &Cp, direction: &ArrayRefD<f64>) -> Result<ArrayD<f64>> {
        let bases = model.factors().iter().map(|factor| Ok(qr(factor)?.0)).collect::<Result<Vec<_>>>()?;
        let core = multi_mode_dot(direction, bases.iter().map(|basis| basis.t()).enumerate())?;
        tensor_core::Factored::to_dense(&Tucker::new(core, bases)?)
    }
}
