//! PNG, TIFF and JPEG pictures, and folders of them.
//!
//! A picture is height × width, with a third mode if it has several channels. Pages and files add a last mode.

mod folder;
mod jpeg;
mod png;
mod tiff;

use std::path::Path;

use ndarray::{ArrayD, ArrayViewD, Axis};
use tensor_core::memory;

pub(crate) use self::folder::{files_in, frame_names, is_png, read_folder, stale_frames, write_folder};
pub(crate) use self::png::write_png;
pub(crate) use self::tiff::{TiffLayout, write_tiff};
use crate::Dataset;
use crate::bytes::{entry_count, load};
use crate::element::Element;
use crate::error::{Parsed, fault};
use crate::format::Format;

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
    pub(crate) fn of(values: impl IntoIterator<Item = f64>, source: Element) -> Parsed<Self> {
        let (mut low, mut high, mut has_fractions) = (f64::INFINITY, f64::NEG_INFINITY, false);
        for value in values {
            if value.is_nan() {
                return Err(fault!(
                    "a picture or video cannot hold missing entries; complete the tensor first"
                ));
            }
            (low, high, has_fractions) =
                (low.min(value), high.max(value), has_fractions || value.fract() != 0.0);
        }
        let element = match source {
            Element::U8 | Element::U16 => source,
            _ if low < -0.5 || high > 65535.5 || high <= 1.5 && has_fractions => {
                return Err(fault!(
                    "its values run from {low} to {high}, and this format holds whole numbers from 0 to 65535; rescale them, or write a TIFF"
                ));
            }
            _ if high < 255.5 => Element::U8,
            _ => Element::U16,
        };
        Ok(Self { element, largest: if element == Element::U8 { 255.0 } else { 65535.0 } })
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

pub(crate) fn read(path: &Path) -> Parsed<Dataset> {
    match Format::of(path)? {
        Format::Png => png::read(&load(path)?),
        Format::Jpeg => jpeg::read(&load(path)?),
        _ => tiff::read(load(path)?),
    }
}
