//! Sparse regression by proximal SAGA with inertia: `cargo run -p estimators --example lasso`.

use estimators::ndarray::{Array1, Array2, ArrayRef1};
use estimators::{FiniteSum, GradientEstimator, Inertia, L1, Prox, Result, Saga, StepRule, StepSchedule};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

/// The mean squared error of a linear model, halved. Each sample is a batch.
struct Regression {
    features: Array2<f64>,
    targets: Array1<f64>,
}

impl FiniteSum for Regression {
    fn dimension(&self) -> usize {
        self.features.ncols()
    }

    fn batch_count(&self) -> usize {
        self.features.nrows()
    }

    fn add_batch_gradient(
        &mut self,
        sample: usize,
        point: &ArrayRef1<f64>,
        weight: f64,
        sum: &mut ArrayRef1<f64>,
    ) -> Result<()> {
        let features = self.features.row(sample);
        sum.scaled_add(weight * (features.dot(point) - self.targets[sample]), &features);
        Ok(())
    }
}

fn main() -> Result<()> {
    let (samples, unknowns) = (200, 10);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
    let truth = Array1::from_shape_fn(unknowns, |index| if index % 4 == 0 { 2.0 } else { 0.0 });
    let features = Array2::from_shape_simple_fn((samples, unknowns), || random.random_range(-1.0..1.0));
    let targets = features.dot(&truth).mapv(|target: f64| target + random.random_range(-0.1..0.1));
    let mut regression = Regression { features, targets };

    let (mut saga, penalty, mut inertia) = (Saga::default(), L1::new(0.02)?, Inertia::new(1, unknowns));
    let mut schedule = StepSchedule::new(StepRule::Fixed(0.03), samples)?;
    let [mut point, mut next, mut gradient] = [(); 3].map(|()| Array1::zeros(unknowns));
    for _ in 0..30 {
        let step = schedule.next_epoch(&point, &gradient)?;
        saga.begin_epoch(&mut regression, &point)?;
        for _ in 0..samples {
            next.assign(&point);
            next.scaled_add(0.3, inertia.momentum());
            saga.estimate(&mut regression, random.random_range(0..samples), &next, &mut gradient)?;
            next.scaled_add(-step, &gradient);
            penalty.apply(&mut next, step);
            inertia.record(&point, &next)?;
            point.assign(&next);
        }
    }
    println!("planted {truth:.2}\nfitted  {point:.2}");
    Ok(())
}
