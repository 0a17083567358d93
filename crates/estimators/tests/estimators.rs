//! The estimators on a noisy least-squares problem, and the other parts against their definitions.

use estimators::ndarray::{Array1, Array2, ArrayRef1, array};
use estimators::*;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

const SAMPLES: usize = 30;

/// Fits a straight line, so that the exact minimum has a closed form.
struct Line(Array2<f64>);

impl Line {
    fn noisy() -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let mut samples = Array2::from_shape_simple_fn((SAMPLES, 2), || random.random_range(-1.0..1.0));
        samples.rows_mut().into_iter().for_each(|mut sample| sample[1] += 2.0 + 3.0 * sample[0]);
        Self(samples)
    }

    fn minimum(&self) -> Array1<f64> {
        let (x, y) = (self.0.column(0), self.0.column(1));
        let centred = &x - x.mean().unwrap();
        let slope = centred.dot(&y) / centred.dot(&centred);
        array![y.mean().unwrap() - slope * x.mean().unwrap(), slope]
    }

    fn gradient(&self, point: &Array1<f64>) -> Array1<f64> {
        let residuals = point[0] + point[1] * &self.0.column(0) - self.0.column(1);
        array![residuals.sum(), residuals.dot(&self.0.column(0))] / SAMPLES as f64
    }
}

impl FiniteSum for Line {
    fn dimension(&self) -> usize {
        2
    }
    fn batch_count(&self) -> usize {
        SAMPLES
    }
    fn add_batch_gradient(
        &mut self,
        batch: usize,
        point: &ArrayRef1<f64>,
        weight: f64,
        sum: &mut ArrayRef1<f64>,
    ) -> Result<()> {
        let residual = weight * (point[0] + point[1] * self.0[(batch, 0)] - self.0[(batch, 1)]);
        sum[0] += residual;
        sum[1] += residual * self.0[(batch, 0)];
        Ok(())
    }
}

fn distance(a: &Array1<f64>, b: &Array1<f64>) -> f64 {
    (a - b).pow2().sum().sqrt()
}

fn descend(estimator: &mut dyn GradientEstimator, line: &mut Line, epochs: usize) -> Array1<f64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut point, mut gradient) = (Array1::zeros(2), Array1::zeros(2));
    for _ in 0..epochs {
        estimator.begin_epoch(line, &point).unwrap();
        for _ in 0..SAMPLES {
            estimator.estimate(line, random.random_range(0..SAMPLES), &point, &mut gradient).unwrap();
            point.scaled_add(-0.1, &gradient);
        }
    }
    point
}

/// How far the mean estimate over all batches is from the gradient, after an epoch has filled the estimator's memory.
fn bias(mut estimator: impl GradientEstimator + Clone) -> f64 {
    let (mut line, point) = (Line::noisy(), array![-1.0, 0.5]);
    descend(&mut estimator, &mut line, 1);
    let (mut mean, mut estimate) = (Array1::zeros(2), Array1::zeros(2));
    for batch in 0..SAMPLES {
        estimator.clone().estimate(&mut line, batch, &point, &mut estimate).unwrap();
        mean.scaled_add(1.0 / SAMPLES as f64, &estimate);
    }
    distance(&mean, &line.gradient(&point))
}

#[test]
fn sgd_saga_and_svrg_are_unbiased_and_sarah_is_not() {
    assert!(
        [bias(Sgd::default()), bias(Saga::default()), bias(Svrg::default())].iter().all(|&bias| bias < 1e-13)
    );
    assert!(bias(Sarah::default()) > 1e-3);
}

#[test]
fn variance_reduction_reaches_the_exact_minimum_where_sgd_does_not() {
    let error = |estimator: &mut dyn GradientEstimator| {
        distance(&descend(estimator, &mut Line::noisy(), 100), &Line::noisy().minimum())
    };
    assert!(
        [error(&mut Saga::default()), error(&mut Svrg::default()), error(&mut Sarah::default())]
            .iter()
            .all(|&error| error < 1e-12)
    );
    assert!(error(&mut Sgd::default()) > 1e-2);
}

#[test]
fn steps_allocate_nothing() {
    let prototypes: [&dyn GradientEstimator; 4] =
        [&Sgd::default(), &Saga::default(), &Svrg::default(), &Sarah::default()];
    for mut estimator in prototypes.map(GradientEstimator::fresh) {
        let (mut line, mut inertia, simplex) =
            (Line::noisy(), Inertia::new(3, 2), Simplex::new(1.0).unwrap());
        let mut schedule = StepSchedule::new(StepRule::BarzilaiBorwein { initial: 0.1 }, 1).unwrap();
        let (mut point, mut gradient) = (Array1::zeros(2), Array1::zeros(2));
        let mut epoch = || {
            estimator.begin_epoch(&mut line, &point).unwrap();
            estimator.estimate(&mut line, 3, &point, &mut gradient).unwrap();
            let step = schedule.next_epoch(&point, &gradient).unwrap();
            point.scaled_add(-step, &gradient);
            simplex.apply(&mut point, step);
            inertia.record(&gradient, &point).unwrap();
        };
        assert!(allocation_counter::measure(&mut epoch).count_total > 0);
        assert_eq!(allocation_counter::measure(|| (0..3).for_each(|_| epoch())).count_total, 0);
    }
}

#[test]
fn step_rules_follow_their_formulas() {
    let sizes = |rule, path: &[(f64, f64)]| -> Vec<f64> {
        let mut schedule = StepSchedule::new(rule, 5).unwrap();
        path.iter()
            .map(|&(point, gradient)| schedule.next_epoch(&array![point], &array![gradient]).unwrap())
            .collect()
    };
    // Curvatures: 4, then negative, then none (no movement), then nearly flat.
    let path = [(0.0, 0.0), (1.0, 4.0), (2.0, 3.0), (2.0, 3.0), (3.0, 3.001)];
    assert_eq!(sizes(StepRule::BarzilaiBorwein { initial: 1.0 }, &path), [1.0, 0.05, 0.05, 0.05, 0.2]);
    assert_eq!(sizes(StepRule::Decaying { initial: 3.0, halved_at: 2.0 }, &path[..3]), [3.0, 2.0, 1.5]);
    assert_eq!(sizes(StepRule::Fixed(0.3), &path[..2]), [0.3, 0.3]);
    assert!(StepSchedule::new(StepRule::Fixed(-1.0), 1).is_err());
}

#[test]
fn inertia_sums_the_last_weighted_changes() {
    for (steps, expected) in [(0, 0.0), (1, 0.5 * 8.0), (2, 0.5 * 8.0 + 0.4 * 4.0)] {
        let mut inertia = Inertia::new(steps, 1);
        [1.0, 2.0, 4.0, 8.0, 16.0]
            .windows(2)
            .for_each(|pair| inertia.record(&array![pair[0]], &array![pair[1]]).unwrap());
        assert!((inertia.momentum()[0] - expected).abs() < 1e-14);
    }
}

#[test]
fn misuse_is_an_error() {
    let (mut line, point, mut gradient) = (Line::noisy(), Array1::zeros(2), Array1::zeros(2));
    assert!(matches!(
        Svrg::default().estimate(&mut line, 0, &point, &mut gradient),
        Err(Error::EpochNotBegun)
    ));
    assert!(matches!(
        Sgd::default().estimate(&mut line, SAMPLES, &point, &mut gradient),
        Err(Error::NoSuchBatch { .. })
    ));
    assert!(matches!(
        Saga::default().begin_epoch(&mut line, &Array1::zeros(3)),
        Err(Error::LengthMismatch { .. })
    ));
}

mod identities {
    use proptest::prelude::*;

    use super::*;

    type Penalty = fn(&Array1<f64>) -> f64;

    proptest! {
        #[test]
        fn no_nearby_point_beats_the_prox(pairs in prop::collection::vec((-3.0..3.0, -3.0..3.0), 1..8), step in 0.1..2.0) {
            let (point, other): (Array1<f64>, Array1<f64>) = (pairs.iter().map(|pair| pair.0).collect(), pairs.iter().map(|pair| pair.1).collect());
            let cases: [(&dyn Prox, Penalty); 4] = [
                (&Ridge::new(0.7)?, |x| 0.35 * x.dot(x)),
                (&L1::new(0.7)?, |x| 0.7 * x.abs().sum()),
                (&NonNegative, |x| if x.iter().all(|&value| value >= 0.0) { 0.0 } else { f64::INFINITY }),
                (&Simplex::new(2.0)?, |x| if x.iter().all(|&value| value >= 0.0) && (x.sum() - 2.0).abs() < 1e-12 { 0.0 } else { f64::INFINITY }),
            ];
            for (prox, penalty) in cases {
                let cost = |x: &Array1<f64>| step * penalty(x) + distance(x, &point).powi(2) / 2.0;
                let (mut best, mut feasible) = (point.clone(), other.clone());
                prox.apply(&mut best, step);
                prox.apply(&mut feasible, step);
                prop_assert!(cost(&best).is_finite() && cost(&best) <= cost(&(0.999 * &best + 0.001 * feasible)) + 1e-12);
            }
        }
    }
}
