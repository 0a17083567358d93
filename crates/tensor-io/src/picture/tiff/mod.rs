//! TIFF, with GeoTIFF's and ImageJ's additions.

mod directories;
mod layout;
mod page;
mod tags;
mod write;

use std::io::Cursor;

use ndarray::{ArrayD, Axis};
use tiff::decoder::{Decoder, Limits};
use tiff::tags::Tag;

pub(crate) use self::layout::TiffLayout;
use self::tags::{GREY, IS_MASK, IS_OVERVIEW, Reader, text};
pub(crate) use self::write::write_tiff;
use super::frames::{check_size, stack};
use crate::bytes::{Fields, entry_count};
use crate::element::Element;
use crate::error::{Parsed, fault};
use crate::{Dataset, marks};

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
