//! PNG.

use std::io::{Cursor, Write};

use ndarray::{ArrayViewD, Axis};

use super::depth::Depth;
use super::frames::{check_size, picture_shape};
use crate::Dataset;
use crate::bytes::{Fields, entry_count};
use crate::element::Element;
use crate::error::Parsed;

pub(super) fn read(bytes: &[u8]) -> Parsed<Dataset> {
    let mut decoder = png::Decoder::new(Cursor::new(bytes));
    decoder.set_transformations(png::Transformations::EXPAND);
    let mut reader = decoder.read_info()?;
    let (colour, depth) = reader.output_color_type();
    let (shape, element) = (
        picture_shape(reader.info().height, reader.info().width, colour.samples()),
        if depth == png::BitDepth::Sixteen { Element::U16 } else { Element::U8 },
    );
    check_size(&shape, bytes.len())?;
    let mut samples = vec![0; entry_count(&shape)? * element.size()];
    reader.next_frame(&mut samples)?;
    let frames = reader.info().animation_control.map_or(1, |animation| animation.num_frames);
    reader.finish()?;
    let picture = element.read(Fields { bytes: &samples, big_endian: true }, 0, &shape, false)?;
    let mut notes = Vec::from_iter((frames > 1).then(|| {
        format!("only the first of its {frames} frames was read; save them as a folder of pictures or a TIFF")
    }));
    if matches!(shape[..], [_, _, 2 | 4]) {
        let clear = picture.index_axis(Axis(2), shape[2] - 1).iter().filter(|&&alpha| alpha == 0.0).count();
        notes.extend((clear > 0).then(|| format!("{clear} pixels are transparent, and were read as data; to fill them, pass their opacity as --mask")));
    }
    let mut dataset = Dataset::dense(picture, element);
    dataset.metadata.notes = notes;
    Ok(dataset)
}

pub(crate) fn write_png(out: &mut dyn Write, picture: ArrayViewD<f64>, depth: Depth) -> Parsed<()> {
    use png::ColorType::{Grayscale, GrayscaleAlpha, Rgb, Rgba};
    let mut encoder = png::Encoder::new(out, picture.shape()[1] as u32, picture.shape()[0] as u32);
    encoder.set_color(
        [Grayscale, GrayscaleAlpha, Rgb, Rgba][picture.shape().get(2).map_or(0, |channels| channels - 1)],
    );
    encoder.set_depth(if depth.element == Element::U8 {
        png::BitDepth::Eight
    } else {
        png::BitDepth::Sixteen
    });
    let mut samples = Vec::new();
    depth.element.write(depth.quantize(picture).view(), &mut samples)?;
    samples.chunks_exact_mut(depth.element.size()).for_each(<[u8]>::reverse);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&samples)?;
    Ok(writer.finish()?)
}
