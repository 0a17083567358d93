//! Time and memory as the observed entries grow, and as threads are added.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use anyhow::{Result, bail};
use retensor::sensing::{Entries, Operator, Problem};
use retensor::{Factored, Model, Options, Rank, SolverKind, complete};
use serde_json::json;
use tensor_core::metrics::relative_error;
use tensor_core::random;

use super::ours::peak_megabytes;
use super::{report_of, worker};

pub const PREFIX: &str = "scaling ";

/// A name, the ranks, and the side and the entries of the workload and of one with ten times the entries.
type Case = (&'static str, &'static [usize], [(usize, usize); 2]);

const CASES: [Case; 4] = [
    ("tucker-30", &[15, 18, 20], [(200, 2_400_000), (431, 24_000_000)]),
    ("tucker-2", &[10; 3], [(200, 160_000), (431, 1_600_000)]),
    ("cp-30", &[25], [(200, 2_400_000), (431, 24_000_000)]),
    ("tucker-2000", &[5; 3], [(2000, 4_000_000), (2000, 40_000_000)]),
];

fn number_in(report: &serde_json::Value, key: &str) -> f64 {
    report[key].as_f64().unwrap_or(f64::NAN)
}

pub fn run(folder: &Path, threads: usize, rounds: usize) -> Result<()> {
    println!("scaling: completion to 1e-6 at a given rank");
    for (index, (name, _, sizes)) in CASES.iter().enumerate() {
        let at =
            |size: usize, threads| report_of(worker(&format!("{PREFIX}{index} {size}"), folder)?, threads);
        // One thread and several take turns, and each has its median.
        let mut rounds =
            (0..rounds.max(1)).map(|_| Ok([at(0, 1)?, at(0, threads)?])).collect::<Result<Vec<_>>>()?;
        let mut median = |side: usize| {
            rounds.sort_by(|a, b| number_in(&a[side], "seconds").total_cmp(&number_in(&b[side], "seconds")));
            rounds[rounds.len() / 2][side].clone()
        };
        let runs = [(0, 1, median(0)), (0, threads, median(1)), (1, threads, at(1, threads)?)];
        let number = |run: usize, key: &str| number_in(&runs[run].2, key);
        for (run, (size, threads, _)) in runs.iter().enumerate() {
            let [seconds, per_iteration, megabytes, error] =
                ["seconds", "per_iteration", "megabytes", "error"].map(|key| number(run, key));
            println!(
                "  {name:<12}{:>9} entries, {threads} threads {seconds:>7.3} s {per_iteration:>8.4} s/iteration {megabytes:>6.0} MB   error {error:.1e}",
                sizes[*size].1
            );
        }
        let results = if runs[0].2["digest"] == runs[1].2["digest"] { "identical" } else { "DIFFERENT" };
        let [time, memory] = ["per_iteration", "megabytes"].map(|key| number(2, key) / number(1, key));
        println!(
            "  {threads} threads are {:.2} times faster, with {results} results; ten times the entries cost {time:.1} times the time per iteration and {memory:.1} times the memory\n",
            number(0, "seconds") / number(1, "seconds")
        );
    }
    Ok(())
}

pub fn work(case: &str) -> Result<()> {
    let [index, size] = case.split(' ').map(str::parse).collect::<Result<Vec<usize>, _>>()?[..] else {
        bail!("`{case}` is not a case")
    };
    let (ranks, (side, count)) = (CASES[index].1, CASES[index].2[size]);
    let entries = Entries::random(&[side; 3], count, 0)?;
    let (truth, rank, solver): (Model, _, _) = match *ranks {
        [rank] => (random::cp(&[side; 3], rank, 0)?.into(), Rank::Single(rank), SolverKind::Als),
        _ => (random::tucker(&[side; 3], ranks, 0)?.into(), ranks.into(), SolverKind::Rcg),
    };
    let values = match &truth {
        Model::Cp(model) => entries.apply_cp(model)?,
        other => entries.apply_tucker(&other.clone().try_into()?)?,
    };
    let outcome =
        complete(&Problem::new(entries, values)?, &Options::new().rank(rank).solver(solver).tolerance(7e-7))?;
    let probes = Entries::random(&[side; 3], 20_000, 1)?.coordinates();
    let (estimate, mut digest) = (outcome.model.values_at(&probes)?, DefaultHasher::new());
    estimate.iter().for_each(|value| value.to_bits().hash(&mut digest));
    // Early iterations may be at a lower rank, or may raise it. The last three are plain ones.
    let last = &outcome.history[outcome.history.len().saturating_sub(4)..];
    let per_iteration = (last[last.len() - 1].seconds - last[0].seconds) / (last.len() - 1) as f64;
    let error = relative_error(&estimate, &truth.values_at(&probes)?)?;
    println!(
        "{}",
        json!({"seconds": outcome.seconds, "per_iteration": per_iteration, "megabytes": peak_megabytes(), "error": error, "digest": digest.finish()})
    );
    Ok(())
}
