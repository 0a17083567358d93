//! `retensor decompose`.

use anyhow::{Result, ensure};
use ndarray::ArrayD;
use retensor::Loss;
use retensor::sensing::{Entries, Problem};
use retensor_report::Given;
use tensor_io::{Dataset, Values};

use crate::args::Decompose;
use crate::cluster::Cluster;
use crate::complex;
use crate::job::{Findings, Job, dense_output};
use crate::shares::{join_own_files, observed, read_share};
use crate::summary::Summary;

enum Tensor {
    Dense(ArrayD<f64>),
    NonZeros(Problem<Entries>),
}

/// Whether the processes of a launcher share the job. Only a coordinate list is split; with other files each runs by itself.
pub fn is_shared(args: &Decompose) -> bool {
    !args.job.no_mpi
        && Cluster::CAN_JOIN
        && args.input.to_string_lossy().to_lowercase().trim_end_matches(".gz").ends_with(".tns")
}

pub fn run(args: &Decompose, cluster: &Cluster) -> Result<()> {
    if !cluster.has_one_command_line()? {
        return run(args, &Cluster::alone());
    }
    let mut job = Job::prepare(&args.job, cluster)?;
    let mut dataset = read_share(&args.input, &args.reading.options(None).complex(), cluster)?;
    job.note_reading(&dataset.metadata);
    complex::refuse(
        &dataset.metadata,
        &[
            ("--nonneg", args.nonneg),
            ("--sum-to-one", args.sum_to_one),
            ("--loss poisson", args.loss == Loss::Poisson),
        ],
    )?;
    if cluster.own_file(&args.input).is_some() {
        dataset = join_own_files(dataset, args.reading.shape.is_some(), cluster)?;
    }
    let (shape, metadata) = (dataset.shape().to_vec(), dataset.metadata.clone());
    let cells: f64 = shape.iter().map(|&size| size as f64).product();
    let tensor = held(dataset, cells, args, cluster, &mut job)?;
    let (values, given) = match &tensor {
        Tensor::Dense(tensor) => (tensor.view(), Given::Tensor(tensor)),
        Tensor::NonZeros(entries) => (entries.measurements().view().into_dyn(), Given::NonZeros(entries)),
    };
    job.check_output(values.iter().copied().filter(|value| !value.is_nan()), &shape, &metadata)?;
    let truth = job.truth_like(&shape, &metadata, args.reading.options(None))?;
    let outcome = job.solve(&shape, &metadata, |options| {
        let options = options.loss(args.loss).non_negative(args.nonneg).sum_to_one(args.sum_to_one);
        let options = args.starts.into_iter().fold(options, |options, starts| options.starts(starts.get()));
        match &tensor {
            Tensor::Dense(tensor) => retensor::decompose(tensor, &options),
            Tensor::NonZeros(entries) => retensor::decompose_sparse(entries, &options),
        }
    })?;

    job.keeping(&outcome, &metadata, || {
        let mut summary = Summary::of_outcome(&outcome, &metadata);
        if let Some(truth) = truth {
            summary.score(&outcome.model, &truth)?;
        } else {
            summary.set("relative_error", outcome.residual);
            if let (Tensor::Dense(tensor), true) = (&tensor, metadata.is_complex()) {
                summary
                    .score(&outcome.model, &Dataset::new(Values::Dense(tensor.clone()), metadata.clone()))?;
            } else if let Tensor::Dense(tensor) = &tensor {
                let peak = tensor.fold(0.0_f64, |peak, value| peak.max(value.abs()));
                summary.set(
                    "psnr",
                    20.0 * (peak * cells.sqrt() / (outcome.residual * tensor_core::linalg::norm(tensor)))
                        .log10(),
                );
            }
        }
        let tensor = dense_output(&job, &outcome.model, &metadata)?;
        job.finish(&outcome, Findings { input: &args.input, metadata: &metadata, summary, given, tensor })
    })
}

/// A list stays one, unless it has every entry.
fn held(
    dataset: Dataset,
    cells: f64,
    args: &Decompose,
    cluster: &Cluster,
    job: &mut Job<'_>,
) -> Result<Tensor> {
    let Values::Sparse(list) = &dataset.values else { return Ok(Tensor::Dense(dataset.into_dense()?)) };
    if cluster.sum_one(list.values.len() as f64)? == cells || list.shape.len() < 2 {
        if cluster.size() == 1 {
            return Ok(Tensor::Dense(dataset.into_dense()?));
        }
        if cluster.own_file(&args.input).is_none() {
            return Ok(Tensor::Dense(
                tensor_io::read(&args.input, &args.reading.options(None))?.into_dense()?,
            ));
        }
    }
    let gaps = cluster.sum_one(list.values.iter().filter(|value| value.is_nan()).count() as f64)?;
    ensure!(
        gaps == 0.0,
        "{gaps} of the listed entries have no value; use `retensor complete` to fill them, or remove them if they are zeros"
    );
    if dataset.metadata.layout().is_some() {
        job.note("rows that the table lacks count as zeros; if they are unknown, use `retensor complete`");
    }
    let (entries, values) = observed(dataset.values)?;
    Ok(Tensor::NonZeros(cluster.problem(entries, values)?))
}
