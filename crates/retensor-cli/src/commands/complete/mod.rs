//! `retensor complete`.

mod fill;
mod trust;

use anyhow::Result;
use ndarray::ArrayD;
use retensor::sensing::{Entries, Problem};
use retensor::{Factored, Loss, Options, Warning};
use tensor_core::Field;
use tensor_io::{Dataset, MappedArray, Metadata, Values};

use self::fill::fill;
use self::trust::TrustFiles;
use crate::args::Complete;
use crate::cluster::Cluster;
use crate::complex::{self, value_shape};
use crate::job::{Findings, Job};
use crate::shares::{join_own_files, observed, read_share};
use crate::summary::Summary;
use retensor_report::Given;

pub fn run(args: &Complete, cluster: &Cluster) -> Result<()> {
    let mut job =
        Job::prepare_with(&args.job, cluster, &[&args.ends.lower, &args.ends.upper, &args.outliers])?;
    let files = TrustFiles::create(args, cluster)?;
    let (shape, metadata, (entries, values)) =
        match mapped(args, cluster).as_ref().and_then(MappedArray::view) {
            Some(tensor) => (tensor.shape().to_vec(), Metadata::default(), Entries::from_dense(&tensor)?),
            None => {
                let dataset = load(args, cluster, &mut job)?;
                (dataset.shape().to_vec(), dataset.metadata, observed(dataset.values)?)
            }
        };
    let senseless = [
        ("--nonneg", args.nonneg),
        ("--loss poisson", args.loss == Loss::Poisson),
        ("--level", args.level.is_some()),
        ("--lower", args.ends.lower.is_some()),
        ("--upper", args.ends.upper.is_some()),
    ];
    complex::refuse(&metadata, &senseless)?;
    let parts = 1 + usize::from(metadata.is_complex());
    let known = cluster.problem(entries, values)?;
    let left_out = places_to_leave(args, &metadata, &known, &mut job);
    job.left_out = left_out.cloned();
    let (problem, hidden) = match args.hide {
        Some(share) => {
            let modes = value_shape(known.shape(), &metadata).len();
            known.hide(share, args.job.seed, modes).map(|(kept, hidden)| (kept, Some(hidden)))?
        }
        None => (known, None),
    };
    job.check_output(problem.measurements().iter().copied(), &shape, &metadata)?;
    files.check(&problem, &shape, &metadata)?;
    for doubt in retensor::doubts(&problem)? {
        let is_whole = matches!(doubt, Warning::NothingMissing { .. });
        job.note(match doubt {
            Warning::NothingMissing { likely_mark: Some(mark), .. }
            | Warning::MarkTakenAsData { mark, .. } => format!("{doubt}: pass --missing={mark:?}"),
            Warning::NothingMissing { .. } => format!("{doubt}; mark the gaps with --missing or --mask"),
            _ => doubt.to_string(),
        });
        if is_whole && job.needs_no_model() && !files.wants_any() {
            let zeros = || Ok(ArrayD::zeros(shape.as_slice()));
            let tensor =
                job.wants_tensor().then(|| fill(&problem, &shape, zeros, &metadata, cluster)).transpose()?;
            return job.write_tensor(tensor.flatten().as_ref());
        }
    }
    let truth = job.truth_like(&shape, &metadata, args.reading.options(None))?;
    let mut outcome = job.solve(&shape, &metadata, |options| {
        let options = left_out.cloned().into_iter().fold(options, Options::leave_out);
        let options = files.level().into_iter().filter(|_| parts == 1).fold(options, Options::intervals);
        retensor::complete(
            &problem,
            &options.loss(args.loss).non_negative(args.nonneg).robust(!args.no_robust),
        )
    })?;
    if shape.len() == 1 {
        outcome.model = Field::reshaped(&outcome.model, &shape)?.into();
    }

    job.keeping(&outcome, &metadata, || {
        let mut summary = Summary::of_outcome(&outcome, &metadata);
        summary.set("observed", problem.measurement_count() / parts);
        if let Some(hidden) = &hidden {
            summary.set("hidden", hidden.measurement_count() / parts);
            summary.set("relative_error", retensor::score(hidden, &outcome.model)?);
        }
        let dense_truth = args.job.truth.is_some()
            && cluster.sum_one(f64::from(matches!(truth, Some(Dataset { values: Values::Dense(_), .. }))))?
                > 0.0;
        let mut filled = if job.wants_tensor() || dense_truth || files.wants_ends() {
            tensor_core::memory::release_free();
            fill(&problem, &shape, || outcome.model.to_dense(), &metadata, cluster)?
        } else {
            None
        };
        filled.iter_mut().zip(left_out).for_each(|(filled, places)| leave_missing(filled, places));
        filled
            .iter_mut()
            .try_for_each(|filled| files.write_ends(&outcome, filled, job.writes_long_table(&metadata)))?;
        if outcome.accuracy.is_some() {
            summary.set("outliers", cluster.sum_one(outcome.outliers.len() as f64)? as usize);
        }
        files.write_outliers(&outcome, &problem, &shape, &metadata)?;
        if let Some(mut truth) = truth {
            // The entries that were given say nothing of how well the others were filled.
            if let (Values::Dense(truth), Some(Dataset { filled: Some(filled), .. })) =
                (&mut truth.values, &filled)
                && filled.iter().any(|&filled| filled)
            {
                truth.zip_mut_with(filled, |value, &filled| *value = if filled { *value } else { f64::NAN });
            }
            summary.score(&outcome.model, &truth)?;
        }
        job.finish(
            &outcome,
            Findings {
                input: &args.input,
                metadata: &metadata,
                summary,
                given: Given::Entries(&problem),
                tensor: filled,
            },
        )
    })
}

/// A `.npy` file in which nothing is to be marked, so that its entries can be gathered without a copy of the tensor.
fn mapped(args: &Complete, cluster: &Cluster) -> Option<MappedArray> {
    let is_as_it_is = args.missing.is_none() && args.mask.is_none() && args.reading.shape.is_none();
    let is_whole = cluster.size() == 1 && cluster.own_file(&args.input).is_none();
    (is_as_it_is && is_whole && args.input.is_file() && args.input.extension()? == "npy")
        .then(|| MappedArray::open(&args.input).ok())?
        .filter(|array| array.shape().len() > 1 && !array.shape().contains(&0))
}

/// This process's share of the input, with NaN wherever an entry is missing.
fn load(args: &Complete, cluster: &Cluster, job: &mut Job<'_>) -> Result<Dataset> {
    let (mut dataset, has_shape) = (
        read_share(&args.input, &args.reading.options(args.missing).complex(), cluster)?,
        args.reading.shape.is_some(),
    );
    job.note_reading(&dataset.metadata);
    let notes = crate::gaps::mark(&mut dataset, args.missing, args.mask.as_deref(), has_shape, cluster)?;
    notes.into_iter().for_each(|note| job.note(note));
    if cluster.own_file(&args.input).is_some() {
        join_own_files(dataset, has_shape, cluster)
    } else {
        Ok(dataset)
    }
}

/// The places that the file never observes, unless they are asked for or are the only gaps.
fn places_to_leave<'a>(
    args: &Complete,
    metadata: &'a Metadata,
    known: &Problem<Entries>,
    job: &mut Job<'_>,
) -> Option<&'a ArrayD<bool>> {
    let places = metadata.unobserved_places().filter(|_| !args.fill_unobserved)?;
    let (count, total) = (
        places.iter().filter(|&&is_unobserved| is_unobserved).count(),
        known.shape().iter().product::<usize>(),
    );
    if known.measurement_count() + count * (total / places.len()) == total && args.hide.is_none() {
        job.note(format!("the only gaps are {count} places that are never observed, so they are filled"));
        return None;
    }
    job.note(format!("{count} places are never observed, and stay missing; --fill-unobserved fills them"));
    Some(places)
}

fn leave_missing(dataset: &mut Dataset, places: &ArrayD<bool>) {
    if let Dataset { values: Values::Dense(tensor), filled: Some(filled), .. } = dataset {
        tensor.zip_mut_with(places, |value, &is_left| *value = if is_left { f64::NAN } else { *value });
        filled.zip_mut_with(places, |is_filled, &is_left| *is_filled &= !is_left);
    }
}
