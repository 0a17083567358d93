//! MATLAB's `.mat`. Axes are as MATLAB shows them.

mod hdf5;
mod level4;
mod level5;
mod old_layouts;

use std::io::Read;
use std::path::Path;

pub(crate) use level5::{variable_name, write};

use crate::Dataset;
use crate::bytes::{open, take};
use crate::error::Parsed;
use crate::variables::Wanted;

const HDF5_SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";

pub(crate) fn read(path: &Path, wanted: &Wanted<'_>) -> Parsed<Dataset> {
    let (mut file, len) = open(path)?;
    let start = take(&mut file, len.min(512 + HDF5_SIGNATURE.len()))?;
    let mut whole = || take(&mut start.as_slice().chain(&mut file), len);
    let (name, mut dataset) = if [0, 512]
        .iter()
        .any(|&offset| start.get(offset..).is_some_and(|rest| rest.starts_with(HDF5_SIGNATURE)))
    {
        hdf5::read(path, len, whole, wanted)?
    } else if start.iter().take(4).any(|&byte| byte == 0) {
        // Later levels start with text, and level 4 with a small number.
        level4::read(&whole()?, wanted)?
    } else {
        level5::read(&mut *file, len, &start, wanted)?
    };
    dataset.metadata.variable = Some(name);
    Ok(dataset)
}
