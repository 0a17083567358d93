//! `retensor info`.

use anyhow::Result;
use serde_json::{Value, json};
use tensor_core::memory;
use tensor_io::{Dataset, SavedModel, Values};

use crate::args::Info;
use crate::cluster::Cluster;
use crate::reading::mark_missing;
use crate::summary::Summary;

/// Empty slices listed for one mode, at most.
const LISTED: usize = 20;

pub fn run(args: &Info) -> Result<()> {
    let is_archive = args.file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("npz"));
    if let Some(saved) = is_archive.then(|| SavedModel::read(&args.file).ok()).flatten() {
        let mut summary = Summary::of_model(&saved.model);
        summary.set("stop_reason", saved.stop_reason);
        summary.set("tuning", saved.tuning);
        return summary.print("", args.json, false);
    }
    let mut dataset = tensor_io::read(&args.file, &args.reading.options(args.missing))?;
    let note = mark_missing(&mut dataset, args.missing, &Cluster::alone())?;
    let mut summary = describe(&dataset)?;
    summary.warnings.extend(note);
    summary.print("", args.json, false)
}

fn describe(dataset: &Dataset) -> Result<Summary> {
    let (shape, metadata) = (dataset.shape(), &dataset.metadata);
    memory::check_fits("a mark for each slice", &[shape.iter().sum::<usize>() / size_of::<f64>()])?;
    let mut is_seen: Vec<Vec<bool>> = shape.iter().map(|&size| vec![false; size]).collect();
    let (mut known, mut infinite, mut low, mut high) = (0_usize, 0_usize, f64::INFINITY, f64::NEG_INFINITY);
    dataset.try_for_each(|index, value| -> Result<()> {
        if value.is_finite() {
            (low, high) = (low.min(value), high.max(value));
        }
        if !value.is_nan() {
            (known, infinite) = (known + 1, infinite + usize::from(value.is_infinite()));
            is_seen.iter_mut().zip(index).for_each(|(is_seen, &slice)| is_seen[slice] = true);
        }
        Ok(())
    })?;
    let cells: f64 = shape.iter().map(|&size| size as f64).product();
    if let Values::Sparse(matrix) = &dataset.values
        && matrix.unlisted_are_zero
        && (matrix.values.len() as f64) < cells
    {
        (low, high, known) = (low.min(0.0), high.max(0.0), cells as usize - (matrix.values.len() - known));
        is_seen.clear();
    }
    let mut summary = Summary::default();
    summary.set("shape", shape);
    summary.set("type", metadata.element_type());
    summary.add_source(metadata);
    summary.set("min", low);
    summary.set("max", high);
    summary.set("observed", known);
    summary.set("share_missing", 1.0 - known as f64 / cells);
    let empty = |(mode, is_seen): (usize, &Vec<bool>)| {
        let empty = || (0..is_seen.len()).filter(|&slice| !is_seen[slice]);
        empty().next().map(|_| json!({"mode": mode, "count": empty().count(), "indices": empty().take(LISTED).collect::<Vec<_>>()}))
    };
    summary.set("empty_slices", is_seen.iter().enumerate().filter_map(empty).collect::<Value>());
    summary.warnings = metadata.notes().to_vec();
    summary.warnings.extend((infinite > 0).then(|| format!("{infinite} entries are infinite")));
    Ok(summary)
}
