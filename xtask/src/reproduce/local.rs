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
use super::trace::{Trace, fixed, listed};

pub const METHODS: [&str; 4] =
    ["Alt-ScalePGD-Min", "Alt-PGD-Min", "LRcCS", "Alt-ScalePGD-Min at our default step"];
const LRCCS: usize = 2;
const PAPER_STEP: f64 = 0.8;

/// One way of measuring a tensor, which every method gets.
pub struct Setting {
    pub rank: usize,
    /// Measurements of each slice for the start, and for the iterations.
    pub counts: (usize, usize),
    pub start: FirstBasis,
    pub seed: u64,
}

impl Setting {
    /// The operator for the tensor, or for the matrix whose columns are its lateral slices. Both have the same entries.
    pub fn operator(&self, shape: &[usize], flattened: bool) -> Result<Slicewise<'static>> {
        let (rows, tube) = if flattened { (shape[0] * shape[2], 1) } else { (shape[0], shape[2]) };
        let draw = |slice: usize, block: std::ops::Range<usize>| {
            Ok(Stream::new(self.seed, &format!("{slice} {}", block.start)).gaussian((
                block.len(),
                rows,
                tube,
            )))
        };
        Ok(Slicewise::from_fn([rows, shape[1], tube], self.counts.0.max(self.counts.1), 0..shape[1], draw)?)
    }

    pub fn run(
        &self,
        method: usize,
        operator: &Slicewise<'_>,
        truth: &ArrayD<f64>,
        iterations: usize,
    ) -> Result<Trace> {
        let [rows, slices, tube] = truth.shape().try_into()?;
        let seen = if method == LRCCS {
            truth.view().permuted_axes(vec![0, 2, 1]).to_shape(vec![rows * tube, slices, 1])?.into_owned()
        } else {
            truth.clone()
        };
        let solver = match method {
            0 => AltPgdMin::scaled(self.rank).step(PAPER_STEP),
            1 | LRCCS => AltPgdMin::plain(self.rank).step(PAPER_STEP),
            _ => AltPgdMin::scaled(self.rank),
        };
        let (mut solver, measure) = (solver.first_basis(self.start).seed(self.seed), |count| {
            Problem::measure(operator.window(0..count)?, &seen)
        });
        if self.counts.0 != self.counts.1 {
            solver = solver
                .clone()
                .start_from(Driver::new().max_iterations(0).solve(&solver, &measure(self.counts.0)?)?.model);
        }
        let mut trace =
            Trace::of(&fixed(iterations).tolerance(1e-13), &solver, &measure(self.counts.1)?, &seen)?;
        if method == LRCCS {
            let slices_last: Array3<f64> = trace.estimate.into_shape_with_order((rows, tube, slices))?;
            trace.estimate = slices_last.permuted_axes([0, 2, 1]).into_dyn();
        }
        Ok(trace)
    }
}

/// Digits gained in each iteration, over the second half of a run.
fn rate(trace: &Trace) -> f64 {
    let (middle, last) = (trace.errors.len() / 2, trace.errors.len() - 1);
    (trace.errors[middle] / trace.errors[last]).log10() / (last - middle).max(1) as f64
}

fn conditioning(lab: &mut Lab, counts: (usize, usize), start: FirstBasis) -> Result<()> {
    const SHAPE: [usize; 3] = [20, 400, 20];
    const CONDITIONS: [f64; 3] = [1.0, 2.0, 4.0];
    let (trials, iterations) = lab.setting("trials and iterations", (1, 100), (20, 400));
    lab.row("method,condition,iteration,seconds,residual,error");
    let (mut figure, mut traces) = (Figure::new(2, (540, 360)), Vec::new());
    for (method, name) in METHODS.into_iter().enumerate() {
        let mut runs = CONDITIONS.map(|_| Vec::new());
        for seed in 0..trials {
            let setting = Setting { rank: 4, counts, start, seed };
            let operator = setting.operator(&SHAPE, method == LRCCS)?;
            for (condition, runs) in CONDITIONS.into_iter().zip(&mut runs) {
                runs.push(setting.run(
                    method,
                    &operator,
                    &random::tubal(SHAPE, 4, condition, seed)?.to_dense()?,
                    iterations,
                )?);
            }
        }
        let medians = runs.map(Trace::median_of);
        CONDITIONS
            .iter()
            .zip(&medians)
            .for_each(|(condition, trace)| lab.row(trace.rows(&format!("{name},{condition}"))));
        let lines = CONDITIONS
            .iter()
            .zip(&medians)
            .map(|(condition, trace)| trace.by_iteration().label(format!("κ = {condition}")));
        figure = figure.panel(LineChart::new(name, "iteration", "relative error").log_y().lines(lines));
        traces.push(medians);
    }
    let [scaled, plain] = [0, 1].map(|method| traces[method].each_ref().map(rate));
    let measured = |rates: [f64; 3]| {
        format!(
            "digits gained in 100 iterations at κ = 1 / 2 / 4: {}",
            listed(rates.map(|rate| 100.0 * rate), 2)
        )
    };
    lab.claim(
        "the scaled method's rate does not depend on κ",
        measured(scaled),
        scaled.iter().all(|rate| (rate / scaled[0] - 1.0).abs() < 0.2),
    );
    lab.claim(
        "the plain method slows as κ grows",
        measured(plain),
        plain[0] > plain[1] && plain[0] > 2.0 * plain[2],
    );
    let failures = traces[LRCCS].each_ref().map(Trace::last_error);
    lab.claim(
        "LRcCS fails",
        format!("its final errors are {}", listed(failures, 2)),
        failures.iter().all(|&error| error > 0.1),
    );
    lab.note(format!(
        "our default step reaches 1e-10 in {} iterations",
        listed(traces[3].iter().map(|trace| trace.reaching(1e-10).0), 0)
    ));
    lab.figure("", figure);
    Ok(())
}

pub fn figure_1(lab: &mut Lab) -> Result<()> {
    conditioning(lab, (200, 100), FirstBasis::Spectral)
}

pub fn figure_2(lab: &mut Lab) -> Result<()> {
    conditioning(lab, (120, 120), FirstBasis::Random)
}
