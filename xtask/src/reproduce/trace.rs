//! Following a run's true error, and summing up several runs.

use std::ops::ControlFlow;

use anyhow::Result;
use ndarray::ArrayD;
use retensor::Factored;
use retensor::solver_core::{Driver, Progress, Record, Solver};
use tensor_core::metrics::relative_error;
use tensor_plot::Line;

use super::rules::{Curve, error_at};

/// Errors below this are drawn at it.
pub const FLOOR: f64 = 1e-16;

pub struct Trace {
    pub records: Vec<Record>,
    pub errors: Vec<f64>,
    pub estimate: ArrayD<f64>,
}

/// A driver that runs for so many iterations, unless the residual reaches rounding error.
pub fn fixed(iterations: usize) -> Driver {
    Driver::new().tolerance(1e-14).min_improvement(0.0).max_iterations(iterations)
}

impl Trace {
    /// A run that diverges is a finding, so it gives the trace up to there.
    pub fn of<P: ?Sized, M: Factored>(
        driver: &Driver,
        solver: &(impl Solver<P, Model = M> + ?Sized),
        problem: &P,
        truth: &ArrayD<f64>,
    ) -> Result<Self> {
        let mut trace = Self { records: Vec::new(), errors: Vec::new(), estimate: truth.clone() };
        let result = driver.solve_observed(solver, problem, |progress: &Progress<'_, M>| {
            trace.estimate = progress.model()?.to_dense()?;
            trace.errors.push(relative_error(&trace.estimate, truth)?.max(FLOOR));
            trace.records.push(progress.record());
            Ok(ControlFlow::Continue(()))
        });
        match result {
            Ok(_) | Err(retensor::Error::Diverged { .. }) => Ok(trace),
            Err(error) => Err(error.into()),
        }
    }

    pub fn last_error(&self) -> f64 {
        self.errors.last().copied().unwrap_or(f64::NAN)
    }

    /// The iterations and the seconds to reach an error, both infinite if it never was.
    pub fn reaching(&self, target: f64) -> (f64, f64) {
        self.errors
            .iter()
            .position(|&error| error <= target)
            .map_or((f64::INFINITY, f64::INFINITY), |at| (at as f64, self.records[at].seconds))
    }

    pub fn over_iterations(&self) -> Curve {
        self.records.iter().map(|record| record.iteration as f64).zip(self.errors.iter().copied()).collect()
    }

    pub fn over_time(&self) -> Curve {
        self.records.iter().map(|record| record.seconds).zip(self.errors.iter().copied()).collect()
    }

    pub fn seconds(&self) -> f64 {
        self.records.last().map_or(0.0, |record| record.seconds)
    }

    /// Lines of `label,iteration,seconds,residual,error`.
    pub fn rows(&self, label: &str) -> String {
        let row = |(record, error): (&Record, &f64)| {
            format!("{label},{},{:.6},{:e},{error:e}", record.iteration, record.seconds, record.residual)
        };
        self.records.iter().zip(&self.errors).map(row).collect::<Vec<_>>().join("\n")
    }
}

/// The median of several runs, up to where half of them have ended.
pub fn median_line(curves: &[Curve]) -> Line {
    let end = median(curves.iter().filter_map(|curve| Some(curve.last()?.0)));
    let mut times: Vec<f64> =
        curves.iter().flatten().map(|point| point.0).filter(|&time| time <= end).collect();
    times.sort_by(f64::total_cmp);
    times.dedup();
    let shown = times.iter().step_by(times.len() / 500 + 1);
    Line::new(shown.map(|&time| (time, median(curves.iter().map(|curve| error_at(curve, time))))))
}

/// Runs `work` on one thread. Methods that are compared in time get the same, whatever they could use.
pub fn on_one_thread<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    rayon::ThreadPoolBuilder::new().num_threads(1).build()?.install(work)
}

/// One figure of each trial.
pub fn each<T, F>(trials: &[T], figure: impl Fn(&T) -> F) -> Vec<F> {
    trials.iter().map(figure).collect()
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).map_or(f64::NAN, |upper| upper.midpoint(values[(values.len() - 1) / 2]))
}

/// The values with so many decimals, between slashes.
pub fn listed(values: impl IntoIterator<Item = f64>, decimals: usize) -> String {
    values
        .into_iter()
        .map(|value| if value.is_finite() { format!("{value:.decimals$}") } else { "never".to_owned() })
        .collect::<Vec<_>>()
        .join(" / ")
}
