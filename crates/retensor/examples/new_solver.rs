//! A solver of your own, with the stock driver and operator: `cargo run -p retensor --example new_solver`.

use retensor::ndarray::ArrayD;
use retensor::sensing::{Dense, Misfit, Operator, Problem};
use retensor::solver_core::{Driver, Run, Solver};
use retensor::tensor_core::linalg::norm;
use retensor::tensor_core::metrics::relative_error;
use retensor::tensor_core::{Truncate, TuckerRank, random};
use retensor::{Factored, Result};

/// Steepest descent with an exact line search, truncated after each step. It serves any rank and any operator.
struct TruncatedDescent<T>(T);

struct Descent<'a, T: Truncate, O> {
    rank: &'a T,
    problem: &'a Problem<O>,
    model: T::Model,
    misfit: Misfit<ArrayD<f64>>,
}

impl<T: Truncate, O: Operator> Solver<Problem<O>> for TruncatedDescent<T> {
    type Model = T::Model;

    fn start<'a>(&'a self, problem: &'a Problem<O>) -> Result<Box<dyn Run<Model = T::Model> + 'a>> {
        self.0.check(problem.shape())?;
        let model = self.0.truncate(&(problem.back_projection()? / problem.gain()?), None)?;
        Ok(Box::new(Descent { rank: &self.0, problem, misfit: problem.misfit(&model.to_dense()?)?, model }))
    }
}

impl<T: Truncate, O: Operator> Run for Descent<'_, T, O> {
    type Model = T::Model;

    fn step(&mut self) -> Result<()> {
        let gradient = &self.misfit.gradient;
        let step = norm(gradient).powi(2) / self.problem.energy(gradient)?;
        self.model = self.rank.truncate(&(self.model.to_dense()? - step * gradient), Some(&self.model))?;
        self.misfit = self.problem.misfit(&self.model.to_dense()?)?;
        Ok(())
    }

    fn residual(&self) -> f64 {
        self.problem.relative(self.misfit.squared_residual)
    }

    fn model(&self) -> Result<T::Model> {
        Ok(self.model.clone())
    }
}

fn main() -> Result<()> {
    let truth = random::tucker(&[10, 10, 10], &[2, 2, 2], 0)?.to_dense()?;
    let problem = Problem::measure(Dense::gaussian(truth.shape(), 500, 0)?, &truth)?;

    let solution = Driver::new().solve(&TruncatedDescent(TuckerRank::new(&[2, 2, 2])), &problem)?;
    let error = relative_error(&solution.model.to_dense()?, &truth)?;
    println!("{} after {} iterations, error {error:.1e}", solution.stop_reason, solution.iterations());
    assert!(error < 1e-8);
    Ok(())
}
