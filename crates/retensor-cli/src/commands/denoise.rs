//! `retensor denoise`.

use anyhow::Result;
use retensor_report::Given;

use crate::args::Denoise;
use crate::cluster::Cluster;
use crate::job::{Findings, Job};
use crate::summary::Summary;

pub fn run(args: &Denoise, cluster: &Cluster) -> Result<()> {
    let shared = args.job_args();
    let mut job = Job::prepare(&shared, cluster)?;
    let dataset = tensor_io::read(&args.input, &args.reading.options(None))?;
    job.note_reading(&dataset.metadata);
    let metadata = dataset.metadata.clone();
    let tensor = dataset.into_dense()?;
    let truth = job.truth(tensor.shape(), &args.reading.options(None))?;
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
