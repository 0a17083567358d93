//! The `.hdr` beside a `.cfl`: sections that start with `#`, of which one gives the sizes.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::dimensions;
use crate::bytes::entry_count;
use crate::error::{Parsed, fault, quoted};
use crate::table::decode_text;

/// BART's own headers are shorter than 4 kB.
const MAX_LEN: u64 = 1 << 16;
const FORM: &str = "it needs a line `# Dimensions`, and then a line of sizes such as `256 256 1 8`";

fn text(path: &Path) -> Parsed<String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(MAX_LEN).read_to_end(&mut bytes)?;
    Ok(decode_text(&bytes, None).map_err(|_| fault!("its header is not text; {FORM}"))?.0)
}

fn opens_sizes(line: &str) -> bool {
    line.trim().strip_prefix('#').is_some_and(|title| title.trim().eq_ignore_ascii_case("dimensions"))
}

/// The file of the same name with another ending, in the case of its own.
pub(super) fn beside(path: &Path, ending: &str) -> PathBuf {
    let is_upper = path.extension().is_some_and(|own| own == "CFL" || own == "HDR");
    path.with_extension(if is_upper { ending.to_uppercase() } else { ending.to_owned() })
}

/// Whether a `.hdr` is BART's and not ENVI's. One that is missing or damaged goes with a `.cfl` beside it.
pub(crate) fn is_header(path: &Path) -> bool {
    let text = path.is_file().then(|| text(path).ok()).flatten().unwrap_or_default();
    !text.trim_start().to_uppercase().starts_with("ENVI")
        && (text.lines().any(opens_sizes) || beside(path, "cfl").is_file())
}

pub(super) fn read_sizes(path: &Path) -> Parsed<Vec<usize>> {
    let text = text(path)?;
    let section = text.lines().skip_while(|line| !opens_sizes(line)).skip(1);
    let words =
        section.take_while(|line| !line.trim_start().starts_with('#')).flat_map(str::split_whitespace);
    let size = |word: &str| {
        let size = word.parse().ok().filter(|&size: &usize| size > 0);
        size.ok_or_else(|| {
            fault!("its header has the size {}, not a whole number above 0; {FORM}", quoted(word))
        })
    };
    let mut sizes = words.map(size).collect::<Parsed<Vec<_>>>()?;
    if sizes.is_empty() {
        return Err(fault!("its header gives no sizes; {FORM}"));
    }
    if sizes.iter().skip(dimensions::COUNT).any(|&size| size > 1) {
        return Err(fault!("its header has {} sizes, and BART has {}", sizes.len(), dimensions::COUNT));
    }
    sizes.truncate(dimensions::COUNT);
    entry_count(&sizes).and(Ok(sizes))
}

pub(super) fn write(path: &Path, sizes: &[usize]) -> Parsed<()> {
    let sizes: String = sizes.iter().map(|size| format!("{size} ")).collect();
    Ok(std::fs::write(path, format!("# Dimensions\n{sizes}\n"))?)
}
