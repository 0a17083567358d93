//! The decoder inverts pictures whose zero is white, with rounding, and refuses masks. So it is told that both are plain grey.

use std::collections::HashSet;

use super::tags::{GREY, MASK, WHITE_IS_ZERO};
use crate::bytes::Fields;

const PHOTOMETRIC_TAG: usize = 262;
const BIG_TIFF: usize = 43;

/// Changes those two to grey, and returns what each directory said. Damage is left for the decoder to report.
pub(super) fn as_grey(bytes: &mut [u8]) -> Vec<u16> {
    let big_endian = bytes.starts_with(b"MM");
    let mut said = Vec::new();
    for (place, photometric) in photometrics(Fields { bytes, big_endian }) {
        if matches!(photometric, WHITE_IS_ZERO | MASK) {
            bytes[place..][..2].copy_from_slice(&if big_endian {
                GREY.to_be_bytes()
            } else {
                GREY.to_le_bytes()
            });
        }
        said.push(photometric);
    }
    said
}

/// The place and the value of the tag in each directory.
fn photometrics(file: Fields<'_>) -> Vec<(usize, u16)> {
    let number = |offset: usize, len: usize| {
        let (bytes, push) =
            (file.slice(offset, len).ok()?.iter(), |number: u64, &byte: &u8| number << 8 | u64::from(byte));
        usize::try_from(if file.big_endian { bytes.fold(0, push) } else { bytes.rfold(0, push) }).ok()
    };
    let (count_len, offset_len) = if number(2, 2) == Some(BIG_TIFF) { (8, 8) } else { (2, 4) };
    let (entry_len, mut seen, mut link) = (4 + 2 * offset_len, HashSet::new(), offset_len);
    let next = || {
        let start = number(link, offset_len).filter(|&start| start > 0 && seen.insert(start))?;
        let entries = file
            .slice(start.checked_add(count_len)?, number(start, count_len)?.checked_mul(entry_len)?)
            .ok()?;
        link = start + count_len + entries.len();
        let entry = (start + count_len..link)
            .step_by(entry_len)
            .find(|&entry| number(entry, 2) == Some(PHOTOMETRIC_TAG))?;
        let place = entry + 4 + offset_len;
        Some((place, number(place, 2)? as u16))
    };
    std::iter::from_fn(next).collect()
}
