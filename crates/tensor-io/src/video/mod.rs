//! YUV4MPEG2. The tensor is the luma, height × width × frames; colour is carried over untouched.

mod source;

use std::io::{Cursor, Write};

use ndarray::{ArrayD, Axis};
use tensor_core::memory;

pub(crate) use self::source::Video;
use crate::element::Element;
use crate::error::{Parsed, fault, quoted};
use crate::picture::Depth;
use crate::{Dataset, Metadata};

const COLOUR_SPACES: &str =
    "mono mono12 420 420jpeg 420paldv 420mpeg2 420p10 420p12 422 422p10 422p12 444 444p10 444p12";

/// The decoder multiplies the sides unchecked.
fn check_sides(bytes: &[u8]) -> Parsed<()> {
    let header = bytes.split(|&byte| byte == b'\n').next().unwrap_or_default();
    let is_huge = |word: &[u8]| matches!(word.first(), Some(b'W' | b'H')) && word.len() > 7;
    if header.split(|&byte| byte == b' ').any(is_huge) {
        Err(fault!("its header declares an impossible frame size"))
    } else {
        Ok(())
    }
}

fn check_colour_space(bytes: &[u8]) -> Parsed<()> {
    let header = bytes.split(|&byte| byte == b'\n').next().unwrap_or_default();
    let named = header
        .split(|&byte| byte == b' ')
        .skip(1)
        .find_map(|word| word.strip_prefix(b"C"))
        .map(String::from_utf8_lossy);
    match named.filter(|name| !COLOUR_SPACES.split(' ').any(|known| known == name)) {
        Some(name) => Err(fault!(
            "its colour space {} is not supported; convert it to one of {COLOUR_SPACES}",
            quoted(&name)
        )),
        None => Ok(()),
    }
}

pub(crate) fn read(bytes: &[u8]) -> Parsed<Dataset> {
    check_sides(bytes)?;
    check_colour_space(bytes)?;
    let mut cursor = Cursor::new(bytes);
    let mut decoder = y4m::Decoder::new_with_limits(&mut cursor, y4m::Limits { bytes: bytes.len() })?;
    let (height, width, bits, parameters) = (
        decoder.get_height(),
        decoder.get_width(),
        decoder.get_bit_depth(),
        decoder.get_raw_params().to_vec(),
    );
    let element = if bits > 8 { Element::U16 } else { Element::U8 };
    memory::check_fits("the video", &[bytes.len() / element.size()])?;
    let (mut luma, mut colour) = (Vec::new(), Vec::new());
    // The decoder reports the same end of input after a whole frame and within one.
    let mut end = "YUV4MPEG2 \n".len() + parameters.len();
    while end < bytes.len() {
        let frame = decoder
            .read_frame()
            .map_err(|_| fault!("the file is truncated or damaged in frame {}", colour.len() + 1))?;
        let planes = [frame.get_u_plane(), frame.get_v_plane()].concat();
        end += "FRAME\n".len()
            + frame.get_raw_params().map_or(0, |own| own.len() + 1)
            + frame.get_y_plane().len()
            + planes.len();
        luma.extend(element.decode(frame.get_y_plane(), false));
        colour.push(planes);
    }
    let mut dataset = Dataset::dense(
        ArrayD::from_shape_vec(vec![colour.len(), height, width], luma)?.permuted_axes(vec![1, 2, 0]),
        element,
    );
    dataset.metadata.video = Some(Video { shape: [height, width, colour.len()], bits, parameters, colour });
    Ok(dataset)
}

pub(crate) fn depth(
    values: impl IntoIterator<Item = f64>,
    shape: &[usize],
    metadata: &Metadata,
) -> Parsed<Depth> {
    let depth = Depth::of(values, metadata.element)?;
    match metadata.video.as_ref().filter(|video| video.shape == shape) {
        Some(video) => Ok(Depth { largest: ((1 << video.bits) - 1) as f64, ..depth }),
        None if depth.element == Element::U8 => Ok(depth),
        None => Err(fault!("a new video holds values from 0 to 255; rescale the tensor, or write a TIFF")),
    }
}

pub(crate) fn write(out: &mut dyn Write, tensor: &ArrayD<f64>, metadata: &Metadata) -> Parsed<()> {
    let source = metadata.video.as_ref().filter(|video| video.shape == tensor.shape());
    let depth = depth(tensor.iter().copied(), tensor.shape(), metadata)?;
    let fresh = format!("W{} H{} F25:1 Ip A1:1 Cmono", tensor.shape()[1], tensor.shape()[0]);
    out.write_all(
        &[b"YUV4MPEG2 ".as_slice(), source.map_or(fresh.as_bytes(), |video| &video.parameters), b"\n"]
            .concat(),
    )?;
    for (index, frame) in tensor.axis_iter(Axis(2)).enumerate() {
        out.write_all(b"FRAME\n")?;
        depth.element.write(depth.quantize(frame).view(), out)?;
        out.write_all(source.map_or(&[], |video| &video.colour[index]))?;
    }
    Ok(())
}
