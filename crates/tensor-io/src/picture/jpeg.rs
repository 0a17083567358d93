//! JPEG, which is only read.

use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use super::frames::{check_size, picture_shape};
use crate::Dataset;
use crate::bytes::Fields;
use crate::element::Element;
use crate::error::{Parsed, fault};

const END_OF_IMAGE: [u8; 2] = [0xff, 0xd9];
const START_OF_SCAN: [u8; 2] = [0xff, 0xda];
const ORIENTATION: u16 = 0x0112;

pub(super) fn read(bytes: &[u8]) -> Parsed<Dataset> {
    let options =
        DecoderOptions::default().set_max_width(1 << 16).set_max_height(1 << 16).set_strict_mode(true);
    let mut decoder = JpegDecoder::new_with_options(bytes, options);
    decoder.decode_headers()?;
    // The decoder would paint what is lacking grey.
    let last = |marker: [u8; 2]| bytes.windows(2).rposition(|pair| pair == marker);
    if last(END_OF_IMAGE) < last(START_OF_SCAN) {
        return Err(fault!("the file is truncated"));
    }
    let colours = if decoder.get_input_colorspace() == Some(ColorSpace::Luma) {
        ColorSpace::Luma
    } else {
        ColorSpace::RGB
    };
    let (width, height) = decoder.dimensions().unwrap_or_default();
    let shape = picture_shape(height as u32, width as u32, colours.num_components());
    check_size(&shape, bytes.len())?;
    let samples = JpegDecoder::new_with_options(bytes, options.jpeg_set_out_colorspace(colours)).decode()?;
    let picture = Element::U8.read(Fields { bytes: &samples, big_endian: false }, 0, &shape, false)?;
    let mut dataset = Dataset::dense(picture, Element::U8);
    let turned = decoder.exif().and_then(|exif| orientation(exif)).filter(|&orientation| orientation > 1);
    dataset.metadata.notes.extend(
        turned.map(|own| format!("its rows and columns are as stored, without its Orientation of {own}")),
    );
    Ok(dataset)
}

/// Exif is a TIFF directory with no picture.
fn orientation(exif: &[u8]) -> Option<u16> {
    let fields = Fields { bytes: exif, big_endian: exif.starts_with(b"MM") };
    let (short, directory) =
        (|offset| fields.little(offset).ok().map(u16::from_le_bytes), fields.u32(4).ok()?);
    let mut entries = (0..usize::from(short(directory)?)).map(|entry| directory + 2 + 12 * entry);
    short(entries.find(|&entry| short(entry) == Some(ORIENTATION))? + 8)
}
