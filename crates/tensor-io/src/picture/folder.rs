//! A folder with one picture for each slice of the last mode.

use std::path::Path;

use ndarray::{ArrayD, Axis};

use super::depth::Depth;
use super::file::read;
use super::frames::stack;
use super::png::write_png;
use super::tiff::{TiffLayout, write_tiff};
use crate::bytes::with_file;
use crate::error::{Parsed, fault, quoted};
use crate::format::Format;
use crate::table::natural_key;
use crate::{Dataset, Metadata, Values};

/// The names in a folder, in natural order, without hidden files and Excel's locks.
pub(crate) fn files_in(folder: &Path) -> Parsed<Vec<String>> {
    let files = std::fs::read_dir(folder)?.map(|file| Ok(file?.file_name().to_string_lossy().into_owned()));
    let mut names = files.collect::<Parsed<Vec<_>>>()?;
    names.retain(|name| !name.starts_with('.') && !name.starts_with("~$"));
    names.sort_by_cached_key(|name| natural_key(name));
    Ok(names)
}

pub(crate) fn read_folder(folder: &Path, names: Vec<String>) -> Parsed<Dataset> {
    let (mut frames, mut first, mut has_marks) = (Vec::new(), None, false);
    for name in &names {
        let Dataset { values, mut metadata, .. } =
            read(&folder.join(name)).map_err(|fault| fault!("{}", fault.at(Path::new(name))))?;
        let Values::Dense(frame) = values else { continue };
        frames.push((frame, metadata.element));
        has_marks |= metadata.tiff.as_ref().is_some_and(TiffLayout::marks_gaps);
        metadata.notes.iter_mut().for_each(|note| *note = format!("{name}: {note}"));
        let first: &mut Metadata = first.get_or_insert_with(|| metadata.clone());
        if first.notes.is_empty() {
            first.notes = metadata.notes;
        }
        // One file's georeferencing would misplace the others.
        first.tiff.take_if(|layout| Some(&*layout) != metadata.tiff.as_ref());
    }
    let (tensor, _) = stack(&frames, |index| quoted(&names[index]))?;
    let marked_along = if has_marks { (2..tensor.ndim()).collect() } else { Vec::new() };
    Ok(Dataset::new(
        Values::Dense(tensor),
        Metadata { frame_names: names, marked_along, ..first.unwrap_or_default() },
    ))
}

pub(crate) fn is_png(name: &str) -> bool {
    matches!(Format::of(Path::new(name)), Ok(Format::Png))
}

/// The source's names if it was a folder, and else numbered ones.
pub(crate) fn frame_names(shape: &[usize], metadata: &Metadata) -> Vec<String> {
    let count = shape.get(2..).and_then(<[usize]>::last).copied().unwrap_or(1);
    if metadata.frame_names.len() == count {
        let lossless = |name: &String| match Format::of(Path::new(name)) {
            Ok(Format::Png | Format::Tiff) => name.clone(),
            _ => Path::new(name).with_extension("png").to_string_lossy().into_owned(),
        };
        return metadata.frame_names.iter().map(lossless).collect();
    }
    (1..=count).map(|frame| format!("frame{frame:05}.png")).collect()
}

pub(crate) fn write_folder(folder: &Path, tensor: &ArrayD<f64>, metadata: &Metadata) -> Parsed<()> {
    let frames = if tensor.ndim() == 2 { tensor.view().insert_axis(Axis(2)) } else { tensor.view() };
    let names = frame_names(tensor.shape(), metadata);
    let depth = names
        .iter()
        .any(|name| is_png(name))
        .then(|| Depth::of(tensor.iter().copied(), metadata.element))
        .transpose()?;
    // The files must agree in type to be read together.
    let metadata = Metadata { element: metadata.element.or_wider(tensor), ..metadata.clone() };
    for (name, frame) in names.iter().zip(frames.axis_iter(Axis(frames.ndim() - 1))) {
        with_file(&folder.join(name), |out| match depth.filter(|_| is_png(name)) {
            Some(depth) => write_png(out, frame, depth),
            None => write_tiff(out, frame, &metadata),
        })?;
    }
    Ok(())
}

/// A note on the pictures in `folder` that those in `staging` do not replace.
pub(crate) fn stale_frames(folder: &Path, staging: &Path) -> Option<String> {
    let is_picture = |name: &String| matches!(Format::of(&folder.join(name)), Ok(Format::Png | Format::Tiff));
    let stale: Vec<String> = files_in(folder)
        .ok()?
        .into_iter()
        .filter(|name| is_picture(name) && !staging.join(name).exists())
        .collect();
    let (first, count) = (quoted(stale.first()?), stale.len());
    Some(format!(
        "{} holds {count} other pictures, such as {first}, which will be read as frames too; remove them",
        folder.display()
    ))
}
