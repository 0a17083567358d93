//! TSVRG against TIHT and StoTIHT, on sampled entries.
//!
//! As in the paper, every method starts from zero and an iteration is an outer one.

pub mod candle;
pub mod planted;

use anyhow::Result;
use ndarray::ArrayD;
use retensor::Factored;
use retensor::estimators::StepRule;
use retensor::sensing::{Entries, Problem};
use retensor::tucker_solvers::Thresholding;
use tensor_core::Truncate;

use super::findings::Lab;
use super::rules::Curve;
use super::trace::{Trace, fixed, on_one_thread};

const METHODS: [&str; 3] = ["TSVRG", "TIHT", "StoTIHT"];
const BATCHES: usize = 4;

type Abscissa = (&'static str, fn(&Trace) -> Curve);
const AXES: [Abscissa; 2] = [("outer iteration", Trace::over_iterations), ("seconds", Trace::over_time)];

/// Either all the methods undo an epoch that raises the residual, or none does.
#[derive(Clone, Copy, PartialEq)]
enum Steps {
    /// Barzilai–Borwein for TSVRG, and one on the entries that they see for the others.
    Bare,
    /// Each method's default.
    Safeguarded,
}

impl Steps {
    const BOTH: [Self; 2] = [Self::Bare, Self::Safeguarded];

    fn name(self) -> &'static str {
        if self == Self::Bare { "bare" } else { "safeguarded" }
    }
}

/// One tensor and one sample of it.
struct Trial<T: Truncate> {
    rank: T,
    truth: ArrayD<f64>,
    problem: Problem<Entries>,
    seed: u64,
}

impl<T: Truncate + Clone> Trial<T> {
    fn new(rank: &T, truth: ArrayD<f64>, share: f64, seed: u64) -> Result<Self> {
        let entries = Entries::random(truth.shape(), (share * truth.len() as f64) as usize, seed)?;
        Ok(Self { rank: rank.clone(), problem: Problem::measure(entries, &truth)?, truth, seed })
    }

    fn solver(&self, method: usize, steps: Steps) -> Thresholding<T> {
        let (rank, batch, share) =
            (self.rank.clone(), self.problem.measurement_count() / BATCHES, 1.0 / BATCHES as f64);
        let (solver, bare) = match method {
            0 => (Thresholding::tsvrg(rank).batch_size(batch), StepRule::BarzilaiBorwein { initial: share }),
            1 => (Thresholding::tiht(rank), StepRule::Fixed(1.0)),
            _ => (Thresholding::stotiht(rank).batch_size(batch), StepRule::Fixed(share)),
        };
        if steps == Steps::Bare { solver.step_rule(bare) } else { solver }.seed(self.seed)
    }

    fn run(&self, solver: Thresholding<T>, iterations: usize) -> Result<Trace> {
        on_one_thread(|| {
            let mut zero = self.rank.truncate(&self.problem.back_projection()?, None)?;
            zero.scale(0.0);
            Trace::of(&fixed(iterations), &solver.start_from(zero), &self.problem, &self.truth)
        })
    }
}

/// For each of the first `methods`, its trace in each trial. The methods take turns, so that they share the machine's load.
fn compare<T: Truncate + Clone>(
    trials: &[Trial<T>],
    methods: usize,
    steps: Steps,
    iterations: usize,
) -> Result<Vec<Vec<Trace>>> {
    let mut traces: Vec<Vec<Trace>> = (0..methods).map(|_| Vec::new()).collect();
    for trial in trials {
        for (method, traces) in traces.iter_mut().enumerate() {
            traces.push(trial.run(trial.solver(method, steps), iterations)?);
        }
    }
    Ok(traces)
}

fn note_differences(lab: &mut Lab) {
    lab.differs("its text gives no batches, inner steps or rivals' steps; ours are 4, 4, and both bare and safeguarded ones");
    lab.differs("the Barzilai–Borwein step is divided by the inner steps, and H_r is ours, not Tensorlab's; one thread each");
}
