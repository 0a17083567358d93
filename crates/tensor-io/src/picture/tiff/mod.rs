//! TIFF, with GeoTIFF's and ImageJ's additions.

mod directories;
mod page;
mod write;

use std::io::Cursor;

use ndarray::{ArrayD, Axis};
use tiff::decoder::{Decoder, Limits};
use tiff::tags::Tag;

pub(crate) use self::write::write_tiff;
use super::{check_size, stack};
use crate::bytes::{Fields, entry_count};
use crate::element::Element;
use crate::error::{Parsed, fault, quoted};
use crate::{Dataset, marks};

/// Values of the tag PhotometricInterpretation.
const WHITE_IS_ZERO: u16 = 0;
const GREY: u16 = 1;
const RGB: u16 = 2;
const PALETTE: u16 = 3;
const MASK: u16 = 4;
const CMYK: u16 = 5;
const YCBCR: u16 = 6;
/// Bits of the tag NewSubfileType.
const IS_OVERVIEW: u32 = 1;
const IS_MASK: u32 = 4;
const GDAL_METADATA: u16 = 42112;
/// The pixel scale, the tie points, the transformation, the keys' numbers, and rational polynomial coefficients.
const GEO_NUMBERS: [u16; 5] = [33550, 33922, 34264, 34736, 50844];
const GEO_TEXTS: [u16; 2] = [34737, GDAL_METADATA];

type Reader<'a> = Decoder<Cursor<&'a [u8]>>;

/// How a file laid out its tensor, for writing one of the same shape.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct TiffLayout {
    shape: Vec<usize>,
    is_paged: bool,
    photometric: u16,
    extra_samples: Vec<u16>,
    no_data: Option<String>,
    has_mask: bool,
    geo_keys: Vec<u16>,
    numbers: Vec<(u16, Vec<f64>)>,
    texts: Vec<(u16, String)>,
}

fn text(decoder: &mut Reader<'_>, tag: Tag) -> Option<String> {
    decoder.get_tag_ascii_string(tag).ok()
}

impl TiffLayout {
    fn of(decoder: &mut Reader<'_>, photometric: u16) -> Parsed<Self> {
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
    pub(super) fn marks_gaps(&self) -> bool {
        self.no_data.is_some() || self.has_mask
    }

    fn text(&self, code: u16) -> &str {
        self.texts.iter().find(|(own, _)| *own == code).map_or("", |(_, text)| text)
    }

    /// A count in ImageJ's description, such as that of `frames`.
    fn image_j(&self, name: &str) -> usize {
        let lines = self.text(Tag::ImageDescription.to_u16()).lines();
        lines
            .filter_map(|line| line.strip_prefix(name)?.strip_prefix('=')?.trim().parse().ok())
            .next()
            .unwrap_or(1)
    }

    fn no_data(&self) -> Parsed<Option<f64>> {
        let parse = |text: &String| {
            text.parse().map_err(|_| fault!("its nodata value {} is not a number", quoted(text)))
        };
        self.no_data.as_ref().map(parse).transpose()
    }

    /// What the file says about its values that reading does not act on.
    fn notes(&self, orientation: u16) -> Vec<String> {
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

pub(super) fn read(mut bytes: Vec<u8>) -> Parsed<Dataset> {
    let photometrics = directories::as_grey(&mut bytes);
    let mut limits = Limits::default();
    limits.decoding_buffer_size = limits.decoding_buffer_size.max(bytes.len().saturating_mul(16));
    limits.intermediate_buffer_size = limits.intermediate_buffer_size.max(bytes.len());
    let mut decoder = Decoder::new(Cursor::new(&bytes[..]))?.with_limits(limits);
    let photometric = |directory: usize| photometrics.get(directory).copied().unwrap_or(GREY);
    let mut layout = TiffLayout::of(&mut decoder, photometric(0))?;
    let (no_data, notes) =
        (layout.no_data()?, layout.notes(decoder.find_tag_unsigned(Tag::Orientation)?.unwrap_or(1)));
    let page = |decoder: &mut Reader<'_>, directory: usize, absent: f64| {
        page::read(decoder, photometric(directory), absent, bytes.len())
    };
    let mut pages = vec![page(&mut decoder, 0, no_data.unwrap_or(0.0))?];
    if !decoder.more_images() {
        pages.extend(further_frames(&mut decoder, &layout, &pages[0], &bytes)?);
    }
    for directory in 1.. {
        if !decoder.more_images() {
            break;
        }
        decoder.next_image()?;
        let kind: u32 = decoder.find_tag_unsigned(Tag::NewSubfileType)?.unwrap_or(0);
        if kind & IS_OVERVIEW != 0 {
            continue;
        }
        check_size(&[pages.len(), pages[0].0.len()], bytes.len())?;
        if kind & IS_MASK == 0 {
            pages.push(page(&mut decoder, directory, no_data.unwrap_or(0.0))?);
        } else if let Some((masked, _)) = pages.last_mut() {
            hide(masked, page(&mut decoder, directory, 0.0)?.0)?;
            layout.has_mask = true;
        }
    }
    layout.is_paged = pages.len() > 1;
    let (mut tensor, element) = if layout.is_paged {
        stack(&pages, |page| format!("page {}", page + 1))?
    } else {
        pages.swap_remove(0)
    };
    if let Some(mark) = no_data {
        marks::clear(&mut tensor, mark, element);
    }
    layout.shape = tensor.shape().to_vec();
    let mut dataset = Dataset::dense(tensor, element);
    dataset.metadata.marked_along = (2..layout.shape.len()).filter(|_| layout.marks_gaps()).collect();
    (dataset.metadata.tiff, dataset.metadata.notes) = (Some(layout), notes);
    Ok(dataset)
}

fn hide(page: &mut ArrayD<f64>, mask: ArrayD<f64>) -> Parsed<()> {
    let mask = if mask.ndim() < page.ndim() { mask.insert_axis(Axis(2)) } else { mask };
    let mask =
        mask.broadcast(page.shape()).ok_or_else(|| fault!("its mask has another size than its picture"))?;
    page.zip_mut_with(&mask, |value, &shown| *value = if shown == 0.0 { f64::NAN } else { *value });
    Ok(())
}

/// A large ImageJ stack has a directory only for its first frame, which the others follow without a gap.
fn further_frames(
    decoder: &mut Reader<'_>,
    layout: &TiffLayout,
    (first, element): &(ArrayD<f64>, Element),
    bytes: &[u8],
) -> Parsed<Vec<(ArrayD<f64>, Element)>> {
    if text(decoder, Tag::ImageDescription).is_some_and(|text| text.contains("\"truncated\": true")) {
        return Err(fault!(
            "its description says `truncated`, so only its first frame has a directory; save it with all of them"
        ));
    }
    let count = layout.image_j("images");
    // One page of planes can hold all the images.
    if count <= 1 || first.shape().get(2) == Some(&count) && layout.image_j("channels") == count {
        return Ok(Vec::new());
    }
    let start = decoder
        .find_tag_unsigned_vec::<usize>(Tag::StripOffsets)?
        .and_then(|offsets| offsets.first().copied());
    let (Some(start), 1) = (start, decoder.find_tag_unsigned::<u16>(Tag::Compression)?.unwrap_or(1)) else {
        return Err(fault!("its description declares {count} images, and it has one"));
    };
    check_size(&[entry_count(&[count, first.len()])?], bytes.len())?;
    let fields = Fields { bytes, big_endian: bytes.starts_with(b"MM") };
    let frame = |frame: usize| {
        Ok((
            element.read(fields, start + frame * first.len() * element.size(), first.shape(), false)?,
            *element,
        ))
    };
    (1..count).map(frame).collect()
}
