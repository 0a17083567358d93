//! A list's text, as blocks of whole lines and as words.

use std::io::{BufRead, BufReader, Cursor, Read};
use std::path::Path;

use crate::bytes::{MAX_ORDER, take_all};
use crate::error::{Parsed, fault, quoted};
use crate::table::decode_text;

const MAX_LINE: usize = 1 << 16;
/// The bytes that one task parses. They stay in the second-level cache.
const BLOCK: usize = 1 << 18;

pub(crate) struct Block {
    first_line: u32,
    pub(crate) line_count: usize,
    pub(crate) bytes: Vec<u8>,
}

/// UTF-8 is streamed.
pub(crate) struct Blocks {
    reader: Box<dyn BufRead + Send>,
    next_line: u32,
}

impl Blocks {
    pub(crate) fn open(path: &Path) -> Parsed<Self> {
        Self::new(std::fs::File::open(path)?)
    }

    pub(crate) fn new(source: impl Read + Send + 'static) -> Parsed<Self> {
        let mut file = BufReader::with_capacity(MAX_LINE, source);
        let start = file.fill_buf()?;
        let is_plain = !start.contains(&0) && !start.starts_with(b"\xef\xbb\xbf") && start.contains(&b'\n');
        let reader: Box<dyn BufRead + Send> = if is_plain {
            Box::new(file)
        } else {
            Box::new(Cursor::new(decode_text(&take_all(&mut file)?, None)?.0))
        };
        Ok(Self { reader, next_line: 1 })
    }

    pub(crate) fn read(&mut self) -> Parsed<Option<Block>> {
        let mut bytes = Vec::with_capacity(BLOCK + 256);
        self.reader.by_ref().take(BLOCK as u64).read_to_end(&mut bytes)?;
        self.reader.by_ref().take(MAX_LINE as u64).read_until(b'\n', &mut bytes)?;
        let (first_line, count) = (self.next_line, memchr::memchr_iter(b'\n', &bytes).count());
        self.next_line =
            first_line.checked_add(count as u32).ok_or_else(|| fault!("it has more than 2^32 lines"))?;
        Ok((!bytes.is_empty()).then_some(Block { first_line, line_count: count + 1, bytes }))
    }
}

impl Block {
    /// Each line with its number, and without its end.
    pub(crate) fn lines(&self) -> impl Iterator<Item = Parsed<(u32, &[u8])>> {
        let (ends, mut start) = (memchr::memchr_iter(b'\n', &self.bytes).chain([self.bytes.len()]), 0);
        ends.zip(self.first_line..=u32::MAX).map(move |(end, number)| {
            let line = &self.bytes[std::mem::replace(&mut start, end + 1)..end];
            match line.len() + 1 < MAX_LINE {
                true => Ok((number, line)),
                false => Err(fault!("line {number} is longer than {MAX_LINE} bytes")),
            }
        })
    }
}

/// Calls `visit` with the words before any comment, unless there are none.
pub(crate) fn with_words(line: &[u8], visit: impl FnOnce(&[&str]) -> Parsed<()>) -> Parsed<()> {
    let content = line.split(|byte| matches!(byte, b'#' | b'%' | 0x1a)).next().unwrap_or_default();
    let text = String::from_utf8_lossy(content);
    let (mut words, mut count) = ([""; MAX_ORDER + 2], 0);
    for (slot, word) in words.iter_mut().zip(text.split_whitespace()) {
        (*slot, count) = (word, count + 1);
    }
    if count > 0 { visit(&words[..count]) } else { Ok(()) }
}

/// Calls `visit` with the number and the words of each line that has any, up to the `most`th of those.
pub(crate) fn for_each_line(
    path: &Path,
    mut most: usize,
    mut visit: impl FnMut(u32, &[&str]) -> Parsed<()>,
) -> Parsed<()> {
    let mut blocks = Blocks::open(path)?;
    while let Some(block) = blocks.read()? {
        for line in block.lines() {
            let (number, line) = line?;
            with_words(line, |words| {
                most -= 1;
                visit(number, words)
            })?;
            if most == 0 {
                return Ok(());
            }
        }
    }
    Ok(())
}

pub(crate) fn index(word: &str, line: u32) -> Parsed<usize> {
    let whole = |number: f64| {
        (number >= 0.0 && number.fract() == 0.0 && number < f64::from(u32::MAX)).then_some(number as u32)
    };
    let index = word.parse::<u32>().ok().or_else(|| word.parse().ok().and_then(whole));
    index
        .map(|index| index as usize)
        .ok_or_else(|| fault!("line {line}: the index {} is not a whole number from 0 to 2^32", quoted(word)))
}
