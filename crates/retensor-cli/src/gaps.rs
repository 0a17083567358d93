//! Marking the entries that the user, or the file, says are missing.

use std::path::Path;

use anyhow::Result;
use ndarray::{Array1, ArrayD, Axis};
use tensor_io::{Dataset, ReadOptions, Values};

use crate::cluster::Cluster;
use crate::complex::value_shape;
use crate::reading::{mark_missing, read_matching};

/// Puts NaN at `--missing`, in bad bands and where `--mask` is zero. Returns what there is to say of those.
pub fn mark(
    dataset: &mut Dataset,
    missing: Option<f64>,
    mask: Option<&Path>,
    is_folded: bool,
    cluster: &Cluster,
) -> Result<Vec<String>> {
    let mut notes = Vec::from_iter(mark_missing(dataset, missing, cluster)?);
    if matches!(&dataset.values, Values::Sparse(matrix) if matrix.unlisted_are_zero) {
        anyhow::ensure!(
            mask.is_some(),
            "the entries that a sparse matrix leaves out are zeros, so none is missing; if they are the gaps, pass --missing 0"
        );
        dataset.values = Values::Dense(dataset.clone().into_dense()?);
    }
    let bad_bands = dataset.metadata.bad_bands();
    if let (&[_, _, bands], false) = (dataset.shape(), bad_bands.is_empty()) {
        hide(dataset, &Array1::from_shape_fn(bands, |band| f64::from(!bad_bands.contains(&band))).into_dyn());
    }
    if let Some(path) = mask {
        let shape = value_shape(dataset.shape(), &dataset.metadata);
        let mut mask = read_mask(cluster.own_file(path).as_deref().unwrap_or(path), shape, is_folded)?;
        if dataset.metadata.is_complex() {
            mask.insert_axis_inplace(Axis(shape.len()));
        }
        if cluster.sum_one(f64::from(mask.iter().any(|&kept| is_gap(kept))))? == 0.0 {
            notes.push("the mask is nowhere zero, so it marks no entry as missing".to_owned());
        }
        hide(dataset, &mask);
    }
    Ok(notes)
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
