//! The shapes of pictures, and stacks of them.

use ndarray::{ArrayD, Axis};
use tensor_core::memory;

use crate::bytes::entry_count;
use crate::element::Element;
use crate::error::{Parsed, fault};

/// No compression that is read here shrinks 8-bit samples by more than this.
const MAX_EXPANSION: usize = 10_000;

pub(super) fn check_size(shape: &[usize], file_len: usize) -> Parsed<()> {
    if entry_count(shape)? / MAX_EXPANSION > file_len {
        return Err(fault!(
            "its header declares a picture of shape {shape:?}, more than a file of {file_len} bytes can hold"
        ));
    }
    Ok(memory::check_fits("the picture", &[shape, &[2]].concat())?)
}

pub(super) fn picture_shape(height: u32, width: u32, channels: usize) -> Vec<usize> {
    [height as usize, width as usize].into_iter().chain((channels > 1).then_some(channels)).collect()
}

pub(super) fn stack(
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
