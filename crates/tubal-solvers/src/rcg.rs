//! Conjugate gradients on the two factors of a tubal model.

use ndarray::{Array2, Array3, Axis, concatenate};
use sensing::{Operator, Problem};
use solver_core::{Run, Solver};
use tensor_core::linalg::{dot, norm};
use tensor_core::random::Stream;
use tensor_core::tproduct::FourierSlices;
use tensor_core::{AllReduce, Error, Result, Truncate, Tubal, TubalRank};

use crate::subspace::{adopt, damped_inverse};

/// The default ridge, as a share of the spectral norm that random noise of the residual's size would have.
const NOISE_SHARE: f64 = 0.4;
const POWER_ITERATIONS: usize = 3;
const MAX_HALVINGS: usize = 10;
/// The residual falls by this factor between two searches for components that no measurement sees.
const PRUNING_INTERVAL: f64 = 0.03;
/// The measurements see less than this share of a spike's energy, and all of a real component's.
const HIDDEN_SHARE: f64 = 0.7;
const MAX_REFIT_STEPS: usize = 40;

/// Fits `X = U ∗ V` to any measurements. On sampled entries it never forms the dense tensor.
///
/// **Update.** It lowers `½‖A(U ∗ V) − y‖² + (λ/2)(‖U‖² + ‖V‖²)`, whose penalty is at best λ times
/// the tensor nuclear norm. Directions are Polak–Ribière+ conjugate gradients in the metric that
/// scales U by `V ∗ Vᵀ` and V by `Uᵀ ∗ U`, and the step is exact for the linearized model.
///
/// **Cost.** Two passes, each with O(r n₃ + n₃ log n₃) for every tube that holds a sample.
///
/// **Choose** it for tubal completion. By default λ follows the residual, so it vanishes on data
/// of exactly low rank and stays near the noise level otherwise.
///
/// **Reference.** Mishra, Apuroop and Sepulchre, "A Riemannian geometry for low-rank matrix
/// completion" (2012), applied to each Fourier slice.
#[derive(Clone, Debug)]
#[must_use]
pub struct TubalRcg {
    rank: usize,
    ridge: Option<f64>,
    seed: u64,
    start: Option<Tubal>,
}

impl TubalRcg {
    /// At the given tubal rank.
    pub fn new(rank: usize) -> Self {
        Self { rank, ridge: None, seed: 0, start: None }
    }

    /// A fixed λ that suppresses what noise of this size, relative to the measurements, would add.
    pub fn ridge(self, ridge: f64) -> Self {
        Self { ridge: Some(ridge), ..self }
    }

    /// The seed of the start. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Starts from this model, which may have another rank.
    pub fn start_from(self, model: Tubal) -> Self {
        Self { start: Some(model), ..self }
    }

    /// Subspace iteration on `A* y`, which the gradient at a zero factor multiplies by.
    fn spectral_start<O: Operator + ?Sized>(&self, problem: &Problem<O>) -> Result<Tubal> {
        let shape = problem.shape();
        let zero_left = Array3::zeros((shape[0], self.rank, shape[2]));
        let mut right = Stream::new(self.seed, "tubal start").gaussian((self.rank, shape[1], shape[2]));
        let mut left = zero_left.clone();
        for _ in 0..POWER_ITERATIONS {
            let zero_right = Array3::zeros(right.dim());
            let image = problem.misfit_tubal(&Tubal::new(zero_left.clone(), right)?)?.gradient;
            left = FourierSlices::new(image.left())?.qr()?.0.to_tensor()?;
            right = problem.misfit_tubal(&Tubal::new(left.clone(), zero_right)?)?.gradient.into_parts().1;
        }
        let scale = problem
            .best_scale(&problem.operator().apply_tubal(&Tubal::new(left.clone(), right.clone())?)?)?;
        Tubal::new(left, right * scale)
    }
}

impl<O: Operator + ?Sized> Solver<Problem<O>> for TubalRcg {
    type Model = Tubal;

    fn start<'a>(&'a self, problem: &'a Problem<O>) -> Result<Box<dyn Run<Model = Tubal> + 'a>> {
        let (shape, gain) = (problem.shape(), problem.gain()?);
        TubalRank::new(self.rank).check(shape)?;
        self.ridge.map_or(Ok(()), |ridge| Error::check_non_negative("the ridge", ridge))?;
        let start = self.start.clone().map_or_else(|| self.spectral_start(problem), Ok)?;
        let (left, values, right) = adopt(&start, shape, self.rank, self.seed)?;
        // A* of unit-norm noise has Fourier slices with entries of variance gain · n₃ / m.
        let noise_norm = (gain * shape[2] as f64 / problem.measurement_count() as f64).sqrt()
            * ((shape[0] as f64).sqrt() + (shape[1] as f64).sqrt());
        // A zero singular value could never grow.
        let floor = if start.rank() < self.rank {
            1e-4 * values.fold(0.0_f64, |largest, &value| largest.max(value))
        } else {
            0.0
        };
        let point = Pair::balanced(&left, &values.mapv(|value| value.max(floor)), &right)?;
        let mut run = Descent {
            solver: self,
            problem,
            gain,
            noise_norm,
            ridge: f64::INFINITY,
            current: Iterate::at(problem, point)?,
            last: None,
            next_pruning: PRUNING_INTERVAL * PRUNING_INTERVAL,
        };
        run.update_ridge();
        Ok(Box::new(run))
    }
}

/// A value for each of U and V.
#[derive(Clone)]
struct Pair([Array3<f64>; 2]);

impl Pair {
    /// Both factors get the root of the singular values.
    fn balanced(left: &FourierSlices, values: &Array2<f64>, right: &FourierSlices) -> Result<Self> {
        let roots = values.sqrt();
        Ok(Self([
            left.clone().scale_columns(&roots)?.to_tensor()?,
            right.clone().scale_columns(&roots)?.transpose().to_tensor()?,
        ]))
    }

    fn dot(&self, other: &Self) -> Result<f64> {
        Ok(dot(&self.0[0], &other.0[0])? + dot(&self.0[1], &other.0[1])?)
    }

    fn plus(&self, weight: f64, other: &Self) -> Self {
        Self([0, 1].map(|side| &self.0[side] + weight * &other.0[side]))
    }

    fn to_model(&self) -> Result<Tubal> {
        Tubal::new(self.0[0].clone(), self.0[1].clone())
    }
}

struct Iterate {
    point: Pair,
    data_gradient: Pair,
    squared_residual: f64,
}

impl Iterate {
    fn at<O: Operator + ?Sized>(problem: &Problem<O>, point: Pair) -> Result<Self> {
        let misfit = problem.misfit_tubal(&point.to_model()?)?;
        Ok(Self {
            point,
            data_gradient: Pair(misfit.gradient.into_parts().into()),
            squared_residual: misfit.squared_residual,
        })
    }

    /// Twice the objective.
    fn cost(&self, ridge: f64) -> f64 {
        self.squared_residual + ridge * self.point.0.iter().map(|factor| norm(factor).powi(2)).sum::<f64>()
    }
}

struct LastStep {
    direction: Pair,
    gradient: Pair,
    slope: f64,
}

struct Descent<'a, O: ?Sized> {
    solver: &'a TubalRcg,
    problem: &'a Problem<O>,
    gain: f64,
    noise_norm: f64,
    ridge: f64,
    current: Iterate,
    last: Option<LastStep>,
    /// The residual at which `prune` is due.
    next_pruning: f64,
}

impl<O: Operator + ?Sized> Descent<'_, O> {
    /// The default only ever falls, so the objective does too.
    fn update_ridge(&mut self) {
        let noise = self
            .solver
            .ridge
            .map_or(NOISE_SHARE * self.current.squared_residual.sqrt(), |ridge| ridge * self.problem.norm());
        self.ridge = self.ridge.min(noise * self.noise_norm);
    }

    /// Fourier slices with rank to spare can hide a spike in the gaps, which the falling ridge is too
    /// slow to remove. Weak components that the measurements barely see are dropped, if the rest fits as well.
    fn prune(&mut self) -> Result<()> {
        let (shape, squared_residual) = (self.problem.shape(), self.current.squared_residual);
        let (left, values, right) = adopt(&self.model()?, shape, self.solver.rank, self.solver.seed)?;
        let visible = 10.0 * (squared_residual * shape[2] as f64 / self.gain).sqrt();
        let largest = values.fold(0.0_f64, |largest, &value| largest.max(value));
        let mut tried = values.clone();
        for weak in [1e-1, 3e-2, 1e-2, 1e-3, 1e-4].map(|share| visible..share * largest) {
            let kept = values.mapv(|value| if weak.contains(&value) { 1e-3 * visible } else { value });
            if kept == tried || kept == values {
                continue;
            }
            let pruned = Iterate::at(self.problem, Pair::balanced(&left, &kept, &right)?)?;
            let dropped = left.clone().scale_columns(&(&values - &kept))?.to_tensor()?;
            tried = kept;
            if pruned.squared_residual < HIDDEN_SHARE * self.gain * norm(&dropped).powi(2) {
                let mut trial = Descent { current: pruned, ridge: f64::INFINITY, last: None, ..*self };
                trial.update_ridge();
                for _ in 0..MAX_REFIT_STEPS {
                    if trial.current.squared_residual <= squared_residual {
                        *self = trial;
                        return Ok(());
                    }
                    trial.descend()?;
                }
            }
        }
        Ok(())
    }

    fn descend(&mut self) -> Result<()> {
        let gradient = self.current.data_gradient.plus(self.ridge, &self.current.point);
        let mut direction = self.precondition(&gradient)?;
        let slope = gradient.dot(&direction)?;
        if let Some(last) = self.last.take() {
            let weight = (slope - last.gradient.dot(&direction)?) / last.slope;
            if weight > 0.0 && slope + weight * gradient.dot(&last.direction)? > 0.0 {
                direction = direction.plus(weight, &last.direction);
            }
        }
        let mut step = gradient.dot(&direction)? / self.curvature(&direction)?;
        for _ in 0..if step.is_finite() { MAX_HALVINGS } else { 0 } {
            let next = Iterate::at(self.problem, self.current.point.plus(-step, &direction))?;
            if next.cost(self.ridge) <= self.current.cost(self.ridge) {
                (self.current, self.last) = (next, Some(LastStep { direction, gradient, slope }));
                break;
            }
            step /= 2.0;
        }
        self.update_ridge();
        Ok(())
    }

    fn precondition(&self, gradient: &Pair) -> Result<Pair> {
        let (left, right) =
            (FourierSlices::new(&self.current.point.0[0])?, FourierSlices::new(&self.current.point.0[1])?);
        let inverse =
            |gram: FourierSlices| damped_inverse(&gram, self.gain, self.ridge).map(|(inverse, _)| inverse);
        Ok(Pair([
            FourierSlices::new(&gradient.0[0])?
                .product(&inverse(right.product(&right.transpose())?)?)?
                .to_tensor()?,
            inverse(left.transpose().product(&left)?)?
                .product(&FourierSlices::new(&gradient.0[1])?)?
                .to_tensor()?,
        ]))
    }

    /// The second derivative along `direction`, with the model taken as linear in it.
    fn curvature(&self, direction: &Pair) -> Result<f64> {
        let ([left, right], [left_change, right_change]) = (&self.current.point.0, &direction.0);
        let change = Tubal::new(
            concatenate(Axis(1), &[left_change.view(), left.view()])?,
            concatenate(Axis(0), &[right.view(), right_change.view()])?,
        )?;
        Ok(self.problem.sum_value(norm(&self.problem.operator().apply_tubal(&change)?).powi(2))?
            + self.ridge * direction.dot(direction)?)
    }
}

impl<O: Operator + ?Sized> Run for Descent<'_, O> {
    type Model = Tubal;

    fn step(&mut self) -> Result<()> {
        if self.residual() < self.next_pruning {
            self.prune()?;
            self.next_pruning = PRUNING_INTERVAL * self.residual();
        }
        self.descend()
    }

    fn residual(&self) -> f64 {
        self.problem.relative(self.current.squared_residual)
    }

    fn model(&self) -> Result<Tubal> {
        self.current.point.to_model()
    }

    fn objective(&self) -> f64 {
        self.problem.relative(self.current.cost(self.ridge))
    }

    fn peers(&self) -> Option<&dyn AllReduce> {
        Some(self.problem)
    }
}
