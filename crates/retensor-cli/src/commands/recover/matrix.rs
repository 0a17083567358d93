//! Recovery under a dense matrix, whose rows may be split among processes.

use std::ops::Range;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use ndarray::{Array1, ArrayD, ArrayViewD, Axis, CowArray, Ix2, IxDyn, Slice};
use retensor::sensing::{Dense, Slicewise};
use retensor::{Instrument, Options, Outcome};
use tensor_core::memory;
use tensor_io::{MappedArray, Metadata, ReadOptions, Sparse, Values};

use super::{conclude, instrument, read, run_instrument};
use crate::args::Recover;
use crate::cluster::Cluster;
use crate::job::Job;

/// The operator's file.
pub enum Source {
    Dense(Matrix),
    Listed(Sparse),
}

/// A `.npy` is mapped, so that only the part in use is read and none is copied.
pub enum Matrix {
    Mapped(MappedArray),
    Loaded(ArrayD<f64>),
}

impl Source {
    pub fn open(path: &Path, job: &mut Job<'_>) -> Result<Self> {
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("npy")) {
            return Ok(Self::Dense(Matrix::Mapped(MappedArray::open(path)?)));
        }
        let dataset = tensor_io::read(path, &ReadOptions::new())?;
        job.note_reading(&dataset.metadata);
        Ok(match dataset.values {
            // A list that has every entry was always taken as a dense operator.
            Values::Sparse(list)
                if list.shape.iter().try_fold(1_usize, |count, &size| count.checked_mul(size))
                    != Some(list.values.len()) =>
            {
                Self::Listed(list)
            }
            _ => Self::Dense(Matrix::Loaded(dataset.into_dense()?)),
        })
    }
}

impl Matrix {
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

pub fn run(args: &Recover, source: &Matrix, path: &Path, mut job: Job<'_>, cluster: &Cluster) -> Result<()> {
    let (own_operator, own_measurements) =
        (args.operator.as_ref().and_then(|path| cluster.own_file(path)), cluster.own_file(path));
    if own_operator.is_some() != own_measurements.is_some() {
        bail!("either both of --operator and --measurements have {{rank}} in their names, or neither");
    }
    let measurements = read(own_measurements.as_deref().unwrap_or(path), &mut job)?;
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
        job.solve(&shape, &metadata, |options| solve(&args.scene.apply(options)))
    };

    if args.local {
        let in_file = |slice: usize| slice - share.in_whole.start + share.in_file.start;
        let operator = Slicewise::from_fn(
            [shape[0], shape[1], shape[2]],
            per_row,
            share.in_whole.clone(),
            |slice, range| source.matrices(in_file(slice), range),
        )?;
        let problem = cluster.problem(operator, values)?;
        let outcome = solve(&|options| retensor::recover_local(&problem, options))?;
        return conclude(&job, &outcome, (path, &metadata), truth.as_ref(), share.total * per_row, None);
    }
    let rows = source.rows(share.in_file.clone())?;
    let operator = Dense::new(as_matrix(&rows)?, &shape)?;
    let known: Vec<usize> = (0..values.len()).filter(|&row| !values[row].is_nan()).collect();
    let count = cluster.sum_one(known.len() as f64)? as usize;
    let problem = cluster.problem(operator, values.mapv(|value| if value.is_nan() { 0.0 } else { value }))?;
    let outcome = if count == share.total {
        solve(&|options| retensor::recover(&problem, options))?
    } else {
        solve(&|options| retensor::recover(&problem.select(&known)?, options))?
    };
    let shown = || {
        Ok((values.clone().into_dyn(), as_instrument(problem.operator())?.plain_inverse(&values)?, [0, 1]))
    };
    let is_scene = cluster.size() == 1 && outcome.solver == retensor::SolverKind::PlugAndPlay;
    conclude(&job, &outcome, (path, &metadata), truth.as_ref(), count, is_scene.then_some(&shown))
}

pub fn simulate(args: &Recover, source: &Matrix, job: Job<'_>, cluster: &Cluster) -> Result<()> {
    ensure!(!args.local, "--simulate does not go with --local");
    let shape = unknown_shape(instrument::shape(args)?.as_deref(), source.shape())?;
    let rows = source.rows(0..source.shape()[0])?;
    let operator = Dense::new(as_matrix(&rows)?, &shape)?;
    run_instrument(args, &as_instrument(&operator)?, job, cluster)
}

fn as_matrix<'a>(rows: &'a CowArray<'_, f64, IxDyn>) -> Result<CowArray<'a, f64, Ix2>> {
    if !rows.is_standard_layout() {
        memory::check_fits("a copy of the operator in C order", rows.shape())?;
    }
    Ok(rows.to_shape((rows.shape()[0], rows.shape()[1..].iter().product::<usize>()))?)
}

fn as_instrument<'a>(operator: &'a Dense<'_>) -> Result<Instrument<'a>> {
    Ok(Instrument::new(retensor::sensing::as_map(operator)?)?)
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
    if let &[count, _, ..] = operator
        && (measurements.iter().product::<usize>() != count
            || measurements.iter().filter(|&&size| size > 1).count() > 1)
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
    unknown_shape(args.shape.as_deref(), operator)
}

/// The tensor's shape, from the `given` one or from that of the operator's rows.
pub fn unknown_shape(given: Option<&[usize]>, operator: &[usize]) -> Result<Vec<usize>> {
    let Some((&count, rest @ [_, ..])) = operator.split_first() else {
        bail!("the operator has shape {operator:?}, but it needs one row for each measurement")
    };
    match given {
        Some(shape)
            if shape.iter().copied().fold(1, usize::saturating_mul)
                == rest.iter().copied().fold(1, usize::saturating_mul) =>
        {
            Ok(shape.to_vec())
        }
        Some(shape) => bail!("--shape {shape:?} does not match the operator, whose rows have shape {rest:?}"),
        None if rest.len() == 1 => {
            bail!("the operator is a {count} × {} matrix; give the tensor's shape with --shape", rest[0])
        }
        None => Ok(rest.to_vec()),
    }
}
