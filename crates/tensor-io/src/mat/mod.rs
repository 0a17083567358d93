//! MATLAB's `.mat`. Axes are as MATLAB shows them.

mod hdf5;
mod level4;
mod level5;
mod old_layouts;

pub(crate) use level5::write;

use crate::error::Parsed;
use crate::variables::Wanted;
use crate::{Dataset, Metadata};

const HDF5_SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";

pub(crate) fn read(bytes: Vec<u8>, wanted: &Wanted<'_>) -> Parsed<Dataset> {
    let (name, mut dataset) = if [0, 512]
        .iter()
        .any(|&offset| bytes.get(offset..).is_some_and(|rest| rest.starts_with(HDF5_SIGNATURE)))
    {
        hdf5::read(bytes, wanted)?
    } else if bytes.iter().take(4).any(|&byte| byte == 0) {
        // Later levels start with text, and level 4 with a small number.
        level4::read(&bytes, wanted)?
    } else {
        level5::read(&bytes, wanted)?
    };
    dataset.metadata.variable = Some(name);
    Ok(dataset)
}

/// The array's own name if MATLAB would accept it.
pub(crate) fn variable_name(metadata: &Metadata) -> &str {
    let is_valid = |name: &&str| {
        name.len() < 64
            && name.starts_with(|first: char| first.is_ascii_alphabetic())
            && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
    };
    metadata.variable().filter(is_valid).unwrap_or("tensor")
}
