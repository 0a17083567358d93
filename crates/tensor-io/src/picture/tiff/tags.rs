//! The numbers of the tags and of their values.

use std::io::Cursor;

use tiff::decoder::Decoder;
use tiff::tags::Tag;

/// Values of the tag PhotometricInterpretation.
pub(super) const WHITE_IS_ZERO: u16 = 0;
pub(super) const GREY: u16 = 1;
pub(super) const RGB: u16 = 2;
pub(super) const PALETTE: u16 = 3;
pub(super) const MASK: u16 = 4;
pub(super) const CMYK: u16 = 5;
pub(super) const YCBCR: u16 = 6;
/// Bits of the tag NewSubfileType.
pub(super) const IS_OVERVIEW: u32 = 1;
pub(super) const IS_MASK: u32 = 4;
pub(super) const GDAL_METADATA: u16 = 42112;
/// The pixel scale, the tie points, the transformation, the keys' numbers, and rational polynomial coefficients.
pub(super) const GEO_NUMBERS: [u16; 5] = [33550, 33922, 34264, 34736, 50844];
pub(super) const GEO_TEXTS: [u16; 2] = [34737, GDAL_METADATA];

pub(super) type Reader<'a> = Decoder<Cursor<&'a [u8]>>;

pub(super) fn text(decoder: &mut Reader<'_>, tag: Tag) -> Option<String> {
    decoder.get_tag_ascii_string(tag).ok()
}
