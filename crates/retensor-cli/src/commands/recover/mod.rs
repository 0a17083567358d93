//! `retensor recover`.

mod fourier;
mod instrument;
mod matrix;

use std::path::Path;

use anyhow::{Result, bail, ensure};
use ndarray::ArrayD;
use retensor::{Instrument, Outcome};
use retensor_report::Given;
use tensor_io::{Dataset, Metadata, ReadOptions, Values};

use self::matrix::Source;
use crate::args::Recover;
use crate::cluster::Cluster;
use crate::job::{Findings, Job};
use crate::summary::Summary;

pub fn run(args: &Recover, cluster: &Cluster) -> Result<()> {
    let mut job = Job::prepare(&args.job, cluster)?;
    let source = match (args.instrument, &args.operator) {
        (Some(kind), _) => {
            return match instrument::camera(kind, args, &mut job)? {
                Some(camera) => run_instrument(args, &camera, job, cluster),
                None => check_alone(cluster).and_then(|()| fourier::run(args, job)),
            };
        }
        (None, Some(path)) => Source::open(cluster.own_file(path).as_ref().unwrap_or(path), &mut job)?,
        (None, None) => bail!("give --operator or --instrument"),
    };
    match (source, &args.measurements) {
        (Source::Listed(list), _) => run_instrument(args, &instrument::of_list(list, args)?, job, cluster),
        (Source::Dense(matrix), Some(path)) => matrix::run(args, &matrix, path, job, cluster),
        (Source::Dense(matrix), None) => matrix::simulate(args, &matrix, job, cluster),
    }
}

fn check_alone(cluster: &Cluster) -> Result<()> {
    ensure!(
        cluster.size() == 1,
        "only a dense --operator with --measurements is split among processes; pass --no-mpi"
    );
    Ok(())
}

fn run_instrument(
    args: &Recover,
    instrument: &Instrument<'_>,
    mut job: Job<'_>,
    cluster: &Cluster,
) -> Result<()> {
    check_alone(cluster)?;
    let (input, measurements, truth) = match (&args.measurements, &args.simulate) {
        (Some(path), _) => (path, read(path, &mut job)?, None),
        (None, Some(path)) => {
            let truth = read(path, &mut job)?;
            (path, instrument.simulate(&truth, args.scene.noise.unwrap_or(0.0), args.job.seed)?, Some(truth))
        }
        (None, None) => bail!("give --measurements or --simulate"),
    };
    let shape = instrument.tensor_shape(measurements.shape())?;
    if let Some(given) = args.shape.as_ref().filter(|given| **given != shape) {
        bail!("--shape is {given:?}, but these measurements are of a tensor of shape {shape:?}");
    }
    let truth = match truth {
        Some(truth) => Some(Dataset::new(Values::Dense(truth), Metadata::default())),
        None => job.truth(&shape, &ReadOptions::new())?,
    };
    let outcome = job.solve(&shape, &Metadata::default(), |options| {
        retensor::reconstruct(instrument, &measurements, &args.scene.apply(options))
    })?;
    let shown = || {
        Ok((
            measurements.clone(),
            instrument.plain_inverse(&measurements)?,
            instrument.picture_modes(shape.len()),
        ))
    };
    conclude(
        &job,
        &outcome,
        (input, &Metadata::default()),
        truth.as_ref(),
        measurements.iter().filter(|value| !value.is_nan()).count(),
        Some(&shown),
    )
}

fn read(path: &Path, job: &mut Job<'_>) -> Result<ArrayD<f64>> {
    let dataset = tensor_io::read(path, &ReadOptions::new())?;
    job.note_reading(&dataset.metadata);
    Ok(dataset.into_dense()?)
}

/// The measurements, their plain inverse and the modes of its pictures.
type Shown = (ArrayD<f64>, ArrayD<f64>, [usize; 2]);

/// `shown` is called only if there is a report or a truth to score against.
fn conclude(
    job: &Job<'_>,
    outcome: &Outcome,
    (input, metadata): (&Path, &Metadata),
    truth: Option<&Dataset>,
    count: usize,
    shown: Option<&dyn Fn() -> Result<Shown>>,
) -> Result<()> {
    job.keeping(outcome, metadata, || {
        let mut summary = Summary::of_outcome(outcome, metadata);
        summary.set("measurements", count);
        truth.iter().try_for_each(|truth| summary.score(&outcome.model, truth))?;
        let shown =
            shown.filter(|_| job.wants_report() || truth.is_some()).map(|shown| shown()).transpose()?;
        if let Some(((_, plain, _), truth)) = shown.as_ref().zip(truth) {
            summary.score_rival("plain_psnr", plain, truth)?;
        }
        let given = shown.as_ref().map_or(Given::Nothing, |(measurements, plain_inverse, picture_modes)| {
            Given::Measurements { measurements, plain_inverse, picture_modes: *picture_modes }
        });
        let tensor = job.scene_output(&outcome.model, metadata)?;
        job.finish(outcome, Findings { input, metadata, summary, given, tensor })
    })
}
