//! One picture's file.

use std::path::Path;

use super::{jpeg, png, tiff};
use crate::Dataset;
use crate::bytes::load;
use crate::error::Parsed;
use crate::format::Format;

pub(crate) fn read(path: &Path) -> Parsed<Dataset> {
    match Format::of(path)? {
        Format::Png => png::read(&load(path)?),
        Format::Jpeg => jpeg::read(&load(path)?),
        _ => tiff::read(load(path)?),
    }
}
