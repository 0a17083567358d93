//! The names of a new header and its data file.

use std::path::{Path, PathBuf};

use super::files::{DATA_ENDINGS, claimants, data_beside, has_extension, own_header, shared_header};
use crate::error::{Parsed, fault};
use crate::format::Format;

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
    let is_anothers = crate::bart::is_header(&shared)
        || claimants(&shared).any(|data| is_other(&data))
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
