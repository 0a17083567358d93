//! The one place where bytes become text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Parsed, fault, quoted};

/// The text with plain line ends, and a note if its code page had to be assumed.
pub(crate) fn decode_text(bytes: &[u8], label: Option<&str>) -> Parsed<(String, Option<String>)> {
    let named = label.map(|label| {
        Encoding::for_label(label.as_bytes())
            .ok_or_else(|| fault!("the encoding {} is not known; try one like windows-1251", quoted(label)))
    });
    let zeros =
        |parity: usize| bytes.iter().take(400).skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let wide = [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|&(parity, _)| {
        zeros(parity) > 4 * zeros(1 - parity) && 8 * zeros(parity) > bytes.len().min(400)
    });
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding);
    let evident = marked
        .or(named.transpose()?)
        .or(wide.map(|(_, encoding)| encoding))
        .or(std::str::from_utf8(bytes).is_ok().then_some(UTF_8));
    let (text, encoding, is_damaged) = evident.unwrap_or(WINDOWS_1252).decode(bytes);
    if is_damaged || text.contains('\0') {
        return Err(fault!(
            "it is not text in {}; save it as UTF-8, or name its encoding with --encoding",
            encoding.name()
        ));
    }
    let note = evident.is_none().then(|| "the file is not UTF-8 and was read as windows-1252; if its labels look wrong, name the code page with --encoding".to_owned());
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok((text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"), note))
}
