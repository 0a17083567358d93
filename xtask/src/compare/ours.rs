//! Our side of each row. Like the peers, it starts from arrays in memory, and checks against the truth off the clock.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, bail};
use benches::stotam_setting::{BATCH, STEP};
use ndarray::ArrayD;
use retensor::btd_solvers::{Als, Midas};
use retensor::sensing::{Dense, Problem, Slicewise};
use retensor::solver_core::{Driver, Progress, Solver};
use retensor::tubal_solvers::AltPgdMin;
use retensor::tucker_solvers::StoTam;
use retensor::{Factored, Model, Options, Outcome, Rank, SolverKind, complete, decompose};
use serde_json::{Value, json};
use tensor_core::metrics::relative_error;

use super::{factors, load, save, scaling};

struct Timed {
    model: Model,
    seconds: f64,
    iterations: usize,
    estimated_error: Option<f64>,
}

/// This process's peak resident memory, where the system tells it.
pub fn peak_megabytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    Some(
        status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:"))?
            .split_whitespace()
            .next()?
            .parse::<f64>()
            .ok()?
            / 1e3,
    )
}

fn job(run: impl FnOnce() -> retensor::Result<Outcome>) -> Result<Timed> {
    let began = Instant::now();
    let outcome = run()?;
    Ok(Timed {
        seconds: began.elapsed().as_secs_f64(),
        iterations: outcome.iterations(),
        estimated_error: outcome.estimated_error,
        model: outcome.model,
    })
}

fn until_target<P, M: Factored + Into<Model>>(
    solver: impl Solver<P, Model = M>,
    problem: &P,
    truth: &ArrayD<f64>,
    target: f64,
) -> Result<Timed> {
    let solution = Driver::new().tolerance(0.0).min_improvement(0.0).solve_observed(
        &solver,
        problem,
        |progress: &Progress<'_, M>| {
            Ok(if relative_error(&progress.model()?.to_dense()?, truth)? <= target {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            })
        },
    )?;
    Ok(Timed {
        seconds: solution.seconds(),
        iterations: solution.iterations(),
        estimated_error: None,
        model: solution.model.into(),
    })
}

pub fn work(name: &str, folder: &Path) -> Result<()> {
    if let Some(case) = name.strip_prefix(scaling::PREFIX) {
        return scaling::work(case);
    }
    let task: Value = serde_json::from_str(&std::fs::read_to_string(folder.join("task.json"))?)?;
    if let Some(case) = name.strip_prefix(factors::PREFIX) {
        return factors::work(case, folder, &task);
    }
    let (ranks, target): (Vec<usize>, f64) =
        (serde_json::from_value(task["ranks"].clone())?, serde_json::from_value(task["target"].clone())?);
    let seed = serde_json::from_value(task["seed"].clone())?;
    let is_measured = name.starts_with("StoTAM") || name == "Alt-ScalePGD-Min";
    let began = Instant::now();
    let input = load(folder, if is_measured { "operator" } else { "input" })?;
    let reading = began.elapsed();
    let timed = if is_measured {
        from_measurements(name, input, folder, &ranks, target, seed)?
    } else {
        from_entries(name, input, &ranks, target, seed)?
    };
    let (megabytes, began) = (peak_megabytes(), Instant::now());
    save(folder, "estimate", timed.model.to_dense()?)?;
    let file_seconds = (reading + began.elapsed()).as_secs_f64();
    println!(
        "{}",
        json!({"seconds": timed.seconds, "file_seconds": file_seconds, "iterations": timed.iterations, "megabytes": megabytes, "estimated_error": timed.estimated_error})
    );
    Ok(())
}

fn from_entries(name: &str, input: ArrayD<f64>, ranks: &[usize], target: f64, seed: u64) -> Result<Timed> {
    let rank = if let [single] = *ranks { Rank::Single(single) } else { ranks.into() };
    match name {
        // The residual is a little below the error, so the tolerance has to be too.
        "complete" => job(|| {
            complete(
                &Problem::from_dense(&input)?,
                &Options::new().seed(seed).rank(rank).tolerance(0.7 * target),
            )
        }),
        "complete, no flags" => job(|| complete(&Problem::from_dense(&input)?, &Options::new())),
        "decompose, hosvd" => job(|| decompose(&input, &Options::new().rank(rank).solver(SolverKind::Hosvd))),
        "Midas-LL1" => until_target(Midas::new(ranks).seed(seed), &input, &input, target),
        "non-negative ALS" => {
            until_target(Als::ll1(ranks).non_negative(true).seed(seed), &input, &input, target)
        }
        _ => bail!("there is no contestant `{name}`"),
    }
}

fn from_measurements(
    name: &str,
    operator: ArrayD<f64>,
    folder: &Path,
    ranks: &[usize],
    target: f64,
    seed: u64,
) -> Result<Timed> {
    let (measurements, truth) = (load(folder, "measurements")?.into_flat(), load(folder, "truth")?);
    if name == "Alt-ScalePGD-Min" {
        let problem = Problem::new(Slicewise::new(&operator.into_dimensionality()?)?, measurements)?;
        let solution =
            Driver::new().max_iterations(20).solve(&AltPgdMin::scaled(ranks[0]).step(0.8), &problem)?;
        return Ok(Timed {
            seconds: solution.seconds() - solution.history[0].seconds,
            iterations: solution.iterations(),
            estimated_error: None,
            model: solution.model.into(),
        });
    }
    let problem = Problem::new(
        Dense::new(operator.into_shape_with_order((measurements.len(), truth.len()))?, truth.shape())?,
        measurements,
    )?;
    let solver = StoTam::new(ranks).seed(seed).batch_size(BATCH);
    until_target(
        if name.ends_with("default step") { solver } else { solver.step(STEP) },
        &problem,
        &truth,
        target,
    )
}
