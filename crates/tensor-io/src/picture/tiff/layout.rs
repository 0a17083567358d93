//! What is kept of a TIFF, to write one like it.

use tiff::tags::Tag;

use super::tags::{
    CMYK, GDAL_METADATA, GEO_NUMBERS, GEO_TEXTS, GREY, RGB, Reader, WHITE_IS_ZERO, YCBCR, text,
};
use crate::error::{Parsed, fault, quoted};

/// How a file laid out its tensor, for writing one of the same shape.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct TiffLayout {
    pub(super) shape: Vec<usize>,
    pub(super) is_paged: bool,
    pub(super) photometric: u16,
    pub(super) extra_samples: Vec<u16>,
    pub(super) no_data: Option<String>,
    pub(super) has_mask: bool,
    pub(super) geo_keys: Vec<u16>,
    pub(super) numbers: Vec<(u16, Vec<f64>)>,
    pub(super) texts: Vec<(u16, String)>,
}

impl TiffLayout {
    pub(super) fn of(decoder: &mut Reader<'_>, photometric: u16) -> Parsed<Self> {
        let tag = Tag::from_u16_exhaustive;
        let mut texts: Vec<_> =
            GEO_TEXTS.into_iter().filter_map(|code| Some((code, text(decoder, tag(code))?))).collect();
        // It alone says which pages are channels, slices and frames.
        let axes = text(decoder, Tag::ImageDescription).filter(|text| text.starts_with("ImageJ="));
        texts.extend(axes.map(|text| (Tag::ImageDescription.to_u16(), text)));
        Ok(Self {
            photometric: if photometric == YCBCR { RGB } else { photometric },
            extra_samples: decoder.find_tag_unsigned_vec(Tag::ExtraSamples)?.unwrap_or_default(),
            no_data: text(decoder, Tag::GdalNodata).map(|text| text.trim().to_owned()),
            geo_keys: decoder.find_tag_unsigned_vec(Tag::GeoKeyDirectoryTag)?.unwrap_or_default(),
            numbers: GEO_NUMBERS
                .into_iter()
                .filter_map(|code| Some((code, decoder.get_tag_f64_vec(tag(code)).ok()?)))
                .collect(),
            texts,
            ..Self::default()
        })
    }

    /// One page of grey bands, in the same place.
    pub(crate) fn of_maps(self, shape: Vec<usize>) -> Self {
        let texts = self.texts.into_iter().filter(|(code, _)| *code == GEO_TEXTS[0]).collect();
        Self {
            shape,
            photometric: GREY,
            geo_keys: self.geo_keys,
            numbers: self.numbers,
            texts,
            ..Self::default()
        }
    }

    /// Whether the file has a way of its own to mark an entry as missing.
    pub(crate) fn marks_gaps(&self) -> bool {
        self.no_data.is_some() || self.has_mask
    }

    pub(super) fn text(&self, code: u16) -> &str {
        self.texts.iter().find(|(own, _)| *own == code).map_or("", |(_, text)| text)
    }

    /// A count in ImageJ's description, such as that of `frames`.
    pub(super) fn image_j(&self, name: &str) -> usize {
        let lines = self.text(Tag::ImageDescription.to_u16()).lines();
        lines
            .filter_map(|line| line.strip_prefix(name)?.strip_prefix('=')?.trim().parse().ok())
            .next()
            .unwrap_or(1)
    }

    pub(super) fn no_data(&self) -> Parsed<Option<f64>> {
        let parse = |text: &String| {
            text.parse().map_err(|_| fault!("its nodata value {} is not a number", quoted(text)))
        };
        self.no_data.as_ref().map(parse).transpose()
    }

    /// What the file says about its values that reading does not act on.
    pub(super) fn notes(&self, orientation: u16) -> Vec<String> {
        let counts = ["channels", "slices", "frames"].map(|name| self.image_j(name));
        let [channels, slices, frames] = counts;
        let notes = [
            (self.photometric == WHITE_IS_ZERO, "the values are the stored ones, of which zero is shown as white".to_owned()),
            (self.photometric == CMYK, "its channels are CMYK, and only a TIFF output says so".to_owned()),
            (orientation != 1, format!("its rows and columns are as stored, without its Orientation of {orientation}")),
            (
                ["role=\"scale\"", "role=\"offset\""].iter().any(|role| self.text(GDAL_METADATA).contains(role)),
                "the values are the stored ones, without its scale and offset; only a TIFF output keeps those".to_owned(),
            ),
            (
                counts.iter().filter(|&&count| count > 1).count() > 1,
                format!("its {frames} frames of {slices} slices of {channels} channels are one last mode; --shape can part them, in that order"),
            ),
        ];
        notes.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note).collect()
    }
}
