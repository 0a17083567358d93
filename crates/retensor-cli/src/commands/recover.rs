//! `retensor recover`.

use std::ops::Range;
use std::path::Path;

use anyhow::{Result, bail};
use ndarray::{Array1, ArrayD, ArrayViewD, Axis, CowArray, IxDyn, Slice};
use retensor::sensing::{Dense, Slicewise};
use retensor::{Options, Outcome};
use tensor_core::memory;
use tensor_io::{MappedArray, Metadata, ReadOptions};

use crate::args::Recover;
use crate::cluster::Cluster;
use crate::job::{Findings, Job, dense_output};
use crate::summary::Summary;
use retensor_report::Given;

/// The operator's file. A `.npy` is mapped, so that only the part in use is read and none is copied.
enum Source {
    Mapped(MappedArray),
    Loaded(ArrayD<f64>),
}

impl Source {
    fn open(path: &Path, job: &mut Job<'_>) -> Result<Self> {
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("npy")) {
            return Ok(Self::Mapped(MappedArray::open(path)?));
        }
        let dataset = tensor_io::read(path, &ReadOptions::new())?;
        job.note_reading(&dataset.metadata);
        Ok(Self::Loaded(dataset.into_dense()?))
    }

    fn shape(&self) -> &[usize] {
        match self {
            Self::Mapped(array) => array.shape(),
            Self::Loaded(array) => array.shape(),
        }
    }

    fn rows(&self, rows: Range<usize>) -> Result<CowArray<'_, f64, IxDyn>> {
        let part = |whole| ArrayViewD::slice_axis_move(whole, Axis(0), Slice::from(rows.clone())).into();
        Ok(match self {
            Self::Loaded(array) => part(array.view()),
            Self::Mapped(array) => array
                .view()
                .map_or_else(|| array.block(&[], rows.clone()).map(Into::into), |whole| Ok(part(whole)))?,
        })
    }

    fn matrices(&self, slice: usize, range: Range<usize>) -> tensor_core::Result<ndarray::Array3<f64>> {
        let block = match self {
            Self::Mapped(array) => {
                array.block(&[slice], range).map_err(|error| tensor_core::Error::External(error.into()))?
            }
            Self::Loaded(array) => {
                array.index_axis(Axis(0), slice).slice_axis(Axis(0), range.into()).to_owned()
            }
        };
        Ok(block.into_dimensionality()?)
    }
}

/// Which rows of its files this process takes, and where they stand among all the rows.
struct Share {
    in_file: Range<usize>,
    in_whole: Range<usize>,
    total: usize,
}

impl Share {
    fn new(rows: usize, own_files: bool, cluster: &Cluster) -> Result<Self> {
        if !own_files {
            let range = rows * cluster.rank() / cluster.size()..rows * (cluster.rank() + 1) / cluster.size();
            return Ok(Self { in_file: range.clone(), in_whole: range, total: rows });
        }
        let counts = cluster.gather(&[rows])?.concat();
        let first = counts[..cluster.rank()].iter().sum();
        Ok(Self { in_file: 0..rows, in_whole: first..first + rows, total: counts.iter().sum() })
    }
}

pub fn run(args: &Recover, cluster: &Cluster) -> Result<()> {
    let mut job = Job::prepare(&args.job, cluster)?;
    let [own_operator, own_measurements] =
        [&args.operator, &args.measurements].map(|path| cluster.own_file(path));
    if own_operator.is_some() != own_measurements.is_some() {
        bail!("either both of --operator and --measurements have {{rank}} in their names, or neither");
    }
    let source = Source::open(own_operator.as_ref().unwrap_or(&args.operator), &mut job)?;
    let measurements =
        tensor_io::read(own_measurements.as_ref().unwrap_or(&args.measurements), &ReadOptions::new())?;
    job.note_reading(&measurements.metadata);
    let measurements = measurements.into_dense()?;
    let share = Share::new(source.shape().first().copied().unwrap_or(0), own_operator.is_some(), cluster)?;
    let shape = tensor_shape(args, source.shape(), measurements.shape(), share.total)?;
    if let Some(odd) = cluster.gather(&shape)?.into_iter().find(|other| *other != shape) {
        bail!("the processes' operators are for tensors of shapes {shape:?} and {odd:?}");
    }
    let per_row = if args.local { source.shape()[1] } else { 1 };
    let values: Array1<f64> = measurements
        .iter()
        .copied()
        .skip(share.in_file.start * per_row)
        .take(share.in_file.len() * per_row)
        .collect();
    let (metadata, truth) = (Metadata::default(), job.truth(&shape, &ReadOptions::new())?);
    let solve = |solve: &dyn Fn(&Options) -> retensor::Result<Outcome>| {
        job.solve(&shape, &metadata, |options| solve(&options))
    };

    let outcome = if args.local {
        let in_file = |slice: usize| slice - share.in_whole.start + share.in_file.start;
        let operator = Slicewise::from_fn(
            [shape[0], shape[1], shape[2]],
            per_row,
            share.in_whole.clone(),
            |slice, range| source.matrices(in_file(slice), range),
        )?;
        let problem = cluster.problem(operator, values)?;
        solve(&|options| retensor::recover_local(&problem, options))?
    } else {
        let rows = source.rows(share.in_file.clone())?;
        if !rows.is_standard_layout() {
            memory::check_fits("a copy of the operator in C order", rows.shape())?;
        }
        let problem = cluster.problem(
            Dense::new(rows.to_shape((share.in_file.len(), shape.iter().product::<usize>()))?, &shape)?,
            values,
        )?;
        solve(&|options| retensor::recover(&problem, options))?
    };
    job.keeping(&outcome, &metadata, || {
        let mut summary = Summary::of_outcome(&outcome, &metadata);
        summary.set("measurements", share.total * per_row);
        truth.iter().try_for_each(|truth| summary.score(&outcome.model, truth))?;
        let tensor = dense_output(&job, &outcome.model, &metadata)?;
        job.finish(
            &outcome,
            Findings {
                input: &args.measurements,
                metadata: &metadata,
                summary,
                given: Given::Nothing,
                tensor,
            },
        )
    })
}

/// The unknown tensor's shape, once the operator and the measurements are seen to agree.
fn tensor_shape(
    args: &Recover,
    operator: &[usize],
    measurements: &[usize],
    total_rows: usize,
) -> Result<Vec<usize>> {
    if args.local {
        let &[slices, count, rows, tube] = operator else {
            bail!("the operator has shape {operator:?}, but --local needs n2 × m × n1 × n3")
        };
        if measurements != [slices, count] {
            bail!(
                "the measurements have shape {measurements:?}, but this operator gives [{slices}, {count}]"
            );
        }
        return Ok(vec![rows, total_rows, tube]);
    }
    let Some((&count, rest @ [_, ..])) = operator.split_first() else {
        bail!("the operator has shape {operator:?}, but it needs one row for each measurement")
    };
    if measurements.iter().product::<usize>() != count
        || measurements.iter().filter(|&&size| size > 1).count() > 1
    {
        let hint = if operator.len() == 4 && measurements == &operator[..2] {
            "; for slice-wise measurements pass --local"
        } else {
            ""
        };
        bail!(
            "the measurements have shape {measurements:?}, but the operator, of shape {operator:?}, gives a vector of {count}{hint}"
        );
    }
    match &args.shape {
        Some(shape)
            if shape.iter().copied().fold(1, usize::saturating_mul) == rest.iter().product::<usize>() =>
        {
            Ok(shape.clone())
        }
        Some(shape) => bail!("--shape {shape:?} does not match the operator, whose rows have shape {rest:?}"),
        None if rest.len() == 1 => {
            bail!("the operator is a {count} × {} matrix; give the tensor's shape with --shape", rest[0])
        }
        None => Ok(rest.to_vec()),
    }
}
