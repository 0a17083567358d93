//! `retensor denoise`.

use anyhow::{Result, ensure};
use retensor_report::Given;

use crate::args::Denoise;
use crate::cluster::Cluster;
use crate::complex::value_shape;
use crate::job::{Findings, Job};
use crate::summary::Summary;

pub fn run(args: &Denoise, cluster: &Cluster) -> Result<()> {
    let shared = args.job_args();
    let mut job = Job::prepare(&shared, cluster)?;
    let dataset = tensor_io::read(&args.input, &args.reading.options(None).complex())?;
    job.note_reading(&dataset.metadata);
    let metadata = dataset.metadata.clone();
    let tensor = dataset.into_dense()?;
    let shape = value_shape(tensor.shape(), &metadata);
    ensure!(
        !metadata.is_complex()
            || matches!(*shape, [rows, columns] | [rows, columns, _] if rows.min(columns) >= 8),
        "the shape is {shape:?}, but complex values are denoised as rows × columns, at least 8 of each, and then perhaps frames or slices"
    );
    let truth = job.truth_like(tensor.shape(), &metadata, args.reading.options(None))?;
    let outcome = job
        .solve(tensor.shape(), &metadata, |options| retensor::denoise(&tensor, &args.scene.apply(options)))?;
    job.keeping(&outcome, &metadata, || {
        let mut summary = Summary::of_outcome(&outcome, &metadata);
        if let Some(truth) = &truth {
            summary.score(&outcome.model, truth)?;
            summary.score_rival("input_psnr", &tensor, truth)?;
        }
        let (given, tensor) = (Given::Noisy(&tensor), job.scene_output(&outcome.model, &metadata)?);
        job.finish(&outcome, Findings { input: &args.input, metadata: &metadata, summary, given, tensor })
    })
}
