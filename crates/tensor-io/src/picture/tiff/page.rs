//! One page, from its strips or tiles.

use ndarray::{Array3, ArrayD, ArrayView3, s};
use tiff::decoder::{ChunkType, DecodingResult};
use tiff::tags::Tag;

use super::tags::{CMYK, GREY, MASK, PALETTE, RGB, Reader, WHITE_IS_ZERO, YCBCR};
use crate::element::Element;
use crate::error::{Parsed, fault};
use crate::picture::frames::{check_size, picture_shape};

const JPEG: u16 = 7;

fn element(format: u16, bits: u16) -> Parsed<Element> {
    let letter = match (format, bits) {
        (1, 1) => return Ok(Element::U8),
        (1, _) => 'u',
        (2, _) => 'i',
        (3, _) => 'f',
        _ => {
            return Err(fault!(
                "its SampleFormat is {format}, which is complex or unknown, and only real numbers can be read"
            ));
        }
    };
    let found = Element::ALL
        .iter()
        .find(|element| element.code().starts_with(letter) && 8 * element.size() == usize::from(bits));
    found.copied().ok_or_else(|| {
        fault!("its BitsPerSample is {bits}, which is not supported; save it with 8, 16, 32 or 64")
    })
}

fn widen(chunk: DecodingResult) -> Vec<f64> {
    macro_rules! each {
        ($($variant:ident),*) => {
            match chunk {
                $(DecodingResult::$variant(values) => values.into_iter().map(|value| value as f64).collect(),)*
                DecodingResult::F64(values) => values,
                DecodingResult::F16(values) => values.into_iter().map(f64::from).collect(),
            }
        };
    }
    each!(U8, U16, U32, U64, I8, I16, I32, I64, F32)
}

/// Each row of one-bit samples begins with a new byte.
fn unpack(bytes: &[f64], width: usize) -> Vec<f64> {
    let row = |row: &[f64]| {
        (0..width).map(|at| f64::from(row[at / 8] as u8 >> (7 - at % 8) & 1)).collect::<Vec<_>>()
    };
    bytes.chunks_exact(width.div_ceil(8)).flat_map(row).collect()
}

/// The page at which the decoder stands. Blocks that the file leaves out get the value `absent`.
pub(super) fn read(
    decoder: &mut Reader<'_>,
    photometric: u16,
    absent: f64,
    file_len: usize,
) -> Parsed<(ArrayD<f64>, Element)> {
    let mut first = |tag| {
        Ok::<_, tiff::TiffError>(
            decoder
                .find_tag_unsigned_vec::<u16>(tag)?
                .and_then(|values| values.first().copied())
                .unwrap_or(1),
        )
    };
    let (channels, bits, is_planar) = (
        usize::from(first(Tag::SamplesPerPixel)?),
        first(Tag::BitsPerSample)?,
        first(Tag::PlanarConfiguration)? == 2,
    );
    let element = element(first(Tag::SampleFormat)?, bits)?;
    match photometric {
        _ if first(Tag::FillOrder)? != 1 => {
            return Err(fault!("its FillOrder is reversed, which is not supported"));
        }
        WHITE_IS_ZERO | GREY | RGB | MASK | CMYK => {}
        YCBCR if first(Tag::Compression)? == JPEG && !is_planar && channels == 3 => {}
        other => {
            let kind = match other {
                PALETTE => "a palette",
                YCBCR => "YCbCr without JPEG",
                _ => "Lab or unknown",
            };
            return Err(fault!(
                "its PhotometricInterpretation is {kind}, which is not supported; save it as grey or RGB"
            ));
        }
    }
    let (width, height) = decoder.dimensions()?;
    let shape = picture_shape(height, width, channels);
    check_size(&shape, file_len)?;
    let counts =
        if decoder.get_chunk_type() == ChunkType::Tile { Tag::TileByteCounts } else { Tag::StripByteCounts };
    let (lens, (across, down)) = (decoder.get_tag_u64_vec(counts)?, decoder.chunk_dimensions());
    let [width, height, across, down] = [width, height, across.max(1), down.max(1)].map(|size| size as usize);
    let (mut page, depth) =
        (Array3::from_elem((height, width, channels), absent), if is_planar { 1 } else { channels });
    let corners = (0..channels).step_by(depth).flat_map(|channel| {
        (0..height)
            .step_by(down)
            .flat_map(move |top| (0..width).step_by(across).map(move |left| (top, left, channel)))
    });
    for (chunk, (top, left, channel)) in corners.enumerate().filter(|&(chunk, _)| lens.get(chunk) != Some(&0))
    {
        let sides = (down.min(height - top), across.min(width - left), depth);
        let mut values = widen(decoder.read_chunk(chunk as u32)?);
        if bits == 1 {
            values = unpack(&values, sides.1 * depth);
        }
        values.truncate(sides.0 * sides.1 * depth);
        page.slice_mut(s![top..top + sides.0, left..left + sides.1, channel..channel + depth])
            .assign(&ArrayView3::from_shape(sides, &values)?);
    }
    if photometric == YCBCR {
        for mut pixel in page.rows_mut() {
            // The JFIF standard's conversion.
            let (luma, blue, red) = (pixel[0], pixel[1] - 128.0, pixel[2] - 128.0);
            let colours =
                [luma + 1.402 * red, luma - 0.344_136 * blue - 0.714_136 * red, luma + 1.772 * blue];
            pixel.iter_mut().zip(colours).for_each(|(slot, colour)| *slot = colour.round().clamp(0.0, 255.0));
        }
    }
    Ok((page.into_shape_with_order(shape)?, element))
}
