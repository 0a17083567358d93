//! An operator of your own, with the stock solver: `cargo run -p retensor --example new_operator`.

use retensor::ndarray::{Array1, ArrayD, ArrayRef1, ArrayRefD, IxDyn};
use retensor::sensing::{Operator, Problem};
use retensor::solver_core::Driver;
use retensor::tensor_core::metrics::relative_error;
use retensor::tensor_core::random::{self, Stream};
use retensor::tucker_solvers::Riemannian;
use retensor::{Error, Factored, Result};

/// A count sketch: every entry is added, with a random sign, to one random measurement.
struct CountSketch {
    signs: ArrayD<f64>,
    buckets: Vec<usize>,
    count: usize,
}

impl Operator for CountSketch {
    fn shape(&self) -> &[usize] {
        self.signs.shape()
    }

    fn measurement_count(&self) -> usize {
        self.count
    }

    fn apply(&self, tensor: &ArrayRefD<f64>) -> Result<Array1<f64>> {
        Error::check_shape("the tensor", tensor.shape(), self.shape())?;
        let mut sums = Array1::zeros(self.count);
        for ((value, sign), &bucket) in tensor.iter().zip(&self.signs).zip(&self.buckets) {
            sums[bucket] += sign * value;
        }
        Ok(sums)
    }

    fn adjoint(&self, measurements: &ArrayRef1<f64>) -> Result<ArrayD<f64>> {
        Error::check_shape("the measurements", measurements.shape(), &[self.count])?;
        let mut tensor = self.signs.clone();
        tensor.iter_mut().zip(&self.buckets).for_each(|(entry, &bucket)| *entry *= measurements[bucket]);
        Ok(tensor)
    }
}

fn main() -> Result<()> {
    let (truth, count) = (random::tucker(&[20, 20, 20], &[3, 3, 3], 0)?.to_dense()?, 1500);
    let mut stream = Stream::new(0, "sketch");
    let signs = stream.gaussian(IxDyn(truth.shape())).signum();
    let buckets = (0..truth.len()).map(|_| stream.index(count)).collect();
    let problem = Problem::measure(CountSketch { signs, buckets, count }, &truth)?;

    let solution = Driver::new().solve(&Riemannian::rcg(&[3, 3, 3]), &problem)?;
    let error = relative_error(&solution.model.to_dense()?, &truth)?;
    println!("{} after {} iterations, error {error:.1e}", solution.stop_reason, solution.iterations());
    assert!(error < 1e-8);
    Ok(())
}
