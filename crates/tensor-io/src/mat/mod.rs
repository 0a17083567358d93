//! MATLAB's `.mat`. Axes are as MATLAB shows them.

mod hdf5;
mod level4;
mod level5;
mod old_layouts;

pub(crate) use level5::{variable_name, write};

use crate::Dataset;
use crate::error::Parsed;
use crate::variables::Wanted;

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
