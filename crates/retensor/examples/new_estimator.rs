//! A gradient estimator of your own, in the stock solver: `cargo run -p retensor --example new_estimator`.

use retensor::Factored;
use retensor::estimators::{self, FiniteSum, GradientEstimator, Sgd};
use retensor::ndarray::{Array1, ArrayRef1};
use retensor::sensing::{Dense, Problem};
use retensor::solver_core::Driver;
use retensor::tensor_core::metrics::relative_error;
use retensor::tensor_core::{TuckerRank, random};
use retensor::tucker_solvers::Thresholding;

/// A moving average of the batches' gradients.
#[derive(Debug)]
struct MovingAverage {
    memory: f64,
    average: Option<Array1<f64>>,
}

impl GradientEstimator for MovingAverage {
    fn fresh(&self) -> Box<dyn GradientEstimator> {
        Box::new(Self { memory: self.memory, average: None })
    }

    fn estimate(
        &mut self,
        sum: &mut dyn FiniteSum,
        batch: usize,
        point: &ArrayRef1<f64>,
        gradient: &mut ArrayRef1<f64>,
    ) -> estimators::Result<()> {
        Sgd::default().estimate(sum, batch, point, gradient)?;
        let average = self.average.get_or_insert_with(|| gradient.to_owned());
        *average *= self.memory;
        average.scaled_add(1.0 - self.memory, gradient);
        gradient.assign(average);
        Ok(())
    }
}

fn main() -> retensor::Result<()> {
    let truth = random::tucker(&[10, 10, 10], &[2, 2, 2], 0)?.to_dense()?;
    let problem = Problem::measure(Dense::gaussian(truth.shape(), 500, 0)?, &truth)?;

    let solver = Thresholding::stotiht(TuckerRank::new(&[2, 2, 2]))
        .estimator(MovingAverage { memory: 0.5, average: None });
    let solution = Driver::new().solve(&solver, &problem)?;
    let error = relative_error(&solution.model.to_dense()?, &truth)?;
    println!("{} after {} iterations, error {error:.1e}", solution.stop_reason, solution.iterations());
    assert!(error < 1e-8);
    Ok(())
}
