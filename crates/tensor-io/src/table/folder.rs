//! A folder of matrices with the same labels, one for each slice of the last mode.

use std::path::Path;

use ndarray::Axis;

use super::file;
use super::labels::{Key, Table};
use crate::error::{Parsed, fault, quoted};
use crate::{Dataset, Layout, Metadata, ReadOptions, Values};

pub(crate) fn read_folder(folder: &Path, names: Vec<String>, options: &ReadOptions) -> Parsed<Dataset> {
    let (options, mut matrices, mut whole) =
        (options.clone().layout(Layout::Wide), Vec::new(), None::<Metadata>);
    for name in &names {
        let dataset = file::read(&folder.join(name), None, &options)
            .map_err(|fault| fault!("{}", fault.at(Path::new(name))))?;
        let own = dataset.metadata.clone();
        let first =
            whole.get_or_insert_with(|| Metadata { wide: Vec::new(), notes: Vec::new(), ..own.clone() });
        if let Some(difference) =
            first.table.as_ref().zip(own.table.as_ref()).and_then(|(first, own)| difference(first, own))
        {
            return Err(fault!(
                "{} and {} differ in {difference}; the matrices of a folder need the same labels",
                quoted(&names[0]),
                quoted(name)
            ));
        }
        first.wide.extend(own.wide);
        if first.notes.is_empty() {
            first.notes.extend(own.notes.iter().map(|note| format!("{name}: {note}")));
        }
        matrices.push(dataset.into_dense().map_err(|error| fault!("{error}"))?);
        tensor_core::memory::check_fits("the stack of matrices", &[names.len(), matrices[0].len()])?;
    }
    let mut metadata = whole.unwrap_or_default();
    let views: Vec<_> = matrices.iter().map(|matrix| matrix.view()).collect();
    let tensor = ndarray::stack(Axis(matrices.first().map_or(0, |first| first.ndim())), &views)?;
    if let Some(table) = &mut metadata.table {
        table.keys.push(Key { name: "file".to_owned(), labels: names.clone() });
        table.is_wide = false;
    }
    Ok(Dataset::new(Values::Dense(tensor), Metadata { frame_names: names, ..metadata }))
}

fn difference(first: &Table, other: &Table) -> Option<String> {
    if first.shape() != other.shape() {
        return Some(format!("shape, {:?} against {:?}", first.shape(), other.shape()));
    }
    let mut pairs =
        first.keys.iter().zip(&other.keys).flat_map(|(first, other)| first.labels.iter().zip(&other.labels));
    // 250 and 250.0 are one wavelength.
    let differ = |(first, other): &(&String, &String)| {
        first != other && !first.parse::<f64>().is_ok_and(|own| other.parse() == Ok(own))
    };
    pairs.find(differ).map(|(first, other)| format!("a label, {} against {}", quoted(first), quoted(other)))
}

/// Writes each slice under its source's name. Returns whether the source was such a folder.
pub(crate) fn write_folder(folder: &Path, dataset: &Dataset) -> Parsed<bool> {
    let source = &dataset.metadata;
    let table = source
        .table
        .as_ref()
        .filter(|table| table.shape() == dataset.shape() && !source.frame_names.is_empty());
    let (Some(table), Values::Dense(tensor)) = (table, &dataset.values) else { return Ok(false) };
    let last = Axis(tensor.ndim() - 1);
    let table = Table { keys: table.keys[..last.0].to_vec(), is_wide: true, ..table.clone() };
    for (index, (name, wide)) in source.frame_names.iter().zip(&source.wide).enumerate() {
        let metadata = Metadata {
            table: Some(table.clone()),
            wide: vec![wide.clone()],
            sheet: source.sheet.clone(),
            ..Metadata::default()
        };
        let mut matrix = Dataset::new(Values::Dense(tensor.index_axis(last, index).to_owned()), metadata);
        matrix.filled = dataset
            .filled
            .as_ref()
            .filter(|filled| filled.shape() == tensor.shape())
            .map(|filled| filled.index_axis(last, index).to_owned());
        file::write(&folder.join(name), &matrix)?;
    }
    Ok(true)
}
