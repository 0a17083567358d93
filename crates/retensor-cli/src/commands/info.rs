//! `retensor info`.

use anyhow::Result;
use ndarray::{Axis, Zip};
use serde_json::{Value, json};
use tensor_core::memory;
use tensor_io::{Dataset, SavedModel, Values};

use crate::args::Info;
use crate::cluster::Cluster;
use crate::complex::value_shape;
use crate::reading::mark_missing;
use crate::summary::Summary;

/// Empty slices listed for one mode, at most.
const LISTED: usize = 20;

pub fn run(args: &Info) -> Result<()> {
    let is_archive = args.file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("npz"));
    if let Some(saved) = is_archive.then(|| SavedModel::read(&args.file).ok()).flatten() {
        let mut summary = Summary::of_model(&saved.model, &saved.metadata);
        if let names @ [_, ..] = saved.metadata.mode_names() {
            summary.set("mode_names", names);
        }
        summary.set("stop_reason", saved.stop_reason);
        summary.set("tuning", saved.tuning);
        return summary.print("", args.json, false);
    }
    let mut dataset = tensor_io::read(&args.file, &args.reading.options(args.missing).complex())?;
    let note = mark_missing(&mut dataset, args.missing, &Cluster::alone())?;
    let mut summary = describe(&dataset)?;
    summary.warnings.extend(note);
    summary.print("", args.json, false)
}

/// For each mode of `shape`, whether each slice has a known entry.
fn seen_slices(dataset: &Dataset, shape: &[usize]) -> Result<Vec<Vec<bool>>> {
    memory::check_fits("a mark for each slice", &[shape.iter().sum::<usize>() / size_of::<f64>()])?;
    if let Values::Dense(tensor) = &dataset.values {
        let along = |mode| {
            tensor.axis_iter(Axis(mode)).map(|slice| slice.iter().any(|value| !value.is_nan())).collect()
        };
        return Ok((0..shape.len()).map(along).collect());
    }
    let mut is_seen: Vec<Vec<bool>> = shape.iter().map(|&size| vec![false; size]).collect();
    dataset.try_for_each(|index, value| -> Result<()> {
        is_seen.iter_mut().zip(index).for_each(|(is_seen, &slice)| is_seen[slice] |= !value.is_nan());
        Ok(())
    })?;
    Ok(is_seen)
}

fn describe(dataset: &Dataset) -> Result<Summary> {
    let (shape, metadata) = (value_shape(dataset.shape(), &dataset.metadata), &dataset.metadata);
    let mut is_seen = seen_slices(dataset, shape)?;
    let (mut known, mut infinite, mut low, mut high) = (0_usize, 0_usize, f64::INFINITY, f64::NEG_INFINITY);
    let mut count = |value: f64| {
        if value.is_finite() {
            (low, high) = (low.min(value), high.max(value));
        }
        (known, infinite) =
            (known + usize::from(!value.is_nan()), infinite + usize::from(value.is_infinite()));
    };
    match &dataset.values {
        Values::Dense(parts) if metadata.is_complex() => {
            let [real, imaginary] = [0, 1].map(|part| parts.index_axis(Axis(shape.len()), part));
            Zip::from(real).and(imaginary).for_each(|real, &imaginary| count(real.hypot(imaginary)));
        }
        Values::Dense(tensor) => tensor.for_each(|&value| count(value)),
        Values::Sparse(list) => list.values.for_each(|&value| count(value)),
    }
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
    if let Some(columns) = metadata.sampled_columns() {
        summary.set("sampled_columns", columns.iter().filter(|&&is_sampled| is_sampled).count());
    }
    metadata.crop().iter().for_each(|crop| summary.set("crop", &crop[..]));
    let [least, most] =
        if metadata.is_complex() { ["min_magnitude", "max_magnitude"] } else { ["min", "max"] };
    summary.set(least, low);
    summary.set(most, high);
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
