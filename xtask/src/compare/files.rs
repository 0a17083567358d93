//! The `retensor` command itself on the completion rows: its wall time from an input file to a dense output.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};
use retensor::Factored;
use tensor_core::metrics::relative_error;
use tensor_core::random;
use tensor_io::Output;

use super::rows::save_sampled;
use super::{Args, load};

/// The benchmark's cube, and a quarter of its entries with unequal sides.
const SHAPES: [[usize; 3]; 2] = [[200; 3], [160, 125, 100]];
/// The name, the ranks, the share observed and the error to reach.
const WORKLOADS: [(&str, &[usize], f64, f64); 3] = [
    ("tucker-30", &[15, 18, 20], 0.3, 1e-6),
    ("tucker-2", &[10; 3], 0.02, 1e-6),
    ("cp-30", &[25], 0.3, 1e-5),
];

pub fn build_command() -> Result<PathBuf> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--release", "--quiet", "--bin", "retensor"]).current_dir(crate::workspace());
    ensure!(cargo.status()?.success(), "the command could not be built");
    Ok(std::env::current_exe()?.with_file_name("retensor"))
}

/// Each program's median seconds and largest error, from rounds in which they take turns.
fn time(programs: &[PathBuf], flags: &str, args: &Args, folder: &Path) -> Result<Vec<(f64, f64)>> {
    let (truth, mut runs) = (load(folder, "truth")?, vec![(Vec::new(), 0.0_f64); programs.len()]);
    for seed in 0..args.rounds.max(1) {
        for (program, (seconds, error)) in programs.iter().zip(&mut runs) {
            std::fs::remove_file(folder.join("estimate.npy")).ok();
            let flags = format!("complete {flags} -o estimate.npy --seed {seed} --threads {}", args.threads);
            let began = Instant::now();
            let output = Command::new(program).args(flags.split(' ')).current_dir(folder).output()?;
            seconds.push(began.elapsed().as_secs_f64());
            ensure!(output.status.success(), "{flags} failed:\n{}", String::from_utf8_lossy(&output.stderr));
            *error = error.max(relative_error(&load(folder, "estimate")?, &truth)?);
        }
    }
    let median = |(mut seconds, error): (Vec<f64>, f64)| {
        seconds.sort_by(f64::total_cmp);
        (seconds[seconds.len() / 2], error)
    };
    Ok(runs.into_iter().map(median).collect())
}

pub fn run(args: &Args, folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder)?;
    let mut programs = vec![build_command()?];
    programs.extend(args.baseline.as_ref().map(std::path::absolute).transpose()?);
    println!(
        "files: the command from file to file, with only --model and --rank, and told its solver and tolerance"
    );
    for ((name, ranks, share, target), shape) in
        WORKLOADS.into_iter().flat_map(|row| SHAPES.map(|shape| (row, shape)))
    {
        let (truth, model, solver) = match ranks {
            &[rank] => (random::cp(&shape, rank, 0)?.to_dense()?, "cp", "als"),
            ranks => (random::tucker(&shape, ranks, 0)?.to_dense()?, "tucker", "rcg"),
        };
        save_sampled(folder, truth, share)?;
        Output::create(folder.join("input.tns"))?.write(&load(folder, "input")?.into())?.commit()?;
        let rank = ranks.iter().map(usize::to_string).collect::<Vec<_>>().join(",");
        let told = format!(" --solver {solver} --tol {}", 0.7 * target);
        for (input, more) in
            [("input.npy", ""), ("input.npy", &told), ("input.tns", ""), ("input.tns", &told)]
        {
            let runs =
                time(&programs, &format!("{input} --model {model} --rank {rank}{more}"), args, folder)?;
            let ((seconds, error), flags) = (runs[0], if more.is_empty() { "rank" } else { "told" });
            let beside = runs.get(1).map_or(String::new(), |(other, error)| {
                format!("   baseline {other:.3} s, error {error:.0e}: {:.2} times", other / seconds)
            });
            println!("  {name:<10}{shape:?} {input} {flags} {seconds:>7.3} s, error {error:.0e}{beside}");
        }
    }
    println!();
    Ok(())
}
