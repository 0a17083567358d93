//! BART's `.cfl`: complex values in single precision, the first index fastest, with their sizes in a `.hdr`.

mod dimensions;
mod header;

use std::fs::File;
use std::path::Path;

use ndarray::{ArrayD, Axis};

use self::header::beside;
pub(crate) use self::header::is_header;
use crate::bytes::with_file;
use crate::complex::{self, Parts};
use crate::element::Element::F32;
use crate::error::{Parsed, fault};
use crate::{Dataset, Metadata, Values};

const VALUE_SIZE: u64 = 8;

/// `path` is either file. Unless `takes_complex`, the imaginary parts must be zero, and are left out.
pub(crate) fn read(path: &Path, takes_complex: bool) -> Parsed<Dataset> {
    let [header, data] = ["hdr", "cfl"].map(|ending| beside(path, ending));
    if let Some(absent) = [&header, &data].into_iter().find(|file| !file.is_file()) {
        return Err(fault!("BART's arrays are two files, and {} is not there; copy both", absent.display()));
    }
    let (shape, names) = dimensions::modes(&header::read_sizes(&header)?);
    let mut file = File::open(&data)?;
    let (len, declared) = (file.metadata()?.len(), shape.iter().product::<usize>() as u64 * VALUE_SIZE);
    if len != declared {
        let way_out = if len == 2 * declared {
            "if the values are in double precision, write them as complex64"
        } else if 2 * len == declared {
            "if the values are real, write them as complex64"
        } else {
            "copy both files again, or correct the sizes in the .hdr"
        };
        return Err(fault!(
            "the .cfl has {len} bytes, and the sizes {shape:?} in its header need {declared}; {way_out}"
        ));
    }
    let mut dataset = Parts::new(&shape, true)?.read_pairs(&mut file, F32, false)?;
    dataset.metadata.mode_names = names;
    if let (Values::Dense(tensor), false) = (&mut dataset.values, takes_complex) {
        if complex::part(tensor, 1).fold(false, |found, imaginary| found || imaginary.abs() > 0.0) {
            return Err(complex::refusal());
        }
        *tensor = complex::part(tensor, 0).to_owned();
        dataset.metadata.is_complex = false;
    }
    Ok(dataset)
}

/// Fails if the header that goes with `target` is another file's.
pub(crate) fn check_target(target: &Path) -> Parsed<()> {
    let header = beside(target, "hdr");
    if header.is_file() && !is_header(&header) {
        return Err(fault!(
            "its header would replace {}, which is not BART's; choose another name",
            header.display()
        ));
    }
    Ok(())
}

pub(crate) fn write(
    path: &Path,
    tensor: &ArrayD<f64>,
    metadata: &Metadata,
    notes: &mut Vec<String>,
) -> Parsed<()> {
    let shape = complex::value_shape(tensor.shape(), metadata)?;
    let (order, dimensions) = (shape.len(), dimensions::of_modes(shape.len(), &metadata.mode_names)?);
    let mut sizes = [1; dimensions::COUNT];
    dimensions.iter().zip(shape).for_each(|(&dimension, &size)| sizes[dimension] = size);
    header::write(&beside(path, "hdr"), &sizes)?;
    if tensor.fold(false, |found, &value| found || value.is_finite() && (value as f32).is_infinite()) {
        return Err(fault!(
            "a .cfl holds single precision, and some values are too large for it; write a .npy"
        ));
    }
    if metadata.element != F32 && F32.or_wider(tensor) != F32 {
        notes.push("a .cfl holds single precision, so the values were rounded".to_owned());
    }
    let padded;
    let parts = if metadata.is_complex {
        tensor
    } else {
        let mut zeros = tensor_core::memory::zeros("the complex output", &[shape, &[2]].concat())?;
        zeros.index_axis_mut(Axis(order), 0).assign(tensor);
        padded = zeros;
        &padded
    };
    let mut axes: Vec<usize> = (0..order).collect();
    axes.sort_by_key(|&mode| dimensions[mode]);
    axes.push(order);
    let stored = complex::in_fortran_order(parts.view().permuted_axes(axes));
    with_file(&beside(path, "cfl"), |out| Ok(F32.write(stored, out)?))
}
