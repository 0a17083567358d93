//! From the files to this process's observed entries.

use std::path::Path;

use anyhow::{Result, bail};
use ndarray::{Array1, Array2, ArrayD, Axis};
use retensor::sensing::Entries;
use tensor_io::{Dataset, Metadata, ReadOptions, Sparse, Values};

use crate::args::Complete;
use crate::cluster::Cluster;
use crate::job::Job;
use crate::reading::{mark_missing, read_matching};

/// This process's share of the input, with NaN wherever an entry is missing.
pub(super) fn load(args: &Complete, cluster: &Cluster, job: &mut Job<'_>) -> Result<Dataset> {
    let (options, own_file) = (args.reading.options(args.missing), cluster.own_file(&args.input));
    let mut dataset = match &own_file {
        Some(path) => tensor_io::read(path, &options)?,
        None if cluster.size() > 1 => {
            tensor_io::read(&args.input, &options.clone().share(cluster.rank(), cluster.size()))?
        }
        None => tensor_io::read(&args.input, &options)?,
    };
    job.note_reading(&dataset.metadata);
    mark_missing(&mut dataset, args.missing, cluster)?.into_iter().for_each(|note| job.note(note));
    let bad_bands = dataset.metadata.bad_bands();
    if let (&[_, _, bands], false) = (dataset.shape(), bad_bands.is_empty()) {
        hide(
            &mut dataset,
            &Array1::from_shape_fn(bands, |band| f64::from(!bad_bands.contains(&band))).into_dyn(),
        );
    }
    if let Some(path) = &args.mask {
        let mask = read_mask(
            &cluster.own_file(path).unwrap_or_else(|| path.clone()),
            dataset.shape(),
            args.reading.shape.is_some(),
        )?;
        if cluster.sum_one(f64::from(mask.iter().any(|&kept| is_gap(kept))))? == 0.0 {
            job.note("the mask is nowhere zero, so it marks no entry as missing");
        }
        hide(&mut dataset, &mask);
    }
    if own_file.is_some() {
        join_own_files(dataset, args.reading.shape.is_some(), cluster)
    } else {
        Ok(dataset)
    }
}

fn is_gap(mask: f64) -> bool {
    mask == 0.0 || mask.is_nan()
}

/// The mask, with as many modes as the tensor. It may leave out the last modes, or else the first, and have a size of 1 in any.
fn read_mask(path: &Path, shape: &[usize], is_folded: bool) -> Result<ArrayD<f64>> {
    let options = if is_folded { ReadOptions::new().shape(shape) } else { ReadOptions::new() };
    let mismatch = match read_matching(path, "mask", shape, &options) {
        Ok(mask) => return Ok(mask.into_dense()?),
        Err(mismatch) => mismatch,
    };
    // A list's absent entries would make its shape a guess.
    let Ok(Dataset { values: Values::Dense(mut mask), .. }) = tensor_io::read(path, &ReadOptions::new())
    else {
        return Err(mismatch);
    };
    // A black and white picture is often saved in colour.
    if mask.ndim() == 3
        && shape.get(2) != mask.shape().get(2)
        && mask
            .rows()
            .into_iter()
            .all(|pixel| pixel.len() == 3 && pixel.iter().all(|&value| value == pixel[0]))
    {
        mask = mask.index_axis_move(Axis(2), 0);
    }
    let ones = vec![1; shape.len().saturating_sub(mask.ndim())];
    let fits = |sizes: &Vec<usize>| {
        sizes.len() == shape.len() && sizes.iter().zip(shape).all(|(size, own)| size == own || *size == 1)
    };
    let sizes = [[mask.shape(), &ones].concat(), [&ones, mask.shape()].concat()]
        .into_iter()
        .find(fits)
        .ok_or(mismatch)?;
    Ok(mask.to_shape(sizes)?.into_owned())
}

/// Makes the entries missing where the mask, which must broadcast, is zero.
fn hide(dataset: &mut Dataset, mask: &ArrayD<f64>) {
    let apply = |value: &mut f64, &mask: &f64| *value = if is_gap(mask) { f64::NAN } else { *value };
    match &mut dataset.values {
        Values::Dense(tensor) => tensor.zip_mut_with(mask, apply),
        Values::Sparse(sparse) => {
            for (value, at) in sparse.values.iter_mut().zip(sparse.coordinates.rows()) {
                let own = at
                    .iter()
                    .skip(at.len() - mask.ndim())
                    .zip(mask.shape())
                    .map(|(index, size)| index % size);
                apply(value, &mask[own.collect::<Vec<_>>().as_slice()]);
            }
        }
    }
}

/// Places a process's own file in the whole tensor. Dense files are consecutive blocks of the first
/// mode. Lists hold coordinates of the whole tensor, and a mode counts from 0 if it does in any of them.
fn join_own_files(dataset: Dataset, shape_is_given: bool, cluster: &Cluster) -> Result<Dataset> {
    if dataset.metadata.labels(0).is_some() {
        bail!(
            "tables cannot be split into a file for each process, since their labels would not line up; use one table, or .tns files"
        );
    }
    let shapes = cluster.gather(dataset.shape())?;
    let sparse = match dataset.values {
        Values::Dense(block) => {
            if let Some(odd) =
                shapes.iter().find(|shape| shape.get(1..) != shapes[0].get(1..) || shape.is_empty())
            {
                bail!(
                    "the processes' files have shapes {:?} and {odd:?}, which may differ only in the first mode",
                    shapes[0]
                );
            }
            let (mut shape, offset) = (
                block.shape().to_vec(),
                shapes[..cluster.rank()].iter().map(|shape| shape[0]).sum::<usize>(),
            );
            shape[0] = shapes.iter().map(|shape| shape[0]).sum();
            let (mut coordinates, values) = match block.len() {
                0 => (Array2::zeros((0, shape.len())), ndarray::Array1::zeros(0)),
                _ => Entries::from_dense(&block).map(|(entries, values)| (entries.coordinates(), values))?,
            };
            coordinates.column_mut(0).mapv_inplace(|index| index + offset);
            Sparse::new(&shape, coordinates, values)?
        }
        Values::Sparse(own) => {
            let mut own_bases = dataset.metadata.index_bases().to_vec();
            own_bases.resize(own.shape.len(), 1);
            let bases = cluster.gather(&own_bases)?;
            let shift = |process: usize, mode: usize| {
                bases[process][mode] - bases.iter().map(|bases| bases[mode]).min().unwrap_or(1)
            };
            let size = |mode: usize| {
                (0..cluster.size())
                    .map(|process| {
                        shapes[process][mode] + if shape_is_given { 0 } else { shift(process, mode) }
                    })
                    .max()
                    .unwrap_or(0)
            };
            let shifts: ndarray::Array1<usize> =
                (0..own.shape.len()).map(|mode| shift(cluster.rank(), mode)).collect();
            Sparse::new(
                &(0..own.shape.len()).map(size).collect::<Vec<_>>(),
                own.coordinates + shifts,
                own.values,
            )?
        }
    };
    Ok(Dataset::new(Values::Sparse(sparse), Metadata::default()))
}

/// A single series becomes one column.
pub(super) fn observed(values: Values) -> Result<(Entries, ndarray::Array1<f64>)> {
    let mut sparse = match values {
        Values::Dense(series) if series.ndim() == 1 => {
            return observed(Values::Dense(series.insert_axis(Axis(1))));
        }
        Values::Sparse(mut series) if series.shape.len() == 1 => {
            series.shape.push(1);
            series.coordinates.push_column(ndarray::Array1::zeros(series.values.len()).view())?;
            series
        }
        Values::Dense(tensor) => return Ok(Entries::from_dense(&tensor)?),
        Values::Sparse(sparse) => sparse,
    };
    if sparse.values.iter().any(|value| value.is_nan()) {
        let known: Vec<usize> =
            (0..sparse.values.len()).filter(|&entry| !sparse.values[entry].is_nan()).collect();
        (sparse.coordinates, sparse.values) =
            (sparse.coordinates.select(Axis(0), &known), sparse.values.select(Axis(0), &known));
    }
    Ok(Entries::from_coordinates(&sparse.shape, &sparse.coordinates, &sparse.values)?)
}
