//! Recovery from local measurements: the three methods, and the synthetic figures.

use anyhow::Result;
use ndarray::{Array3, ArrayD};
use retensor::Factored;
use retensor::sensing::{Problem, Slicewise};
use retensor::solver_core::Driver;
use retensor::tubal_solvers::{AltPgdMin, FirstBasis};
use tensor_core::random::{self, Stream};
use tensor_plot::{Figure, LineChart};

use super::findings::Lab;
use super::rules::{Judged, about_equal, errors_between, higher};
use super::trace::{Trace, each, fixed, listed, mean, median, median_line};

/// The paper's step on planted tensors.
const PAPER_STEP: f64 = 0.8;
/// The steps that tuning tries in turn, and for how many iterations.
const STEPS: [f64; 9] = [0.25, 0.5, 0.8, 1.1, 1.5, 2.0, 2.7, 3.6, 5.0];
const PILOT: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    Scaled,
    Plain,
    Lrccs,
    /// The scaled method with our default start and step.
    Default,
}

impl Method {
    pub const ALL: [Self; 4] = [Self::Scaled, Self::Plain, Self::Lrccs, Self::Default];

    pub fn name(self) -> &'static str {
        ["Alt-ScalePGD-Min", "Alt-PGD-Min", "LRcCS", "Our default"][self as usize]
    }
}

/// One way of measuring a tensor, which every method gets.
#[derive(Clone, Copy)]
pub struct Setting {
    pub rank: usize,
    /// Measurements of each slice for the start, and for the iterations.
    pub counts: (usize, usize),
    pub is_start_random: bool,
    pub seed: u64,
}

/// A method with its operator. LRcCS's is for the matrix whose columns are the lateral slices, and has the same entries.
pub struct Measuring {
    setting: Setting,
    method: Method,
    operator: Slicewise<'static>,
}

impl Measuring {
    pub fn new(setting: Setting, method: Method, shape: &[usize]) -> Result<Self> {
        let (rows, tube) =
            if method == Method::Lrccs { (shape[0] * shape[2], 1) } else { (shape[0], shape[2]) };
        let draw = |slice: usize, block: std::ops::Range<usize>| {
            Ok(Stream::new(setting.seed, &format!("{slice} {}", block.start)).gaussian((
                block.len(),
                rows,
                tube,
            )))
        };
        let count = setting.counts.0.max(setting.counts.1);
        Ok(Self {
            setting,
            method,
            operator: Slicewise::from_fn([rows, shape[1], tube], count, 0..shape[1], draw)?,
        })
    }

    /// Each method has the start of its own paper.
    fn solver(&self, step: f64) -> AltPgdMin {
        let Setting { rank, is_start_random, seed, .. } = self.setting;
        let (solver, start) = match self.method {
            Method::Scaled => (AltPgdMin::scaled(rank).step(step), FirstBasis::Qr),
            Method::Plain => (AltPgdMin::plain(rank).step(step), FirstBasis::Qr),
            Method::Lrccs => (AltPgdMin::plain(rank).step(step), FirstBasis::Spectral),
            Method::Default => (AltPgdMin::scaled(rank), FirstBasis::default()),
        };
        solver.first_basis(if is_start_random { FirstBasis::Random } else { start }).seed(seed)
    }

    pub fn run(&self, truth: &ArrayD<f64>, step: f64, iterations: usize) -> Result<Trace> {
        let ([rows, slices, tube], counts) = (truth.shape().try_into()?, self.setting.counts);
        let seen = if self.method == Method::Lrccs {
            truth.view().permuted_axes(vec![0, 2, 1]).to_shape(vec![rows * tube, slices, 1])?.into_owned()
        } else {
            truth.clone()
        };
        let (mut solver, measure) =
            (self.solver(step), |count| Problem::measure(self.operator.window(0..count)?, &seen));
        if counts.0 != counts.1 {
            let start = Driver::new().max_iterations(0).solve(&solver, &measure(counts.0)?)?.model;
            solver = solver.start_from(start);
        }
        let mut trace = Trace::of(&fixed(iterations).tolerance(1e-13), &solver, &measure(counts.1)?, &seen)?;
        if self.method == Method::Lrccs {
            let slices_last: Array3<f64> = trace.estimate.into_shape_with_order((rows, tube, slices))?;
            trace.estimate = slices_last.permuted_axes([0, 2, 1]).into_dyn();
        }
        Ok(trace)
    }

    /// Of the steps at which every iteration of a short run lowers the residual, the one that lowers it most.
    pub fn tuned_step(&self, truth: &ArrayD<f64>) -> Result<f64> {
        let mut best = (STEPS[0], f64::INFINITY);
        for step in STEPS.into_iter().filter(|_| self.method != Method::Default) {
            let residuals = each(&self.run(truth, step, PILOT)?.records, |record| record.residual);
            let last = residuals[residuals.len() - 1];
            if last > best.1 || !residuals.is_sorted_by(|earlier, later| later < earlier) {
                break;
            }
            best = (step, last);
        }
        Ok(best.0)
    }
}

/// Digits gained in 100 iterations, over the last fifth of a run.
fn rate(trace: &Trace) -> f64 {
    let (middle, last) = (trace.errors.len() * 4 / 5, trace.errors.len() - 1);
    100.0 * (trace.errors[middle] / trace.errors[last]).log10() / (last - middle).max(1) as f64
}

fn conditioning(
    lab: &mut Lab,
    counts: (usize, usize),
    is_start_random: bool,
    reduced_iterations: usize,
) -> Result<()> {
    const SHAPE: [usize; 3] = [20, 400, 20];
    const CONDITIONS: [f64; 3] = [1.0, 2.0, 4.0];
    let trials = lab.trials(3, 20);
    let iterations = lab.costly("iterations", reduced_iterations, 400, |&iterations| iterations as f64);
    lab.differs("its text has lost the number of iterations; ‖V‖ stands for ‖X‖ in the plain step");
    lab.row("method,condition,trial,iteration,seconds,residual,error");
    let (mut figure, mut traces) = (Figure::new(2, (540, 360)), Vec::new());
    for method in Method::ALL {
        let mut runs = CONDITIONS.map(|_| Vec::new());
        for seed in 0..trials {
            let measuring =
                Measuring::new(Setting { rank: 4, counts, is_start_random, seed }, method, &SHAPE)?;
            for (condition, runs) in CONDITIONS.into_iter().zip(&mut runs) {
                let trace = measuring.run(
                    &random::tubal(SHAPE, 4, condition, seed)?.to_dense()?,
                    PAPER_STEP,
                    iterations,
                )?;
                lab.row(trace.rows(&format!("{},{condition},{seed}", method.name())));
                runs.push(trace);
            }
        }
        let line = |(condition, runs): (&f64, &Vec<Trace>)| {
            median_line(&each(runs, Trace::over_iterations)).label(format!("κ = {condition}"))
        };
        let chart = LineChart::new(method.name(), "iteration", "relative error").log_y();
        figure = figure.panel(chart.lines(CONDITIONS.iter().zip(&runs).map(line)));
        traces.push(runs);
    }
    let [scaled, plain] = [Method::Scaled, Method::Plain].map(|method| {
        let rates = each(&traces[method as usize], |runs| each(runs, rate));
        let means = listed(each(&rates, |rates| mean(rates)), 2);
        lab.note(format!("{} gains {means} digits in 100 iterations at κ = 1 / 2 / 4", method.name()));
        rates
    });
    let changes = scaled[1..].iter().map(|rates| about_equal(&scaled[0], rates));
    lab.claim("the scaled method's rate does not depend on κ", Judged::in_all(changes));
    let losses = plain.windows(2).map(|pair| higher(&pair[0], &pair[1], 0.0));
    lab.claim("the plain method slows as κ grows (the digits lost)", Judged::in_all(losses));
    let failures = each(&traces[Method::Lrccs as usize], |runs| {
        errors_between(0.1, f64::INFINITY, &each(runs, Trace::last_error))
    });
    lab.claim("LRcCS fails", Judged::in_all(failures));
    let ours =
        each(&traces[Method::Default as usize], |runs| median(each(runs, |run| run.reaching(1e-10).0)));
    lab.note(format!("our default reaches 1e-10 in {} iterations", listed(ours, 0)));
    lab.figure("", figure);
    Ok(())
}

pub fn figure_1(lab: &mut Lab) -> Result<()> {
    // With so few measurements to spare, the error takes some 200 iterations to leave the paper's start.
    conditioning(lab, (200, 100), false, 280)
}

pub fn figure_2(lab: &mut Lab) -> Result<()> {
    conditioning(lab, (120, 120), true, 100)
}
