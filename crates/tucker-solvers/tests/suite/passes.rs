//! How often a solver goes over the measurements.

use std::sync::atomic::{AtomicUsize, Ordering};

use sensing::{Entries, Operator, Problem};
use solver_core::Driver;
use tensor_core::ndarray::{Array1, ArrayD, ArrayRef1, ArrayRefD};
use tensor_core::{Factored, Result, Tucker, metrics::relative_error};
use tucker_solvers::Riemannian;

/// Counts the passes that only find a step.
struct Counting(Entries, AtomicUsize);

impl Operator for Counting {
    fn shape(&self) -> &[usize] {
        self.0.shape()
    }

    fn measurement_count(&self) -> usize {
        self.0.measurement_count()
    }

    fn apply(&self, tensor: &ArrayRefD<f64>) -> Result<Array1<f64>> {
        self.0.apply(tensor)
    }

    fn adjoint(&self, measurements: &ArrayRef1<f64>) -> Result<ArrayD<f64>> {
        self.0.adjoint(measurements)
    }

    fn energy_tucker(&self, model: &Tucker) -> Result<f64> {
        self.1.fetch_add(1, Ordering::Relaxed);
        self.0.energy_tucker(model)
    }
}

#[test]
fn rcg_foresees_a_third_of_the_steps_of_a_fast_run_and_rgrad_measures_each() {
    let truth = crate::planted(&[40, 45, 50], &[3, 4, 5], 0);
    let [rcg, rgrad] = [Riemannian::rcg, Riemannian::rgrad].map(|solver| {
        let operator = Counting(Entries::random(truth.shape(), 30_000, 0).unwrap(), AtomicUsize::new(0));
        let problem = Problem::measure(operator, &truth).unwrap();
        let solution =
            Driver::new().tolerance(1e-12).solve(&solver(&[3, 4, 5]).staged(false), &problem).unwrap();
        assert!(relative_error(&solution.model.to_dense().unwrap(), &truth).unwrap() < 1e-11);
        // The start takes one, for its scale.
        (solution.iterations(), problem.operator().1.load(Ordering::Relaxed) - 1)
    });
    assert!(3 * rcg.1 <= 2 * rcg.0 && rgrad.1 == rgrad.0 && rcg.0 <= rgrad.0, "{rcg:?} {rgrad:?}");
}
