//! Writing a TIFF, with its values exactly as they are.

use ndarray::{ArrayViewD, Axis, CowArray};
use tiff::encoder::{TiffEncoder, TiffKind, TiffKindBig, TiffKindStandard};
use tiff::tags::Tag;

use super::layout::TiffLayout;
use super::tags::{CMYK, GREY, RGB};
use crate::Metadata;
use crate::bytes::File;
use crate::element::Element;
use crate::error::{Parsed, fault};

/// Readers hold a strip at a time.
const STRIP_BYTES: usize = 1 << 20;
/// A page's directory takes less than this, beside its strips' offsets and the tags carried over.
const DIRECTORY_BYTES: usize = 1 << 9;
/// Offsets have 32 bits, and this leaves room for the rest.
const CLASSIC_BYTES: usize = 4_000_000_000;
const UNASSOCIATED_ALPHA: u16 = 2;

/// In the source's layout if the shape is the same. Otherwise a third mode of size 3 or 4 is colour, and any other is pages.
pub(crate) fn write_tiff(out: &mut File, tensor: ArrayViewD<f64>, metadata: &Metadata) -> Parsed<()> {
    let mut layout =
        metadata.tiff.clone().filter(|layout| layout.shape == tensor.shape()).unwrap_or_else(|| {
            let is_paged = !matches!(tensor.shape(), [_, _] | [_, _, 3 | 4]);
            let channels =
                if is_paged && tensor.ndim() == 3 { 1 } else { tensor.shape().get(2).copied().unwrap_or(1) };
            TiffLayout {
                is_paged,
                photometric: if channels >= 3 { RGB } else { GREY },
                extra_samples: Vec::from_iter((channels == 4).then_some(UNASSOCIATED_ALPHA)),
                ..TiffLayout::default()
            }
        });
    let (mut values, has_gaps) = (CowArray::from(tensor.view()), tensor.iter().any(|value| value.is_nan()));
    match layout.no_data()? {
        // A value that was filled in must not be taken for the mark.
        Some(mark) if tensor.iter().any(|&value| value == mark) => {
            layout.no_data = has_gaps.then(|| "nan".to_owned())
        }
        Some(mark) if has_gaps => values.mapv_inplace(|value| if value.is_nan() { mark } else { value }),
        None if has_gaps && !layout.geo_keys.is_empty() => layout.no_data = Some("nan".to_owned()),
        _ => {}
    }
    let element = match metadata.element {
        Element::Bool => Element::U8,
        Element::F16 => Element::F32,
        own => own,
    }
    .or_wider(&values);
    let pages: Vec<_> = if layout.is_paged {
        values.axis_iter(Axis(values.ndim() - 1)).collect()
    } else {
        vec![values.view()]
    };
    if values.len() * element.size() + pages.len() * DIRECTORY_BYTES < CLASSIC_BYTES {
        write_pages::<TiffKindStandard>(out, &pages, element, &layout)
    } else {
        write_pages::<TiffKindBig>(out, &pages, element, &layout)
    }
}

fn write_pages<K: TiffKind>(
    out: &mut File,
    pages: &[ArrayViewD<f64>],
    element: Element,
    layout: &TiffLayout,
) -> Parsed<()> {
    let shape = pages[0].shape();
    let too_large = |_| fault!("a TIFF page cannot have the shape {shape:?}");
    let (height, width) =
        (u32::try_from(shape[0]).map_err(too_large)?, u32::try_from(shape[1]).map_err(too_large)?);
    let channels = u16::try_from(shape.get(2).copied().unwrap_or(1)).map_err(too_large)?;
    let rows = (STRIP_BYTES / (pages[0].len() / shape[0] * element.size())).clamp(1, shape[0]);
    let (mut encoder, mut strips) = (TiffEncoder::<_, K>::new_generic(out)?, Vec::new());
    for page in 0..pages.len() {
        let mut directory = encoder.image_directory()?;
        // All the samples come first, without a gap, which is how ImageJ reads a stack.
        for page in pages.iter().filter(|_| page == 0) {
            let (mut offsets, mut lens) = (Vec::new(), Vec::new());
            for strip in page.axis_chunks_iter(Axis(0), rows) {
                let mut bytes = Vec::new();
                element.write(strip, &mut bytes)?;
                if cfg!(target_endian = "big") {
                    bytes.chunks_exact_mut(element.size()).for_each(<[u8]>::reverse);
                }
                offsets.push(K::convert_offset(directory.write_data(&bytes[..])?)?);
                lens.push(K::convert_offset(bytes.len() as u64)?);
            }
            strips.push((offsets, lens));
        }
        let format =
            1 + ['u', 'i', 'f'].iter().position(|&letter| element.code().starts_with(letter)).unwrap_or(0)
                as u16;
        let colours = match layout.photometric {
            RGB => 3,
            CMYK => 4,
            _ => 1,
        };
        let mut extra = layout.extra_samples.clone();
        extra.resize(channels.saturating_sub(colours).into(), 0);
        directory.write_tag(Tag::ImageWidth, width)?;
        directory.write_tag(Tag::ImageLength, height)?;
        directory.write_tag(Tag::RowsPerStrip, rows as u32)?;
        directory.write_tag(Tag::StripOffsets, K::convert_slice(&strips[page].0))?;
        directory.write_tag(Tag::StripByteCounts, K::convert_slice(&strips[page].1))?;
        let shorts = [
            (Tag::BitsPerSample, vec![8 * element.size() as u16; channels.into()]),
            (Tag::SampleFormat, vec![format; channels.into()]),
            (Tag::Compression, vec![1]),
            (Tag::PlanarConfiguration, vec![1]),
            (Tag::PhotometricInterpretation, vec![layout.photometric]),
            (Tag::SamplesPerPixel, vec![channels]),
            (Tag::ExtraSamples, extra),
            (Tag::GeoKeyDirectoryTag, layout.geo_keys.clone()),
        ];
        for (tag, values) in shorts.iter().filter(|(_, values)| !values.is_empty()) {
            directory.write_tag(*tag, &values[..])?;
        }
        for (code, values) in &layout.numbers {
            directory.write_tag(Tag::from_u16_exhaustive(*code), &values[..])?;
        }
        let texts = layout
            .texts
            .iter()
            .filter(|_| page == 0)
            .map(|(code, text)| (Tag::from_u16_exhaustive(*code), text));
        for (tag, text) in texts.chain(layout.no_data.iter().map(|text| (Tag::GdalNodata, text))) {
            // The format's text is ASCII.
            directory
                .write_tag(tag, &*text.replace(|letter: char| !letter.is_ascii() || letter == '\0', "?"))?;
        }
        directory.finish()?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_form_for_files_above_4_gb_reads_back() {
        let (folder, layout) =
            (tempfile::tempdir().unwrap(), TiffLayout { photometric: GREY, ..TiffLayout::default() });
        let tensor =
            ndarray::ArrayD::from_shape_fn(vec![700, 400, 2], |at| (at[0] * 1000 + at[1] * 2 + at[2]) as f64);
        let (path, pages) = (folder.path().join("big.tif"), Vec::from_iter(tensor.axis_iter(Axis(2))));
        crate::bytes::with_file(&path, |out| write_pages::<TiffKindBig>(out, &pages, Element::I32, &layout))
            .unwrap();
        assert_eq!(std::fs::read(&path).unwrap()[2], 43);
        assert_eq!(super::super::read(std::fs::read(&path).unwrap()).unwrap().into_dense().unwrap(), tensor);
    }
}
