//! Recovery of planted tensors.

mod completion;
mod measurements;
mod passes;
mod settings;

use sensing::{Operator, Problem};
use solver_core::{Driver, Solver};
use tensor_core::ndarray::ArrayD;
use tensor_core::{Factored, metrics::relative_error, random};

fn planted(shape: &[usize], ranks: &[usize], seed: u64) -> ArrayD<f64> {
    random::tucker(shape, ranks, seed).unwrap().to_dense().unwrap()
}

fn error_of<O: Operator, M: Factored>(
    solver: &dyn Solver<Problem<O>, Model = M>,
    problem: &Problem<O>,
    truth: &ArrayD<f64>,
) -> f64 {
    let solution = Driver::new().tolerance(1e-9).solve(solver, problem).unwrap();
    relative_error(&solution.model.to_dense().unwrap(), truth).unwrap()
}
