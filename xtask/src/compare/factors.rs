//! The rows that are judged on a CP model's factors, and not on a dense estimate.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use ndarray::{Array1, Array2, Axis};
use retensor::btd_solvers::{Als, CpApr};
use retensor::sensing::{Entries, Problem, SparseTensor};
use retensor::solver_core::{Driver, Progress, Solver};
use retensor::{Factored, Options, decompose};
use serde_json::{Value, json};
use tensor_core::Cp;
use tensor_core::linalg::{matmul, norm, qr};
use tensor_core::metrics::{match_terms, relative_error};
use tensor_core::random::Stream;

use super::ours::peak_megabytes;
use super::{Args, SLOW_SECONDS, load, peer, report_of, save, worker};

pub const PREFIX: &str = "factors ";
pub const ROWS: [(&str, &str); 4] = [
    ("dense-cp", "CP of two hyperspectral scenes at ranks 10 and 30, to pygenten's fit"),
    ("sparse-cp", "CP of 2.2 million counts to pygenten's fit, and at ten times as many"),
    ("sparse-poisson", "The same under the Poisson loss, to pyttb's likelihood"),
    ("collinear", "Dense CP with every pair of columns at a cosine of 0.99"),
];
const SHAPE: [usize; 3] = [20_000, 5_000, 50];
const RANK: usize = 10;
const ENTRIES: usize = 2_200_000;
/// Two losses are equal within this share.
const EQUAL: f64 = 1e-4;

/// Events from terms in which the slices' shares follow Zipf's law, each in an order of its own, until so many entries are hit.
fn save_counts(folder: &Path, entries: usize) -> Result<()> {
    let mut stream = Stream::new(0, "counts");
    let mut order = |size: usize| {
        let mut slices: Vec<usize> = (0..size).collect();
        stream.shuffle(&mut slices);
        slices
    };
    let orders: Vec<_> = (0..RANK).map(|_| SHAPE.map(&mut order)).collect();
    let mut counts = std::collections::HashMap::<[usize; 3], f64>::with_capacity(entries);
    while counts.len() < entries {
        let (term, draws) = (&orders[stream.index(RANK)], stream.uniform(3));
        let place =
            [0, 1, 2].map(|mode| term[mode][((SHAPE[mode] + 1) as f64).powf(draws[mode]) as usize - 1]);
        *counts.entry(place).or_default() += 1.0;
    }
    let mut rows: Vec<[f64; 4]> =
        counts.into_iter().map(|([i, j, k], count)| [i as f64, j as f64, k as f64, count]).collect();
    rows.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    save(folder, "input", Array2::from(rows).into_dyn())
}

fn load_counts(folder: &Path) -> Result<(Array2<usize>, Array1<f64>)> {
    let rows: Array2<f64> = load(folder, "input")?.into_dimensionality()?;
    Ok((rows.slice(ndarray::s![.., ..3]).mapv(|index| index as usize), rows.column(3).to_owned()))
}

fn save_collinear(folder: &Path, noise: f64, seed: u64) -> Result<Cp> {
    let mut stream = Stream::new(seed, "collinear");
    let mixing = Array2::<f64>::eye(RANK) * 0.1 + ((0.01 + 0.99 * RANK as f64).sqrt() - 0.1) / RANK as f64;
    let truth = Cp::from_factors(
        (0..3).map(|_| matmul(&qr(&stream.gaussian((100, RANK)))?.0, &mixing)).collect::<Result<_, _>>()?,
    )?;
    let clean = truth.to_dense()?;
    save(folder, "input", stream.gaussian(clean.raw_dim()) * (noise * norm(&clean) / 1e3) + clean)
        .and(Ok(truth))
}

fn load_model(folder: &Path) -> Result<Cp> {
    let factor = |mode| Ok(load(folder, &format!("factor_{mode}"))?.into_dimensionality()?);
    Ok(Cp::from_factors((0..3).map(factor).collect::<Result<_>>()?)?)
}

/// The relative error, or the deviance for each entry, from their definitions.
fn loss(
    model: &Cp,
    (places, counts): &(Array2<usize>, Array1<f64>),
    is_poisson: bool,
) -> retensor::Result<f64> {
    let rates = model.values_at(places)?;
    let mass = model
        .factors()
        .iter()
        .fold(model.weights().clone(), |mass, factor| mass * factor.sum_axis(Axis(0)))
        .sum();
    Ok(match is_poisson {
        true => {
            2.0 * ((counts / rates.mapv(|rate| rate.max(1e-10))).ln().dot(counts) - counts.sum() + mass)
                / counts.len() as f64
        }
        false => (1.0 + (model.term_products().sum() - 2.0 * rates.dot(counts)) / counts.dot(counts)).sqrt(),
    })
}

/// Runs until `loss`, which is off the clock, meets the task's target. Returns the model, the seconds and the iterations.
fn until_target<P>(
    solver: &dyn Solver<P, Model = Cp>,
    problem: &P,
    task: &Value,
    loss: impl Fn(&Cp) -> retensor::Result<f64>,
) -> Result<(Cp, f64, usize)> {
    let target = task["target"].as_f64().unwrap_or(0.0);
    let driver = Driver::new().max_iterations(task["iterations"].as_u64().unwrap_or(1000) as usize);
    let solution = driver.solve_observed(solver, problem, |progress: &Progress<'_, Cp>| {
        let is_there = target > 0.0 && loss(&progress.model()?)? <= target;
        Ok(if is_there { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    Ok((solution.model.clone(), solution.seconds(), solution.iterations()))
}

pub fn work(case: &str, folder: &Path, task: &Value) -> Result<()> {
    let (rank, seed) =
        (task["ranks"][0].as_u64().map_or(RANK, |rank| rank as usize), task["seed"].as_u64().unwrap_or(0));
    let (model, seconds, iterations) = match case {
        "collinear" => {
            let outcome = decompose(&load(folder, "input")?, &Options::new().rank(rank).seed(seed))?;
            (Cp::try_from(outcome.model.clone())?, outcome.seconds, outcome.iterations())
        }
        "dense-cp" => {
            let scene = load(folder, "input")?;
            until_target(&Als::cp(rank).seed(seed), &scene, task, |model| {
                relative_error(&model.to_dense()?, &scene)
            })?
        }
        _ => {
            let (counts, is_poisson) = (load_counts(folder)?, case == "sparse-poisson");
            let began = Instant::now();
            let problem: Problem<Entries> = Problem::from_coordinates(&SHAPE, &counts.0, &counts.1)?;
            let sorting = began.elapsed().as_secs_f64();
            let (als, apr) = (Als::cp(rank).seed(seed), CpApr::new(rank).seed(seed));
            let solver: &dyn Solver<SparseTensor<'_>, Model = Cp> = if is_poisson { &apr } else { &als };
            let (model, seconds, iterations) =
                until_target(solver, &SparseTensor::new(&problem), task, |model| {
                    loss(model, &counts, is_poisson)
                })?;
            (model, sorting + seconds, iterations)
        }
    };
    let (weights, mut factors) = model.into_parts();
    factors[0] *= &weights;
    factors
        .into_iter()
        .enumerate()
        .try_for_each(|(mode, factor)| save(folder, &format!("factor_{mode}"), factor.into_dyn()))?;
    println!("{}", json!({"seconds": seconds, "iterations": iterations, "megabytes": peak_megabytes()}));
    Ok(())
}

/// What a model is judged by. Lower is better.
type Figure = Box<dyn Fn(&Cp) -> Result<f64>>;

struct Bench<'a> {
    name: &'a str,
    rank: usize,
    args: &'a Args,
    folder: &'a Path,
}

impl Bench<'_> {
    /// One run of a peer, or else of ours. Returns its report and its model.
    fn run(&self, rival: Option<(&Path, &str)>, task: Value) -> Result<([f64; 3], Cp)> {
        std::fs::write(self.folder.join("task.json"), task.to_string())?;
        let command = rival.map_or_else(
            || worker(&format!("{PREFIX}{}", self.name), self.folder),
            |(python, name)| Ok(peer(python, name, self.folder)),
        )?;
        let report = report_of(command, self.args.threads)?;
        Ok((
            ["seconds", "iterations", "megabytes"].map(|name| report[name].as_f64().unwrap_or(f64::NAN)),
            load_model(self.folder)?,
        ))
    }

    /// Prints each round, in which we must match the peer's `figure`, and then the median ratio of the times.
    fn compare(
        &self,
        rival: (&Path, &str),
        mut prepare: impl FnMut(u64) -> Result<Figure>,
        within: f64,
    ) -> Result<()> {
        let mut ratios = Vec::new();
        for seed in 0..self.args.rounds.max(1) as u64 {
            let (figure, task) = (
                prepare(seed)?,
                |target: f64| json!({"ranks": [self.rank], "target": target, "time_limit": self.args.time_limit, "seed": seed}),
            );
            let (theirs, model) = self.run(Some(rival), task(0.0))?;
            let wanted = figure(&model)?;
            let (ours, model) = self.run(None, task((1.0 + within) * wanted))?;
            let reached = figure(&model)?;
            for (name, [seconds, iterations, megabytes], figure) in
                [("retensor", ours, reached), (rival.1, theirs, wanted)]
            {
                println!(
                    "  {name:<34}{seconds:>9.4} s {megabytes:>6.0} MB {iterations:>5} iterations   {figure:.5e}"
                );
            }
            ratios.push(if reached <= (1.0 + within) * wanted { theirs[0] / ours[0] } else { 0.0 });
            if theirs[0] > SLOW_SECONDS {
                break;
            }
        }
        ratios.sort_by(f64::total_cmp);
        println!(
            "  {:.1} times faster in the median round, where one that falls short counts as 0; all: {ratios:.1?}\n",
            ratios[ratios.len() / 2]
        );
        Ok(())
    }
}

pub fn run(name: &str, args: &Args, folder: &Path, python: Option<&Path>) -> Result<()> {
    std::fs::create_dir_all(folder)?;
    let (bench, is_poisson) = (Bench { name, rank: RANK, args, folder }, name == "sparse-poisson");
    if let (Some(python), "dense-cp") = (python, name) {
        for (scene, rank) in [("pines", 10), ("pines", 30), ("salinas_a", 10), ("salinas_a", 30)] {
            println!("  {scene} at rank {rank}; the figure is the relative error");
            let Some(scene) = super::rows::find(args, scene)? else { continue };
            save(folder, "input", scene)?;
            let figure = |_| -> Result<Figure> {
                let scene = load(folder, "input")?;
                Ok(Box::new(move |model| Ok(relative_error(&model.to_dense()?, &scene)?)))
            };
            for rival in ["pygenten cp_als, dense", "pygenten cp_als, dense, to 1e-7"] {
                Bench { rank, ..bench }.compare((python, rival), figure, EQUAL)?;
            }
        }
        return Ok(());
    }
    if let (Some(python), "collinear") = (python, name) {
        return [1e-3, 1e-4].into_iter().try_for_each(|noise| {
            println!("  noise {noise:e}; the figure is the mean angle to the true terms");
            bench.compare(
                (python, "pyTensorlab cpd, dense"),
                |seed| {
                    let truth = save_collinear(folder, noise, seed)?;
                    Ok(Box::new(move |model| Ok(match_terms(model.factors(), truth.factors())?.mean_angle())))
                },
                0.01,
            )
        });
    }
    if let Some(python) = python {
        save_counts(folder, ENTRIES)?;
        bench.compare(
            (python, if is_poisson { "pyttb cp_apr" } else { "pygenten cp_als" }),
            |_| {
                let counts = load_counts(folder)?;
                Ok(Box::new(move |model| Ok(loss(model, &counts, is_poisson)?)))
            },
            EQUAL,
        )?;
    }
    for entries in [ENTRIES, 10 * ENTRIES].into_iter().filter(|_| name == "sparse-cp") {
        save_counts(folder, entries)?;
        let [seconds, iterations, megabytes] = bench.run(None, json!({"iterations": 5}))?.0;
        println!(
            "  {entries} entries: {seconds:.2} s and {megabytes:.0} MB for the start and {iterations} iterations"
        );
    }
    Ok(())
}
