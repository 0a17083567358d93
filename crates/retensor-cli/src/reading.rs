//! What the commands do alike with the files that they read.

use std::path::Path;

use anyhow::{Context, Result, bail};
use tensor_io::{Dataset, Layout, Metadata, ReadOptions};

use crate::cluster::Cluster;
use crate::complex::{value_shape, with_parts};
use crate::summary::warn;

/// A doubtful table is not made dense beyond this many entries, which are 160 MB in double precision.
const MAX_DOUBTFUL_ENTRIES: f64 = 2e7;

/// Questions a dense tensor that is thousands of times the size of its table: with a note, or if it is large, a refusal.
pub fn question_growth(shape: &[usize], metadata: &Metadata) -> Result<Option<String>> {
    let Some(growth) = metadata.doubtful_growth() else { return Ok(None) };
    let keys: Vec<&str> = (0..).map_while(|mode| Some(metadata.labels(mode)?.0)).collect();
    let doubt = format!(
        "with the keys {}, the table is a tensor of shape {shape:?}, which has {growth:.0} entries for each row. \
         If some of those columns hold readings, pass --layout wide; if they are keys, pass --layout long",
        keys.join(", ")
    );
    if shape.iter().map(|&size| size as f64).product::<f64>() > MAX_DOUBTFUL_ENTRIES {
        bail!("{doubt}");
    }
    Ok(Some(doubt))
}

/// Marks the entries that equal `--missing`. Returns a note if no process has any.
pub fn mark_missing(dataset: &mut Dataset, mark: Option<f64>, cluster: &Cluster) -> Result<Option<String>> {
    let Some(mark) = mark.filter(|mark| !mark.is_nan()) else { return Ok(None) };
    let count = cluster.sum_one(dataset.mark_and_count(mark) as f64)?;
    Ok((count == 0.0).then(|| format!("--missing {mark} matches no entry")))
}

/// Reads the tensor to score against. If `shape` ends in the two parts of complex values, a real truth gets them too.
pub fn read_truth(path: &Path, shape: &[usize], options: &ReadOptions) -> Result<Dataset> {
    let ([values @ .., 2], true) = (shape, options.takes_complex()) else {
        return read_matching(path, "truth", shape, options);
    };
    with_parts(read_matching(path, "truth", values, options)?)
}

/// Reads a second tensor that must have the input's shape, which leaves out the mode of parts.
pub fn read_matching(path: &Path, role: &str, shape: &[usize], options: &ReadOptions) -> Result<Dataset> {
    // A list does not state its shape, and may not reach the last slices.
    let is_list = path.extension().is_some_and(|extension| extension == "tns");
    let options = if is_list { options.clone().shape(shape) } else { options.clone() };
    let mut read = tensor_io::read(path, &options);
    // A wide table of zeros and ones can pass for a long one.
    let fits = |read: &tensor_io::Result<Dataset>| {
        read.as_ref().is_ok_and(|dataset| value_shape(dataset.shape(), &dataset.metadata) == shape)
    };
    if !fits(&read) {
        read = Some(tensor_io::read(path, &options.layout(Layout::Wide))).filter(fits).unwrap_or(read);
    }
    let dataset = read.with_context(|| format!("reading the {role}"))?;
    let own = value_shape(dataset.shape(), &dataset.metadata);
    if own != shape {
        bail!("the {role} {} has shape {own:?}, but the tensor has shape {shape:?}", path.display());
    }
    dataset.metadata.notes().iter().for_each(|note| warn(format!("the {role}: {note}")));
    Ok(dataset)
}
