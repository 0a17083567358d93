//! The iterations of the descent.

use ndarray::{Axis, concatenate};
use sensing::{Operator, Problem};
use solver_core::Run;
use tensor_core::linalg::norm;
use tensor_core::tproduct::FourierSlices;
use tensor_core::{AllReduce, Error, Result, Truncate, Tubal, TubalRank};

use super::TubalRcg;
use super::pair::Pair;
use crate::subspace::{adopt, damped_inverse};

/// The default ridge, as a share of the spectral norm that random noise of the residual's size would have.
const NOISE_SHARE: f64 = 0.4;
const MAX_HALVINGS: usize = 10;
/// The residual falls by this factor between two searches for components that no measurement sees.
const PRUNING_INTERVAL: f64 = 0.03;
/// The measurements see less than this share of a spike's energy, and all of a real component's.
const HIDDEN_SHARE: f64 = 0.7;
const MAX_REFIT_STEPS: usize = 40;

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

pub(super) struct Descent<'a, O: ?Sized> {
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

impl<'a, O: Operator + ?Sized> Descent<'a, O> {
    pub(super) fn start(solver: &'a TubalRcg, problem: &'a Problem<O>) -> Result<Self> {
        let (shape, gain) = (problem.shape(), problem.gain()?);
        TubalRank::new(solver.rank).check(shape)?;
        solver.ridge.map_or(Ok(()), |ridge| Error::check_non_negative("the ridge", ridge))?;
        let start = solver.start.clone().map_or_else(|| solver.spectral_start(problem), Ok)?;
        let (left, values, right) = adopt(&start, shape, solver.rank, solver.seed)?;
        // A* of unit-norm noise has Fourier slices with entries of variance gain · n₃ / m.
        let noise_norm = (gain * shape[2] as f64 / problem.measurement_count() as f64).sqrt()
            * ((shape[0] as f64).sqrt() + (shape[1] as f64).sqrt());
        // A zero singular value could never grow.
        let floor = if start.rank() < solver.rank {
            1e-4 * values.fold(0.0_f64, |largest, &value| largest.max(value))
        } else {
            0.0
        };
        let point = Pair::balanced(&left, &values.mapv(|value| value.max(floor)), &right)?;
        let mut run = Descent {
            solver,
            problem,
            gain,
            noise_norm,
            ridge: f64::INFINITY,
            current: Iterate::at(problem, point)?,
            last: None,
            next_pruning: PRUNING_INTERVAL * PRUNING_INTERVAL,
        };
        run.update_ridge();
        Ok(run)
    }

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
