//! Matrix Market: a matrix as text, by its coordinates or column by column.

mod banner;
mod body;

use std::io::{BufRead, BufReader};
use std::path::Path;

use flate2::read::MultiGzDecoder;

use self::banner::Banner;
use self::body::Body;
use crate::Dataset;
use crate::error::{Parsed, fault};
use crate::words::{Blocks, with_words};

pub(crate) fn read(path: &Path) -> Parsed<Dataset> {
    let mut file = BufReader::new(std::fs::File::open(path)?);
    // A browser may unpack a download and keep its name.
    let is_compressed = file.fill_buf()?.starts_with(b"\x1f\x8b");
    let mut blocks = if is_compressed { Blocks::new(MultiGzDecoder::new(file)) } else { Blocks::new(file) }?;
    let (mut banner, mut body) = (None, None::<Body>);
    while let Some(block) = blocks.read()? {
        for line in block.lines() {
            let (number, line) = line?;
            match (banner, &mut body) {
                (None, _) if line.trim_ascii().is_empty() => {}
                (None, _) => banner = Some(Banner::parse(line)?),
                (Some(banner), None) => {
                    with_words(line, |words| Body::new(banner, number, words).map(|new| body = Some(new)))?;
                }
                (_, Some(body)) => with_words(line, |words| body.add(number, words))?,
            }
        }
    }
    body.ok_or_else(|| fault!("the file is truncated: it ends before the matrix's sizes"))?.into_dataset()
}
