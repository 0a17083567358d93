//! The `retensor` command.
//!
//! ```sh
//! retensor complete readings.csv -o filled.csv --report report.html
//! ```

mod args;
mod cluster;
mod commands;
mod complex;
mod gaps;
mod intervals;
mod job;
mod progress;
mod reading;
mod saving;
mod shares;
mod signals;
mod summary;

use std::process::ExitCode;

use clap::Parser;

use crate::args::{Cli, Command, Complete, Recover};
use crate::cluster::Cluster;

fn main() -> ExitCode {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(usage) => {
            usage.print().ok();
            return ExitCode::from(usage.exit_code() as u8);
        }
    };
    // Under a launcher, any other command runs by itself in each process.
    let cluster = match &cli.command {
        Command::Complete(Complete { job, .. }) | Command::Recover(Recover { job, .. }) if !job.no_mpi => {
            Cluster::join()
        }
        Command::Decompose(args) if commands::decompose::is_shared(args) => Cluster::join(),
        _ => Ok(Cluster::alone()),
    };
    match cluster {
        Ok(cluster) => cluster
            .conclude(run(&cli.command, &cluster))
            .map_or_else(|error| fail(&error, cluster.is_leader()), |()| ExitCode::SUCCESS),
        Err(error) => fail(&error, true),
    }
}

fn run(command: &Command, cluster: &Cluster) -> anyhow::Result<()> {
    match command {
        Command::Complete(args) => commands::complete::run(args, cluster),
        Command::Recover(args) => commands::recover::run(args, cluster),
        Command::Decompose(args) => commands::decompose::run(args, cluster),
        Command::Denoise(args) => commands::denoise::run(args, cluster),
        Command::Unmix(args) => commands::unmix::run(args, cluster),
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
