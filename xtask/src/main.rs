//! The project's own tasks: `cargo xtask --help`.

mod compare;
mod reproduce;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use clap::Parser;

/// Tasks for working on retensor.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Reproduce a figure or table of the papers, into target/reproduce
    Reproduce {
        /// An experiment such as fig1, a paper such as midas, `all`, or `list`
        id: String,
        /// Use the paper's sizes and numbers of trials; this can take hours
        #[arg(long)]
        full: bool,
        /// A folder of real tensors; without it, the shipped sample stands in
        #[arg(long, value_name = "DIR")]
        data: Option<PathBuf>,
    },
    /// Run the property-based tests of the algebra, the operators and the geometry
    Identities {
        /// Random cases for each property
        #[arg(long, default_value_t = 1000)]
        cases: u32,
    },
    /// Compare speed and accuracy with TensorLy, pyTensorlab and pyttb; needs python3
    Compare(compare::Args),
    /// One timed run of ours, in a process of its own
    #[command(hide = true)]
    Worker { row: String, folder: PathBuf },
}

fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap_or(Path::new("."))
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Reproduce { id, full, data } => reproduce::run(&id, full, data),
        Task::Identities { cases } => {
            let mut cargo = Command::new(env!("CARGO"));
            cargo.current_dir(workspace()).env("PROPTEST_CASES", cases.to_string()).args([
                "test",
                "--release",
                "--quiet",
                "--lib",
                "--tests",
                "identities::",
            ]);
            ensure!(cargo.status()?.success(), "an identity does not hold");
            Ok(())
        }
        Task::Compare(args) => compare::run(&args),
        Task::Worker { row, folder } => compare::work(&row, &folder),
    }
}
