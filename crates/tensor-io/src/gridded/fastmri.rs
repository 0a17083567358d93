//! What a fastMRI file says about its k-space: the modes, the sampled columns and the crop.

use hdf5_pure::File;

use super::hdf5::{checked_shape, read_numbers};
use crate::Dataset;
use crate::element::Element;
use crate::error::Parsed;

pub(super) const KSPACE: &str = "kspace";

pub(super) fn describe(file: &File, file_len: usize, kspace: &mut Dataset) -> Parsed<()> {
    let (names, columns): (&[&str], _) = match *kspace.shape() {
        [_, _, columns, _] => (&["slice", "row", "column"], columns),
        [_, _, _, columns, _] => (&["slice", "coil", "row", "column"], columns),
        _ => return Ok(()),
    };
    let metadata = &mut kspace.metadata;
    metadata.mode_names = names.iter().map(|&name| name.to_owned()).collect();
    if let Ok(mask) = file.dataset("mask") {
        let shape = checked_shape(&mask, 1, file_len)?;
        let is_of_columns = shape.iter().product::<usize>() == columns && shape.contains(&columns);
        match is_of_columns.then(|| read_numbers(&mask, Element::U8, file_len)) {
            Some(Ok(mask)) => metadata.sampled_columns = Some(mask.iter().map(|&mark| mark != 0.0).collect()),
            _ => metadata.notes.push(format!(
                "`mask` {shape:?} is not a number for each of the {columns} columns, and was passed over"
            )),
        }
    }
    let header = file.dataset("ismrmrd_header").ok();
    if let Some(header) = &header {
        let is_small =
            checked_shape(header, 1, file_len).is_ok_and(|shape| shape.iter().all(|&size| size == 1));
        metadata.crop = is_small.then(|| crop(&header.read_string().ok()?.concat())).flatten();
        metadata.notes.extend(
            metadata
                .crop
                .is_none()
                .then(|| "`ismrmrd_header` gives no size under `reconSpace`, so there is no crop".to_owned()),
        );
    }
    if header.is_none() && metadata.sampled_columns.is_none() {
        metadata
            .notes
            .push(format!("the modes of `{KSPACE}` were taken to be fastMRI's: {}", names.join(" × ")));
    }
    Ok(())
}

fn crop(xml: &str) -> Option<[usize; 2]> {
    let matrix = inside(inside(xml, "reconSpace")?, "matrixSize")?;
    let size = |axis| inside(matrix, axis)?.trim().parse().ok().filter(|&size| size > 0);
    Some([size("x")?, size("y")?])
}

/// The content of the first element of this name, in any namespace.
fn inside<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    let mut tags = xml.match_indices('<').filter_map(|(start, _)| {
        let tag = xml[start + 1..].split(['<', '>']).next()?;
        let own = tag.split_whitespace().next()?.rsplit([':', '/']).next()?;
        (own == name).then_some((start, start + tag.len() + 2))
    });
    let ((_, start), (end, _)) = (tags.next()?, tags.next()?);
    xml.get(start..end)
}
