//! PNG and TIFF pictures, and folders of them.
//!
//! A picture is height × width, with a third mode if it has several channels. Pages and files add a last mode.

use std::io::{Cursor, Write};
use std::path::Path;

use ndarray::{ArrayD, ArrayViewD, Axis};
use tensor_core::memory;
use tiff::decoder::{Decoder, DecodingResult};
use tiff::encoder::{TiffEncoder, colortype};
use tiff::tags::Tag;

use crate::bytes::{Fields, entry_count, load};
use crate::element::Element;
use crate::error::{Parsed, fault, quoted};
use crate::format::Format;
use crate::output::{File, with_file};
use crate::table::natural_key;
use crate::{Dataset, Metadata};

/// No compression that is read here shrinks 8-bit samples by more than this.
const MAX_EXPANSION: usize = 10_000;

/// The whole numbers that a picture can hold.
#[derive(Clone, Copy)]
pub(crate) struct Depth {
    pub(crate) element: Element,
    pub(crate) largest: f64,
}

impl Depth {
    /// The source's depth if it had one, where a model's overshoot is clipped. Otherwise the least that fits.
    pub(crate) fn of(tensor: &ArrayD<f64>, source: Element) -> Parsed<Self> {
        if tensor.iter().any(|value| value.is_nan()) {
            return Err(fault!("a picture or video cannot hold missing entries; complete the tensor first"));
        }
        let (low, high) = tensor.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &value| {
            (low.min(value), high.max(value))
        });
        let is_fraction = high <= 1.5 && tensor.iter().any(|value| value.fract() != 0.0);
        match source {
            Element::U8 => Ok(Self { element: source, largest: 255.0 }),
            Element::U16 => Ok(Self { element: source, largest: 65535.0 }),
            _ if low < -0.5 || high > 65535.5 || is_fraction => Err(fault!(
                "its values run from {low} to {high}, and this format holds whole numbers from 0 to 65535; rescale them, or write a TIFF"
            )),
            _ => Self::of(tensor, if high < 255.5 { Element::U8 } else { Element::U16 }),
        }
    }

    pub(crate) fn quantize(self, values: ArrayViewD<f64>) -> ArrayD<f64> {
        values.mapv(|value| value.round().clamp(0.0, self.largest))
    }
}

fn check_size(shape: &[usize], file_len: usize) -> Parsed<()> {
    if entry_count(shape)? / MAX_EXPANSION > file_len {
        return Err(fault!(
            "its header declares a picture of shape {shape:?}, more than a file of {file_len} bytes can hold"
        ));
    }
    Ok(memory::check_fits("the picture", &[shape, &[2]].concat())?)
}

fn picture_shape(height: u32, width: u32, channels: usize) -> Vec<usize> {
    [height as usize, width as usize].into_iter().chain((channels > 1).then_some(channels)).collect()
}

fn decode_png(bytes: &[u8]) -> Parsed<(ArrayD<f64>, Element)> {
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
    reader.finish()?;
    Ok((element.read(Fields { bytes: &samples, big_endian: true }, 0, &shape, false)?, element))
}

fn decode_tiff_page(
    decoder: &mut Decoder<Cursor<&[u8]>>,
    earlier_entries: usize,
    file_len: usize,
) -> Parsed<(ArrayD<f64>, Element)> {
    let ((width, height), channels) =
        (decoder.dimensions()?, decoder.find_tag_unsigned::<u16>(Tag::SamplesPerPixel)?.unwrap_or(1));
    let shape = picture_shape(height, width, channels.into());
    check_size(&shape, file_len)?;
    check_size(&[earlier_entries + entry_count(&shape)?], file_len)?;
    macro_rules! widen {
        ($($variant:ident),*) => {
            match decoder.read_image()? {
                $(DecodingResult::$variant(values) => (values.into_iter().map(|value| value as f64).collect::<Vec<_>>(), Element::$variant),)*
                DecodingResult::F64(values) => (values, Element::F64),
                DecodingResult::F16(values) => (values.into_iter().map(f64::from).collect(), Element::F16),
            }
        };
    }
    let is_planar = channels > 1 && decoder.find_tag_unsigned::<u16>(Tag::PlanarConfiguration)? == Some(2);
    let (values, element) = widen!(U8, U16, U32, U64, I8, I16, I32, I64, F32);
    if is_planar || values.len() != entry_count(&shape)? {
        return Err(fault!(
            "its samples are packed or stored plane by plane, which is not supported; save it interleaved, with 8 bits or more"
        ));
    }
    Ok((ArrayD::from_shape_vec(shape, values)?, element))
}

fn decode_tiff(bytes: &[u8]) -> Parsed<(ArrayD<f64>, Element)> {
    let mut limits = tiff::decoder::Limits::default();
    limits.decoding_buffer_size = limits.decoding_buffer_size.max(bytes.len().saturating_mul(16));
    let mut decoder = Decoder::new(Cursor::new(bytes))?.with_limits(limits);
    let mut pages = vec![decode_tiff_page(&mut decoder, 0, bytes.len())?];
    while decoder.more_images() {
        decoder.next_image()?;
        // Smaller copies of the picture, as GeoTIFF files carry, are not pages.
        if decoder.find_tag_unsigned::<u32>(Tag::NewSubfileType)?.unwrap_or(0) & 1 == 0 {
            pages.push(decode_tiff_page(&mut decoder, pages.len() * pages[0].0.len(), bytes.len())?);
        }
    }
    if pages.len() == 1 {
        Ok(pages.swap_remove(0))
    } else {
        stack(&pages, |page| format!("page {}", page + 1))
    }
}

fn stack(
    frames: &[(ArrayD<f64>, Element)],
    name: impl Fn(usize) -> String,
) -> Parsed<(ArrayD<f64>, Element)> {
    let (first, element) = frames.first().ok_or_else(|| fault!("it holds no .png, .tif or .tiff picture"))?;
    if let Some(odd) = frames.iter().position(|(frame, own)| frame.shape() != first.shape() || own != element)
    {
        let (frame, own) = &frames[odd];
        return Err(fault!(
            "{} is {:?} of {}, and {} is {:?} of {}",
            name(odd),
            frame.shape(),
            own.name(),
            name(0),
            first.shape(),
            element.name()
        ));
    }
    memory::check_fits("the stack of pictures", &[frames.len(), first.len()])?;
    Ok((
        ndarray::stack(
            Axis(first.ndim()),
            &frames.iter().map(|(frame, _)| frame.view()).collect::<Vec<_>>(),
        )?,
        *element,
    ))
}

fn decode(path: &Path) -> Parsed<(ArrayD<f64>, Element)> {
    if Format::of(path)? == Format::Png { decode_png(&load(path)?) } else { decode_tiff(&load(path)?) }
}

pub(crate) fn read(path: &Path) -> Parsed<Dataset> {
    decode(path).map(|(tensor, element)| Dataset::dense(tensor, element))
}

pub(crate) fn read_folder(folder: &Path) -> Parsed<Dataset> {
    let files = std::fs::read_dir(folder)?.map(|file| Ok(file?.file_name().to_string_lossy().into_owned()));
    let mut names = files.collect::<Parsed<Vec<_>>>()?;
    names.retain(|name| {
        !name.starts_with('.') && matches!(Format::of(&folder.join(name)), Ok(Format::Png | Format::Tiff))
    });
    names.sort_by_cached_key(|name| natural_key(name));
    let frames = names
        .iter()
        .map(|name| decode(&folder.join(name)).map_err(|fault| fault!("{}", fault.at(Path::new(name)))));
    let (tensor, element) = stack(&frames.collect::<Parsed<Vec<_>>>()?, |index| quoted(&names[index]))?;
    let mut dataset = Dataset::dense(tensor, element);
    dataset.metadata.frame_names = names;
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

/// A third mode of size 3 or 4 is colour, and any other is pages. Values are kept exactly.
pub(crate) fn write_tiff(out: &mut File, tensor: &ArrayD<f64>, metadata: &Metadata) -> Parsed<()> {
    let is_one_page = matches!(tensor.shape(), [_, _] | [_, _, 3 | 4]);
    let pages =
        if is_one_page { vec![tensor.view()] } else { tensor.axis_iter(Axis(tensor.ndim() - 1)).collect() };
    write_pages(out, &pages, metadata.element.or_wider(tensor))
}

fn write_pages(out: &mut File, pages: &[ArrayViewD<f64>], element: Element) -> Parsed<()> {
    let mut encoder = TiffEncoder::new(out)?;
    for page in pages {
        macro_rules! page {
            ($colour:ident, $type:ty) => {
                encoder.write_image::<colortype::$colour>(
                    page.shape()[1] as u32,
                    page.shape()[0] as u32,
                    &page.iter().map(|&value| value as $type).collect::<Vec<_>>(),
                )?
            };
        }
        match (page.shape().get(2).copied().unwrap_or(1), element) {
            (1, Element::U8) => page!(Gray8, u8),
            (1, Element::U16) => page!(Gray16, u16),
            (1, Element::F32) => page!(Gray32Float, f32),
            (1, _) => page!(Gray64Float, f64),
            (3, Element::U8) => page!(RGB8, u8),
            (3, Element::U16) => page!(RGB16, u16),
            (3, _) => page!(RGB64Float, f64),
            (4, Element::U8) => page!(RGBA8, u8),
            (4, Element::U16) => page!(RGBA16, u16),
            (4, _) => page!(RGBA64Float, f64),
            (channels, _) => return Err(fault!("a TIFF page has 1, 3 or 4 channels, not {channels}")),
        }
    }
    Ok(())
}

/// One file for each slice of the last mode, under the source's names if it was a folder.
pub(crate) fn write_folder(folder: &Path, tensor: &ArrayD<f64>, metadata: &Metadata) -> Parsed<()> {
    let frames = if tensor.ndim() == 2 { tensor.view().insert_axis(Axis(2)) } else { tensor.view() };
    let last = Axis(frames.ndim() - 1);
    let numbered = || (1..=frames.len_of(last)).map(|frame| format!("frame{frame:05}.png")).collect();
    let names = if metadata.frame_names.len() == frames.len_of(last) {
        metadata.frame_names.clone()
    } else {
        numbered()
    };
    let is_png = |name: &String| matches!(Format::of(Path::new(name)), Ok(Format::Png));
    let depth = names.iter().any(is_png).then(|| Depth::of(tensor, metadata.element)).transpose()?;
    let element = metadata.element.or_wider(tensor);
    for (name, frame) in names.iter().zip(frames.axis_iter(last)) {
        with_file(&folder.join(name), |out| match depth.filter(|_| is_png(name)) {
            Some(depth) => write_png(out, frame, depth),
            None => write_pages(out, &[frame], element),
        })?;
    }
    Ok(())
}
