//! The epochs of a thresholding solver.

use estimators::{GradientEstimator, StepRule, StepSchedule};
use ndarray::{Array1, ArrayD};
use sensing::{Misfit, Operator, Problem};
use solver_core::Run;
use tensor_core::linalg::norm;
use tensor_core::random::Stream;
use tensor_core::{Error, Factored, Result, Truncate, memory};

use super::least_squares::LeastSquares;
use super::{Batching, Step, Thresholding};
use crate::stochastic::{Guard, PATIENCE, RUNAWAY, batch_count, default_step, from_estimator};

/// Every update costs a truncation, so more batches than this rarely pay.
const MAX_DEFAULT_BATCHES: usize = 8;
/// Dense tensors alive at once, beside the estimator's.
const DENSE_COPIES: usize = 8;

pub(super) struct Epochs<'a, T: Truncate, O: ?Sized> {
    solver: &'a Thresholding<T>,
    problem: &'a Problem<O>,
    batches: Vec<Problem<dyn Operator + 'a>>,
    estimator: Box<dyn GradientEstimator>,
    updates: usize,
    uses_full_gradient: bool,
    schedule: StepSchedule,
    guard: Guard,
    stream: Stream,
    /// The norm beyond which an iterate has run away.
    ceiling: f64,
    model: T::Model,
    dense: ArrayD<f64>,
    misfit: Misfit<ArrayD<f64>>,
}

impl<'a, T: Truncate, O: Operator + ?Sized> Epochs<'a, T, O> {
    pub(super) fn start(solver: &'a Thresholding<T>, problem: &'a Problem<O>) -> Result<Self> {
        problem.require_one_process("iterative hard thresholding")?;
        solver.rank.check(problem.shape())?;
        memory::check_fits(
            "thresholding, which keeps dense tensors,",
            &[problem.shape(), &[DENSE_COPIES]].concat(),
        )?;
        let (count, gain, freedom) =
            (problem.measurement_count(), problem.gain()?, solver.rank.degrees_of_freedom(problem.shape()));
        let batch_count = match solver.batching {
            Batching::Whole => 1,
            Batching::FromRank => (count / freedom.max(1)).clamp(1, MAX_DEFAULT_BATCHES),
            Batching::Size(size) => batch_count(size, count)?,
        };
        let updates = solver.inner_steps.unwrap_or(batch_count);
        Error::check_positive("the number of inner steps", updates as f64)?;
        let initial = default_step(count / batch_count, freedom, gain);
        let rule = match solver.step {
            Step::Constant | Step::Normalized => StepRule::Fixed(initial),
            Step::BarzilaiBorwein => {
                StepRule::BarzilaiBorwein { initial: initial.min(1.0 / (gain * updates as f64)) }
            }
            Step::Given(rule) => rule,
        };
        let schedule = StepSchedule::new(rule, updates).map_err(from_estimator)?;
        let batches = if batch_count > 1 { problem.batches(batch_count, solver.seed)? } else { Vec::new() };
        let model = starting_model(solver, problem)?;
        let dense = model.to_dense()?.as_standard_layout().into_owned();
        let uses_full_gradient = batches.is_empty()
            || solver.estimator.uses_full_gradient()
            || matches!(solver.step, Step::Normalized)
            || matches!(rule, StepRule::BarzilaiBorwein { .. });
        let misfit = misfit_at(problem, &dense, uses_full_gradient)?;
        let stored = solver.estimator.stored_values(&LeastSquares {
            whole: problem,
            batches: &batches,
            known: (&dense, &misfit.gradient),
        });
        memory::check_fits("the gradient estimator", &[stored])?;
        Ok(Self {
            estimator: solver.estimator.fresh(),
            guard: Guard::new(!matches!(solver.step, Step::Given(_))),
            stream: Stream::new(solver.seed, "batch order"),
            ceiling: RUNAWAY * (problem.norm() / gain.sqrt()).max(norm(&dense)),
            solver,
            problem,
            batches,
            updates,
            uses_full_gradient,
            schedule,
            model,
            dense,
            misfit,
        })
    }

    fn step_size(&mut self) -> Result<f64> {
        let scheduled = self
            .schedule
            .next_epoch(&self.dense.flatten(), &self.misfit.gradient.flatten())
            .map_err(from_estimator)?;
        if self.solver.step != Step::Normalized {
            return Ok(scheduled);
        }
        let restricted = self.solver.rank.restrict(&self.model, &self.misfit.gradient)?;
        let exact = norm(&restricted).powi(2) / self.problem.energy(&restricted)?;
        Ok(if exact.is_normal() { exact / self.updates as f64 } else { scheduled })
    }
}

/// The residual, and the full gradient if it is wanted. Otherwise the gradient is empty.
fn misfit_at<O: Operator + ?Sized>(
    problem: &Problem<O>,
    dense: &ArrayD<f64>,
    with_gradient: bool,
) -> Result<Misfit<ArrayD<f64>>> {
    if with_gradient {
        return problem.misfit(dense);
    }
    Ok(Misfit::new(problem.squared_residual(&problem.operator().apply(dense)?)?, ArrayD::zeros(vec![0])))
}

fn starting_model<T: Truncate, O: Operator + ?Sized>(
    solver: &Thresholding<T>,
    problem: &Problem<O>,
) -> Result<T::Model> {
    if let Some(start) = &solver.start {
        Error::check_shape("the starting model", &start.shape(), problem.shape())?;
        return solver.rank.truncate(&start.to_dense()?, Some(start));
    }
    let mut model = solver.rank.truncate(&problem.back_projection()?, None)?;
    model.scale(problem.best_scale(&problem.operator().apply(&model.to_dense()?)?)?);
    Ok(model)
}

impl<T: Truncate, O: Operator + ?Sized> Run for Epochs<'_, T, O> {
    type Model = T::Model;

    fn step(&mut self) -> Result<()> {
        let step = self.guard.share() * self.step_size()?;
        let mut sum = LeastSquares {
            whole: self.problem,
            batches: &self.batches,
            known: (&self.dense, &self.misfit.gradient),
        };
        let (mut model, mut dense) = (self.model.clone(), self.dense.clone());
        let mut gradient = Array1::zeros(dense.len());
        self.estimator.begin_epoch(&mut sum, &dense.flatten()).map_err(from_estimator)?;
        for _ in 0..self.updates {
            let batch = self.stream.index(self.batches.len());
            self.estimator
                .estimate(&mut sum, batch, &dense.flatten(), &mut gradient)
                .map_err(from_estimator)?;
            dense.scaled_add(-step, &gradient.to_shape(self.dense.raw_dim())?);
            let size = norm(&dense);
            if size.is_nan() || size > self.ceiling {
                break;
            }
            model = self.solver.rank.truncate(&dense, Some(&model))?;
            dense = model.to_dense()?;
        }
        let misfit = misfit_at(self.problem, &dense, self.uses_full_gradient)?;
        if self.guard.accepts(self.misfit.squared_residual, misfit.squared_residual) {
            (self.model, self.dense, self.misfit) = (model, dense, misfit);
        } else {
            // What the estimator remembers belongs to the epoch that was undone.
            self.estimator = self.estimator.fresh();
        }
        Ok(())
    }

    fn residual(&self) -> f64 {
        self.problem.relative(self.misfit.squared_residual)
    }

    fn model(&self) -> Result<T::Model> {
        Ok(self.model.clone())
    }

    fn patience(&self) -> usize {
        PATIENCE
    }
}
