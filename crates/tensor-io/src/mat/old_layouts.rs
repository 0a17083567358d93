//! Early `-v7.3` files use versions 1 and 2 of HDF5's data layout message, which our HDF5 reader lacks.

/// A message's type, length and flags, padded.
const HEAD: usize = 8;
const ADDRESS: usize = 8;

/// The length of the old layout message that starts here, and the same message in version 3, which is never longer.
fn translate(bytes: &[u8]) -> Option<(usize, Vec<u8>)> {
    let &[8, 0, low, high, _, 0, 0, 0, 1 | 2, axes @ 1..=33, class @ 0..=2, 0, 0, 0, 0, 0] =
        bytes.first_chunk()?
    else {
        return None;
    };
    let len = usize::from(u16::from_le_bytes([low, high]));
    let fields = bytes.get(HEAD..HEAD + len)?.get(8..)?;
    let (address, rest) = fields.split_at_checked(if class == 0 { 0 } else { ADDRESS })?;
    // The last size is that of an element.
    let (sizes, rest) = rest.split_at_checked(4 * usize::from(axes))?;
    let message = match class {
        0 => {
            let (size, data) = rest.split_first_chunk::<4>()?;
            [&[3, 0], &size[..2], data].concat()
        }
        1 => {
            let mut sizes = sizes.as_chunks().0.iter().map(|&size| u64::from(u32::from_le_bytes(size)));
            [&[3, 1], address, &sizes.try_fold(1, u64::checked_mul)?.to_le_bytes()].concat()
        }
        _ => [&[3, 2, axes], address, sizes].concat(),
    };
    Some((len, message))
}

/// A copy of the file with such messages rewritten, if it seems to have any.
/// They are found by their pattern, so use the copy only when the file itself cannot be read.
pub(super) fn upgraded(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut copy = None;
    for at in (0..bytes.len()).step_by(HEAD) {
        if let Some((len, mut message)) = translate(&bytes[at..]) {
            message.resize(len, 0);
            copy.get_or_insert_with(|| bytes.to_vec())[at + HEAD..][..len].copy_from_slice(&message);
        }
    }
    copy
}

#[cfg(test)]
mod tests {
    use super::upgraded;

    #[test]
    fn each_class_of_layout_becomes_version_3() {
        let (address, sizes) = ([0, 14, 0, 0, 0, 0, 0, 0], [9, 0, 0, 0, 8, 0, 0, 0]);
        for (class, old, new) in [
            (0, [sizes, [4, 0, 0, 0, 5, 6, 7, 8]], vec![3, 0, 4, 0, 5, 6, 7, 8]),
            (1, [address, sizes], [&[3, 1][..], &address, &72_u64.to_le_bytes()].concat()),
            (2, [address, sizes], [&[3, 2, 2][..], &address, &sizes].concat()),
        ] {
            let file = [[8, 0, 24, 0, 1, 0, 0, 0], [2, 2, class, 0, 0, 0, 0, 0], old[0], old[1]].concat();
            assert!(upgraded(&file).unwrap()[8..].starts_with(&new));
            assert!(upgraded(&file[..31]).is_none());
        }
    }
}
