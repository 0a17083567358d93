//! The `retensor` command.
//!
//! ```sh
//! retensor complete readings.csv -o filled.csv --report report.html
//! ```

mod args;
mod cluster;
mod commands;
mod job;
mod progress;
mod report;
mod saving;
mod summary;

use std::process::ExitCode;

use clap::Parser;

use crate::args::{Cli, Command};
use crate::cluster::Cluster;

fn main() -> ExitCode {
    let cluster = match Cluster::join() {
        Ok(cluster) => cluster,
        Err(error) => return fail(&error, cluster::launched_as_leader()),
    };
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(usage) => {
            if cluster.is_leader() {
                usage.print().ok();
            }
            return ExitCode::from(usage.exit_code() as u8);
        }
    };
    match cluster.conclude(run(&cli.command, &cluster)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => fail(&error, cluster.is_leader()),
    }
}

fn run(command: &Command, cluster: &Cluster) -> anyhow::Result<()> {
    match command {
        Command::Complete(args) => commands::complete::run(args, cluster),
        Command::Recover(args) => commands::recover::run(args, cluster),
        _ if cluster.size() > 1 => {
            anyhow::bail!("only `complete` and `recover` run under mpirun; start this command by itself")
        }
        Command::Decompose(args) => commands::decompose::run(args, cluster),
        Command::Predict(args) => commands::files::predict(args),
        Command::Info(args) => commands::info::run(args),
        Command::Convert(args) => commands::files::convert(args),
    }
}

fn fail(error: &anyhow::Error, speaks: bool) -> ExitCode {
    if speaks {
        eprintln!("error: {error:#}");
    }
    ExitCode::FAILURE
}
