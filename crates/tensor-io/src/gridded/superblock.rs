//! The start of an HDF5 file, which NetCDF-4 files share.

use crate::error::{Parsed, fault};

/// Compares the file's length with the one in its superblock, if it has one at its start, which is in `bytes`.
pub(super) fn check_length(bytes: &[u8], len: usize) -> Parsed<()> {
    let Some(&[version, new_width, _, _, _, old_width]) =
        bytes.strip_prefix(b"\x89HDF\r\n\x1a\n").and_then(|rest| rest.first_chunk())
    else {
        return Ok(());
    };
    let (first, width) = if version < 2 {
        (24 + 4 * usize::from(version), usize::from(old_width))
    } else {
        (12, usize::from(new_width))
    };
    let address = bytes.get(first + 2 * width..first + 3 * width).unwrap_or(&[]);
    let declared = address.iter().rev().fold(0_u64, |high, &byte| high << 8 | u64::from(byte));
    if declared > len as u64 {
        return Err(fault!("the file is truncated: it declares {declared} bytes, and has {len}"));
    }
    Ok(())
}
