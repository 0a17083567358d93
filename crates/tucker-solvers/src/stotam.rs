//! Stochastic Tucker alternating minimization.

use ndarray::aview_mut1;
use sensing::{Operator, Problem};
use solver_core::{Run, Solver};
use tensor_core::linalg::{least_squares, norm, solve_gram};
use tensor_core::random::Stream;
use tensor_core::{Contiguous, Error, Result, Truncate, Tucker, TuckerRank};

use crate::growth;
use crate::manifold::core_gram;
use crate::stochastic::{Guard, PATIENCE, RUNAWAY, batch_count, default_step};

/// The preconditioner is damped by this share of the squared error, so that a direction weaker than
/// the error does not take a step larger than itself.
const DAMPING: f64 = 0.1;

/// StoTAM: a least-squares step for the core and a gradient step for the factors, on one mini-batch.
///
/// **Update.** For a random batch b of M, the core becomes the least-squares fit to that batch.
/// Then each factor takes `Uₖ ← qr(Uₖ − η ∇ₖ f_b)`, where `f_b = (M/2)‖A_b X − y_b‖²`.
/// One iteration is M such steps. The paper's step μ is `η = μ / m` here, for m measurements.
///
/// **Cost.** A step contracts its batch with the factors twice, and solves for the core's entries.
///
/// **Choose** it when the core is small and a pass over all the measurements is costly.
///
/// **Departures from the paper.** The R of each QR is absorbed into the core, so the retraction leaves
/// the tensor as it is; the paper drops R. The start is the sequentially truncated HOSVD, rescaled to
/// fit the measurements. Batches are a random partition, not runs of measurements. By default the
/// gradient is preconditioned by the core's Gram matrix, since a fixed step is slow when the core
/// has a small singular value, and an epoch that raises the residual is undone at half the step.
///
/// **Reference.** Li, "StoTAM: stochastic alternating minimization for Tucker-structured tensor sensing" (2026).
#[derive(Clone, Debug)]
#[must_use]
pub struct StoTam {
    rank: TuckerRank,
    batch_size: Option<usize>,
    steps: Option<Vec<f64>>,
    seed: u64,
    start: Option<Tucker>,
}

impl StoTam {
    /// With one rank for each mode.
    pub fn new(ranks: &[usize]) -> Self {
        Self { rank: TuckerRank::new(ranks), batch_size: None, steps: None, seed: 0, start: None }
    }

    /// The least number of measurements in a batch. It must exceed the number of entries of the
    /// core. The default is four times that, or the degrees of freedom if they are more.
    pub fn batch_size(self, batch_size: usize) -> Self {
        Self { batch_size: Some(batch_size), ..self }
    }

    /// A fixed step η without preconditioning, as in the paper.
    pub fn step(self, step: f64) -> Self {
        let steps = vec![step; self.rank.ranks().len()];
        self.mode_steps(&steps)
    }

    /// A fixed step for each mode's factor, without preconditioning: the paper's μ₁, μ₂, μ₃.
    pub fn mode_steps(self, steps: &[f64]) -> Self {
        Self { steps: Some(steps.to_vec()), ..self }
    }

    /// The seed of the start and the batches. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Starts from this model instead of the spectral start.
    pub fn start_from(self, model: Tucker) -> Self {
        Self { start: Some(model), ..self }
    }
}

impl<O: Operator + ?Sized> Solver<Problem<O>> for StoTam {
    type Model = Tucker;

    fn start<'a>(&'a self, problem: &'a Problem<O>) -> Result<Box<dyn Run<Model = Tucker> + 'a>> {
        problem.require_one_process("stotam")?;
        self.rank.check(problem.shape())?;
        if let Some(steps) = &self.steps {
            Error::check_shape("the list of steps", &[steps.len()], &[problem.shape().len()])?;
            steps.iter().try_for_each(|&step| Error::check_positive("the step size", step))?;
        }
        let (ranks, count, gain) = (self.rank.ranks(), problem.measurement_count(), problem.gain()?);
        let (core_len, freedom) =
            (ranks.iter().product::<usize>(), self.rank.degrees_of_freedom(problem.shape()));
        let batch_size = self.batch_size.unwrap_or((4 * core_len).max(freedom).min(count));
        if batch_size <= core_len {
            let requirement = format!(
                "StoTAM needs more measurements in a batch than the core's {core_len} entries; lower the rank, or use rcg"
            );
            return Err(Error::invalid("the batch size", batch_size, requirement));
        }
        let batches = problem.batches(batch_count(batch_size, count)?, self.seed)?;
        let model = match &self.start {
            Some(start) => growth::adopt(start, problem.shape(), ranks)?.padded(ranks)?,
            None => problem.spectral_start(ranks, self.seed)?,
        };
        let default_steps = || vec![default_step(count / batches.len(), freedom, gain); ranks.len()];
        let epochs = Epochs {
            steps: self.steps.clone().unwrap_or_else(default_steps),
            preconditioned: self.steps.is_none(),
            batches,
            gain,
        };
        Ok(Box::new(Alternation {
            guard: Guard::new(self.steps.is_none()),
            stream: Stream::new(self.seed, "batch order"),
            squared_residual: squared_residual(problem, &model)?,
            ahead: None,
            problem,
            epochs,
            model,
        }))
    }
}

fn squared_residual<O: Operator + ?Sized>(problem: &Problem<O>, model: &Tucker) -> Result<f64> {
    problem.squared_residual(&problem.operator().apply_tucker(model)?)
}

struct Epochs<'a> {
    batches: Vec<Problem<dyn Operator + 'a>>,
    gain: f64,
    steps: Vec<f64>,
    preconditioned: bool,
}

impl Epochs<'_> {
    /// One epoch at this share of the step. `None` if it has run away.
    fn run(&self, model: &Tucker, share: f64, stream: &mut Stream) -> Result<Option<Tucker>> {
        let mut model = Some(model.clone());
        for _ in 0..self.batches.len() {
            let batch = &self.batches[stream.index(self.batches.len())];
            model = model.map_or(Ok(None), |model| self.update(model, batch, share))?;
        }
        Ok(model)
    }

    fn update(
        &self,
        model: Tucker,
        batch: &Problem<dyn Operator + '_>,
        share: f64,
    ) -> Result<Option<Tucker>> {
        let (mut core, factors) = model.into_parts();
        let design = batch.operator().core_design(&factors)?;
        // Solving for the change keeps the core where a batch leaves it undetermined.
        let mut flat = aview_mut1(core.as_slice_mut().contiguous()?);
        let change = least_squares(&design, &(design.dot(&flat) - batch.measurements()))?;
        flat.scaled_add(-share, &change);
        let residual = design.dot(&flat) - batch.measurements();
        let model = Tucker::new(core, factors)?;

        let gradients = batch.operator().adjoint_tucker(&model, &residual)?.into_parts().1;
        let unbiasing = self.batches.len() as f64;
        let squared_error = unbiasing * residual.dot(&residual) / self.gain;
        let (core, mut factors) = model.into_parts();
        for (mode, (factor, mut gradient)) in factors.iter_mut().zip(gradients).enumerate() {
            if self.preconditioned {
                gradient = solve_gram(&core_gram(&core, mode, DAMPING * squared_error)?, &gradient)?;
            }
            factor.scaled_add(-share * self.steps[mode] * unbiasing, &gradient);
        }
        if !factors.iter().all(|factor| norm(factor) < RUNAWAY) {
            return Ok(None);
        }
        Tucker::new(core, factors)?.orthonormalized().map(Some)
    }
}

struct Alternation<'a, O: ?Sized> {
    problem: &'a Problem<O>,
    epochs: Epochs<'a>,
    guard: Guard,
    stream: Stream,
    model: Tucker,
    squared_residual: f64,
    /// The next epoch's result, if it has been run already.
    ahead: Option<Option<Tucker>>,
}

impl<O: Operator + ?Sized> Run for Alternation<'_, O> {
    type Model = Tucker;

    /// The residual takes a pass over all the measurements, so the next epoch runs beside it.
    fn step(&mut self) -> Result<()> {
        let Self { problem, epochs, stream, .. } = self;
        let share = self.guard.share();
        let model = self.ahead.take().map_or_else(|| epochs.run(&self.model, share, stream), Ok)?;
        let (ahead, squared_residual) = match &model {
            Some(model) => {
                rayon::join(|| epochs.run(model, share, stream), || squared_residual(problem, model))
            }
            None => (Ok(None), Ok(f64::INFINITY)),
        };
        let squared_residual = squared_residual?;
        if self.guard.accepts(self.squared_residual, squared_residual) {
            (self.squared_residual, self.ahead) = (squared_residual, Some(ahead?));
            if let Some(model) = model {
                self.model = model;
            }
        }
        Ok(())
    }

    fn residual(&self) -> f64 {
        self.problem.relative(self.squared_residual)
    }

    fn model(&self) -> Result<Tucker> {
        Ok(self.model.clone())
    }

    fn patience(&self) -> usize {
        PATIENCE
    }
}
