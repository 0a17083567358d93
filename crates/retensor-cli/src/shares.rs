//! One process's share of an input's entries.

use std::path::Path;

use anyhow::{Result, bail};
use ndarray::{Array2, Axis};
use retensor::sensing::Entries;
use tensor_io::{Dataset, Metadata, ReadOptions, Sparse, Values};

use crate::cluster::Cluster;

/// The process's own file if the name has `{rank}` in it, and else its part of the one file.
pub fn read_share(input: &Path, options: &ReadOptions, cluster: &Cluster) -> Result<Dataset> {
    Ok(match cluster.own_file(input) {
        Some(path) => tensor_io::read(path, options)?,
        None if cluster.size() > 1 => {
            tensor_io::read(input, &options.clone().share(cluster.rank(), cluster.size()))?
        }
        None => tensor_io::read(input, options)?,
    })
}

/// Places a process's own file in the whole tensor. Dense files are consecutive blocks of the first
/// mode. Lists hold coordinates of the whole tensor, and a mode counts from 0 if it does in any of them.
pub fn join_own_files(dataset: Dataset, shape_is_given: bool, cluster: &Cluster) -> Result<Dataset> {
    if dataset.metadata.labels(0).is_some() {
        bail!(
            "tables cannot be split into a file for each process, since their labels would not line up; use one table, or .tns files"
        );
    }
    if matches!(&dataset.values, Values::Sparse(matrix) if matrix.unlisted_are_zero) {
        bail!("sparse matrices cannot be split into a file for each process; use one matrix, or .tns files");
    }
    let shapes = cluster.gather(dataset.shape())?;
    let metadata = match dataset.metadata.is_complex() {
        true => dataset.metadata.clone(),
        false => Metadata::default(),
    };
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
    Ok(Dataset::new(Values::Sparse(sparse), metadata))
}

/// A single series becomes one column.
pub fn observed(values: Values) -> Result<(Entries, ndarray::Array1<f64>)> {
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
