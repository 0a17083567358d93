//! Which header goes with which data file.

use std::path::{Path, PathBuf};

use crate::error::{Parsed, fault};
use crate::format::Format;

const DATA_ENDINGS: [&str; 8] = ["", "img", "dat", "raw", "bin", "bsq", "bil", "bip"];

pub(super) fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension().unwrap_or_default().eq_ignore_ascii_case(wanted)
}

/// `scene.bil.hdr`, which can describe no other file.
fn own_header(data: &Path) -> Option<PathBuf> {
    ["hdr", "HDR"].map(|ending| data.with_added_extension(ending)).into_iter().find(|path| path.is_file())
}

/// `scene.hdr`, which any `scene.*` could claim.
fn shared_header(data: &Path) -> Option<PathBuf> {
    ["hdr", "HDR"].map(|ending| data.with_extension(ending)).into_iter().find(|path| path.is_file())
}

pub(super) fn header_beside(data: &Path) -> Option<PathBuf> {
    own_header(data).or_else(|| shared_header(data))
}

/// The files that a header could describe, in the order in which they are taken.
fn claimants(header: &Path) -> impl Iterator<Item = PathBuf> {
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

/// The header and the data file to write for `target`: those that will be read, and none that belongs to another scene.
pub(crate) fn output_names(target: &Path) -> Parsed<(PathBuf, PathBuf)> {
    if has_extension(target, "hdr") {
        let stem = target.with_extension("");
        let is_named = DATA_ENDINGS[1..].iter().any(|ending| has_extension(&stem, ending));
        let fresh = if is_named { stem } else { target.with_extension("img") };
        return match (data_beside(target), target.is_file()) {
            (Some(data), true) => Ok((target.to_owned(), data)),
            // Only a file with no ending is read before the new one.
            (other, _)
                if !fresh.exists() && other.as_ref().is_none_or(|other| other.extension().is_some()) =>
            {
                Ok((target.to_owned(), fresh))
            }
            (other, _) => Err(fault!(
                "its data would replace or be hidden by {}, which is not this header's; choose another name, or name the data file",
                other.unwrap_or(fresh).display()
            )),
        };
    }
    let shared = shared_header(target).unwrap_or_else(|| target.with_extension("hdr"));
    let is_other = |file: &Path| file.file_name() != target.file_name() && !is_same(file, target);
    let is_anothers = claimants(&shared).any(|data| is_other(&data))
        || oddly_named_data(&shared).any(|data| is_other(&data));
    let fresh = if is_anothers { target.with_added_extension("hdr") } else { shared };
    Ok((own_header(target).unwrap_or(fresh), target.to_owned()))
}

/// The files with no usual ending that are read by this header when they are named.
fn oddly_named_data(header: &Path) -> impl Iterator<Item = PathBuf> {
    let files =
        std::fs::read_dir(header.with_file_name(".")).into_iter().flatten().flatten().map(|file| file.path());
    files
        .filter(|file| {
            file.file_stem() == header.file_stem()
                && !has_extension(file, "hdr")
                && own_header(file).is_none()
        })
        .filter(|file| matches!(Format::of(file), Ok(Format::Envi)))
}

/// Some file systems ignore the case of a name.
fn is_same(first: &Path, second: &Path) -> bool {
    first.canonicalize().is_ok_and(|first| second.canonicalize().is_ok_and(|second| first == second))
}
