//! `retensor decompose`.

use anyhow::Result;

use crate::args::Decompose;
use crate::cluster::Cluster;
use crate::job::{Findings, Job, dense_output};
use crate::reading::question_growth;
use crate::summary::Summary;
use retensor_report::Given;

pub fn run(args: &Decompose, cluster: &Cluster) -> Result<()> {
    let mut job = Job::prepare(&args.job, cluster)?;
    let dataset = tensor_io::read(&args.input, &args.reading.options(None))?;
    question_growth(dataset.shape(), &dataset.metadata)?;
    let (metadata, tensor) = (dataset.metadata.clone(), dataset.into_dense()?);
    job.note_reading(&metadata);
    job.check_output(tensor.iter().copied().filter(|value| !value.is_nan()), tensor.shape(), &metadata)?;
    let truth = job.truth(tensor.shape(), &args.reading.options(None))?;
    let outcome = job.solve(tensor.shape(), &metadata, |options| {
        retensor::decompose(&tensor, &options.non_negative(args.nonneg).sum_to_one(args.sum_to_one))
    })?;

    job.keeping(&outcome, &metadata, || {
        let mut summary = Summary::of_outcome(&outcome, &metadata);
        if let Some(truth) = truth {
            summary.score(&outcome.model, &truth)?;
        } else {
            let peak = tensor.fold(0.0_f64, |peak, value| peak.max(value.abs()));
            let rmse = outcome.residual * tensor_core::linalg::norm(&tensor) / (tensor.len() as f64).sqrt();
            summary.set("relative_error", outcome.residual);
            summary.set("psnr", 20.0 * (peak / rmse).log10());
        }
        let approximation = dense_output(&job, &outcome.model, &metadata)?;
        job.finish(
            &outcome,
            Findings {
                input: &args.input,
                metadata: &metadata,
                summary,
                given: Given::Tensor(&tensor),
                tensor: approximation,
            },
        )
    })
}
