//! Which header goes with which data file.

use std::path::{Path, PathBuf};

pub(super) const DATA_ENDINGS: [&str; 8] = ["", "img", "dat", "raw", "bin", "bsq", "bil", "bip"];

pub(super) fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension().unwrap_or_default().eq_ignore_ascii_case(wanted)
}

/// `scene.bil.hdr`, which can describe no other file.
pub(super) fn own_header(data: &Path) -> Option<PathBuf> {
    ["hdr", "HDR"].map(|ending| data.with_added_extension(ending)).into_iter().find(|path| path.is_file())
}

/// `scene.hdr`, which any `scene.*` could claim.
pub(super) fn shared_header(data: &Path) -> Option<PathBuf> {
    ["hdr", "HDR"].map(|ending| data.with_extension(ending)).into_iter().find(|path| path.is_file())
}

pub(super) fn header_beside(data: &Path) -> Option<PathBuf> {
    own_header(data).or_else(|| shared_header(data))
}

/// The files that a header could describe, in the order in which they are taken.
pub(super) fn claimants(header: &Path) -> impl Iterator<Item = PathBuf> {
    let endings = DATA_ENDINGS.into_iter().flat_map(|ending| [ending.to_owned(), ending.to_uppercase()]);
    let is_free = move |data: &PathBuf| data.is_file() && own_header(data).is_none_or(|own| own == header);
    endings.map(move |ending| header.with_extension(ending)).filter(is_free)
}

pub(super) fn data_beside(header: &Path) -> Option<PathBuf> {
    claimants(header).next()
}

/// Whether a file whose name says nothing is ENVI data. A header that has data of its own says nothing about it either.
pub(crate) fn is_data(path: &Path) -> bool {
    let has_data_ending = DATA_ENDINGS.iter().any(|ending| has_extension(path, ending));
    own_header(path).is_some()
        || shared_header(path)
            .is_some_and(|header| has_data_ending || path.is_file() && data_beside(&header).is_none())
}
