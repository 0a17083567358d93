//! `cargo xtask compare`: the same data and threads for each side, in turn, each in a fresh process.

mod accuracy;
mod factors;
mod files;
mod ours;
mod rows;
mod scaling;
mod scripts;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use ndarray::ArrayD;
pub use ours::work;
use serde_json::Value;
use tensor_core::metrics::relative_error;
use tensor_io::{Output, ReadOptions};

use self::rows::{ROWS, Row};

/// A peer slower than this runs once, whatever the number of rounds.
const SLOW_SECONDS: f64 = 15.0;
const THREAD_LIMITS: [&str; 5] =
    ["RAYON_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"];

#[derive(clap::Args)]
pub struct Args {
    /// One row, or `speed`, `tensorly`, `accuracy`, `instruments`, `mri`, `scaling`, `files` or `list` [default: everything]
    name: Option<String>,
    /// A folder of real tensors; without it, the shipped sample stands in
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Threads for each side
    #[arg(long, default_value_t = 2)]
    threads: usize,
    /// Runs of each side, each with its own seed; the median time counts
    #[arg(long, default_value_t = 5)]
    rounds: usize,
    /// Use slightly different sizes, and ranks that are not multiples of a vector's width
    #[arg(long)]
    neighbours: bool,
    /// Seconds after which a peer is stopped
    #[arg(long, default_value_t = 120.0)]
    time_limit: f64,
    /// With `accuracy`, `instruments` or `mri`, only the cases whose names begin so
    #[arg(long, value_name = "PREFIX", default_value = "")]
    cases: String,
    /// With `files`, another build of the `retensor` command to run beside this one
    #[arg(long, value_name = "PROGRAM")]
    baseline: Option<PathBuf>,
    /// Run only our side
    #[arg(long)]
    no_peers: bool,
}

#[derive(Clone)]
struct Run {
    seconds: f64,
    /// The same with reading the input, and forming and writing the dense result.
    whole_seconds: f64,
    iterations: f64,
    megabytes: f64,
    error: f64,
    estimated_error: Option<f64>,
}

fn load(folder: &Path, name: &str) -> Result<ArrayD<f64>> {
    Ok(tensor_io::read(folder.join(format!("{name}.npy")), &ReadOptions::new())?.into_dense()?)
}

fn save(folder: &Path, name: &str, tensor: ArrayD<f64>) -> Result<()> {
    Ok(Output::create(folder.join(format!("{name}.npy")))?.write(&tensor.into())?.commit()?)
}

/// Installs the pinned peers, and returns their Python.
fn install_peers(home: &Path) -> Result<PathBuf> {
    let python = home.join("venv/bin/python");
    if !python.exists() {
        ensure!(
            Command::new("python3")
                .args(["-m", "venv"])
                .arg(home.join("venv"))
                .status()
                .context("python3 is needed")?
                .success(),
            "the virtual environment could not be made"
        );
    }
    let requirements = crate::workspace().join("benches/peers/requirements.txt");
    ensure!(
        Command::new(&python)
            .args(["-m", "pip", "install", "--quiet", "-r"])
            .arg(requirements)
            .status()?
            .success(),
        "the peers could not be installed"
    );
    Ok(python)
}

/// Runs a worker, and returns the JSON object on its last line.
fn report_of(mut command: Command, threads: usize) -> Result<Value> {
    let output = command.envs(THREAD_LIMITS.map(|name| (name, threads.to_string()))).output()?;
    ensure!(output.status.success(), "{command:?} failed:\n{}", String::from_utf8_lossy(&output.stderr));
    Ok(serde_json::from_str(String::from_utf8_lossy(&output.stdout).lines().last().unwrap_or_default())?)
}

fn worker(name: &str, folder: &Path) -> Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["worker", name]).arg(folder);
    Ok(command)
}

fn peer(python: &Path, name: &str, folder: &Path) -> Command {
    let mut command = Command::new(python);
    command.arg("-B").arg(crate::workspace().join("benches/peers/run.py")).arg(name).arg(folder);
    command
}

/// One run, with its error computed here from the estimate that it leaves.
fn measure(command: Command, row: &Row, folder: &Path, threads: usize) -> Result<Run> {
    let report = report_of(command, if row.per_iteration { 1 } else { threads })?;
    let (mut estimate, mut truth) = (load(folder, "estimate")?, load(folder, "truth")?);
    if row.speedup.is_none() {
        let is_missing = load(folder, "input")?.mapv(|value| f64::from(value.is_nan()));
        (estimate, truth) = (estimate * &is_missing, truth * &is_missing);
    }
    let number = |name: &str| report[name].as_f64().unwrap_or(f64::NAN);
    let seconds = number("seconds") / if row.per_iteration { number("iterations") } else { 1.0 };
    Ok(Run {
        seconds,
        whole_seconds: number("seconds") + number("file_seconds"),
        iterations: number("iterations"),
        megabytes: number("megabytes"),
        error: relative_error(&estimate, &truth)?,
        estimated_error: report["estimated_error"].as_f64(),
    })
}

pub fn run(args: &Args) -> Result<()> {
    let (name, home) = (args.name.as_deref(), crate::workspace().join("target/compare"));
    if name == Some("list") {
        ROWS.iter().for_each(|row| println!("{:<16}{}", row.name, row.about));
        factors::ROWS.iter().for_each(|(name, about)| println!("{name:<16}{about}"));
        println!(
            "{:<16}time and memory as the observed entries grow, and on one thread against two",
            "scaling"
        );
        println!("{:<16}real data with no flags, beside interpolation, a spline and LRTC-TNN", "accuracy");
        println!(
            "{:<16}real scenes through simulated cameras, beside GAP-TV and the inverse transform",
            "instruments"
        );
        println!("{:<16}accelerated MRI, beside BART", "mri");
        println!("{:<16}the command on the three completion rows, from file to file", "files");
        return Ok(());
    }
    let is_chosen = |row: &&Row| {
        name.is_none_or(|name| {
            name == row.name || name == if row.speedup.is_some() { "speed" } else { "tensorly" }
        })
    };
    let chosen: Vec<&Row> = ROWS.iter().filter(is_chosen).collect();
    let on_factors: Vec<_> = factors::ROWS
        .iter()
        .filter(|(own, _)| name.is_none_or(|name| name == *own || name == "speed"))
        .collect();
    let has_rows = !chosen.is_empty() || !on_factors.is_empty();
    ensure!(
        has_rows || matches!(name, Some("scaling" | "accuracy" | "instruments" | "mri" | "files")),
        "there is no such row; see `cargo xtask compare list`"
    );
    std::fs::create_dir_all(&home)?;
    let python = (!args.no_peers && has_rows).then(|| install_peers(&home)).transpose()?;
    for row in chosen {
        compare_row(row, args, &home.join("data"), python.as_deref())?;
    }
    for (name, about) in on_factors {
        println!("{name}: {about}");
        factors::run(name, args, &home.join("data"), python.as_deref())?;
    }
    if name.is_none_or(|name| name == "accuracy") {
        accuracy::run(args, &home)?;
    }
    for table in ["instruments", "mri"].into_iter().filter(|&table| name.is_none_or(|name| name == table)) {
        scripts::run(table, args, &home)?;
    }
    if name.is_none_or(|name| name == "files") {
        files::run(args, &home.join("data"))?;
    }
    if name.is_none_or(|name| name == "scaling") {
        scaling::run(&home, args.threads, args.rounds)?;
    }
    Ok(())
}

fn compare_row(row: &Row, args: &Args, folder: &Path, python: Option<&Path>) -> Result<()> {
    std::fs::create_dir_all(folder)?;
    println!("{}: {}", row.name, row.about);
    let Some((ranks, target)) = (row.prepare)(args, folder)? else { return Ok(()) };
    let peers = if python.is_some() { row.peers } else { &[] };
    let mut runs: Vec<Vec<Run>> = vec![Vec::new(); row.ours.len() + peers.len()];
    for round in 0..if row.speedup.is_some() { args.rounds.max(1) } else { 1 } {
        // A stochastic solver's count of epochs varies widely with its seed, so each round has its own.
        let task = serde_json::json!({"ranks": ranks, "target": target, "time_limit": args.time_limit, "seed": round});
        std::fs::write(folder.join("task.json"), task.to_string())?;
        for (index, runs) in
            runs.iter_mut().enumerate().filter(|(_, runs)| runs.iter().all(|run| run.seconds < SLOW_SECONDS))
        {
            let command = match (row.ours.get(index), python) {
                (None, Some(python)) => peer(python, peers[index - row.ours.len()], folder),
                (ours, _) => worker(ours.unwrap_or(&""), folder)?,
            };
            runs.push(measure(command, row, folder, args.threads)?);
        }
    }
    let mut medians = Vec::new();
    for (name, mut runs) in row.ours.iter().chain(peers).zip(runs) {
        runs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        let run = runs.swap_remove(runs.len() / 2);
        let estimated = run
            .estimated_error
            .filter(|_| row.speedup.is_none())
            .map_or(String::new(), |error| format!(", estimated {error:.3e}"));
        println!(
            "  {name:<34}{:>9.4} s, {:>8.3} s with files {:>6.0} MB {:>5} iterations   error {:.3e}{estimated}",
            run.seconds, run.whole_seconds, run.megabytes, run.iterations, run.error
        );
        medians.push(run);
    }
    judge(row, target, &medians);
    Ok(())
}

fn judge(row: &Row, target: f64, runs: &[Run]) {
    let (ours, peers) = runs.split_at(row.ours.len());
    let verdict = |is_met: bool| if is_met { "met" } else { "NOT MET" };
    let Some(speedups) = row.speedup else {
        return println!(
            "  target error {target} within 30 s: {}\n",
            verdict(ours[0].error <= target && ours[0].seconds <= 30.0)
        );
    };
    // With no target error, the peers' own sets the standard. Where no peer meets it, the first to end counts.
    let allowed = if target > 0.0 {
        target
    } else {
        1.01 * peers.iter().map(|run| run.error).fold(f64::INFINITY, f64::min)
    };
    let fastest = |accurate: bool| {
        peers.iter().filter(|run| (run.error <= allowed) == accurate).map(|run| run.seconds).reduce(f64::min)
    };
    if let Some(seconds) = fastest(true).or(fastest(false)) {
        let note = if fastest(true).is_none() && !row.per_iteration {
            " (no peer reached the target error)"
        } else {
            ""
        };
        for ((name, run), wanted) in row.ours.iter().zip(ours).zip(speedups) {
            let ratio = seconds / run.seconds;
            println!(
                "  {name} is {ratio:.1} times faster{note}; target {wanted}: {}",
                verdict(ratio >= *wanted && (row.per_iteration || run.error <= allowed))
            );
        }
    }
    println!();
}
