//! Following a run's true error, and summing up several runs.

use std::ops::ControlFlow;

use anyhow::Result;
use ndarray::ArrayD;
use retensor::Factored;
use retensor::solver_core::{Driver, Progress, Record, Solver};
use tensor_core::metrics::relative_error;
use tensor_plot::Line;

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

    pub fn by_iteration(&self) -> Line {
        Line::of_values(self.errors.iter().copied())
    }

    pub fn by_time(&self) -> Line {
        Line::new(self.records.iter().map(|record| record.seconds).zip(self.errors.iter().copied()))
    }

    /// Lines of `label,iteration,seconds,residual,error`.
    pub fn rows(&self, label: &str) -> String {
        let row = |(record, error): (&Record, &f64)| {
            format!("{label},{},{:.6},{:e},{error:e}", record.iteration, record.seconds, record.residual)
        };
        self.records.iter().zip(&self.errors).map(row).collect::<Vec<_>>().join("\n")
    }

    /// The median of several runs at each iteration. A run that has ended keeps its last error.
    pub fn median_of(mut runs: Vec<Self>) -> Self {
        runs.sort_by_key(|run| run.errors.len());
        let errors_at = |at: usize| {
            median(runs.iter().map(|run| run.errors.get(at).copied().unwrap_or_else(|| run.last_error())))
        };
        let errors = (0..runs[runs.len() / 2].errors.len()).map(errors_at).collect();
        Self { errors, ..runs.swap_remove(runs.len() / 2) }
    }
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
