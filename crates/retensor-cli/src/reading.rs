//! What the commands do alike with the files that they read.

use std::path::Path;

use anyhow::{Context, Result, bail};
use tensor_io::{Dataset, ReadOptions};

use crate::cluster::Cluster;
use crate::summary::warn;

/// Marks the entries that equal `--missing`. Returns a note if no process has any.
pub fn mark_missing(dataset: &mut Dataset, mark: Option<f64>, cluster: &Cluster) -> Result<Option<String>> {
    let Some(mark) = mark.filter(|mark| !mark.is_nan()) else { return Ok(None) };
    let count = cluster.sum_one(dataset.mark_and_count(mark) as f64)?;
    Ok((count == 0.0).then(|| format!("--missing {mark} matches no entry")))
}

/// Reads a second tensor that must have the input's shape.
pub fn read_matching(path: &Path, role: &str, shape: &[usize], options: &ReadOptions) -> Result<Dataset> {
    // A list does not state its shape, and may not reach the last slices.
    let is_list = path.extension().is_some_and(|extension| extension == "tns");
    let options = if is_list { options.clone().shape(shape) } else { options.clone() };
    let dataset = tensor_io::read(path, &options).with_context(|| format!("reading the {role}"))?;
    if dataset.shape() != shape {
        bail!(
            "the {role} {} has shape {:?}, but the tensor has shape {shape:?}",
            path.display(),
            dataset.shape()
        );
    }
    dataset.metadata.notes().iter().for_each(|note| warn(format!("the {role}: {note}")));
    Ok(dataset)
}
