//! The archives of `scipy.sparse.save_npz`.

use ndarray::{ArrayD, ArrayView2, Ix2};

use super::Archive;
use crate::Dataset;
use crate::element::Element;
use crate::error::{Parsed, fault, quoted};
use crate::sparse::{Compressed, Lanes, NonZeros, whole};
use crate::variables::Listed;

pub(super) fn is_sparse(arrays: &[Listed]) -> bool {
    ["format", "shape", "data"].iter().all(|part| arrays.iter().any(|array| array.name == *part))
}

pub(super) fn read(archive: &mut Archive) -> Parsed<Dataset> {
    let format = archive.strings("format")?.concat();
    let shape: Vec<usize> = list(archive, "shape")?.into_iter().map(whole).collect::<Parsed<_>>()?;
    let (data, element) = archive.numbers("data")?;
    let lanes = match (format.as_str(), data.shape()) {
        ("csr", [_]) => Lanes::Rows,
        ("csc", [_]) => Lanes::Columns,
        ("bsr", &[_, height, width]) => Lanes::Blocks([height, width]),
        ("coo", [_]) => return from_coordinates(archive, &shape, &data, element),
        ("dia", [_, _]) => {
            let offsets = list(archive, "offsets")?;
            return from_diagonals(&offsets, &shape, data.view().into_dimensionality::<Ix2>()?, element);
        }
        (_, sizes) => {
            return Err(fault!(
                "the format {} with data of shape {sizes:?} is not SciPy's csr, csc, bsr, coo or dia",
                quoted(&format)
            ));
        }
    };
    let (starts, indices) = (list(archive, "indptr")?, list(archive, "indices")?);
    let values = data.into_flat().to_vec();
    Compressed { lanes, starts, indices, values }.into_dataset(&shape, element)
}

fn list(archive: &mut Archive, name: &str) -> Parsed<Vec<f64>> {
    Ok(archive.numbers(name)?.0.into_flat().to_vec())
}

fn from_coordinates(
    archive: &mut Archive,
    shape: &[usize],
    values: &ArrayD<f64>,
    element: Element,
) -> Parsed<Dataset> {
    let mut non_zeros = NonZeros::new(shape, values.len())?;
    let modes = if archive.names().iter().any(|name| name == "coords") {
        let coordinates = archive.numbers("coords")?.0.into_dimensionality::<Ix2>()?;
        // Rows of no length take no room in the file, so there may be any number of them.
        coordinates.rows().into_iter().take(shape.len() + 1).map(|mode| mode.to_vec()).collect()
    } else {
        vec![list(archive, "row")?, list(archive, "col")?]
    };
    if shape.is_empty() || modes.len() != shape.len() || modes.iter().any(|mode| mode.len() != values.len()) {
        return Err(fault!("its coordinates do not fit {} values in the shape {shape:?}", values.len()));
    }
    let mut index = vec![0; shape.len()];
    for (entry, &value) in values.iter().enumerate() {
        for (index, mode) in index.iter_mut().zip(&modes) {
            *index = whole(mode[entry])?;
        }
        non_zeros.add(&index, value)?;
    }
    Ok(non_zeros.into_dataset(element))
}

/// A diagonal is stored by column, with padding where it is outside the matrix.
fn from_diagonals(
    offsets: &[f64],
    shape: &[usize],
    diagonals: ArrayView2<f64>,
    element: Element,
) -> Parsed<Dataset> {
    let is_valid = offsets.len() == diagonals.nrows() && offsets.iter().all(|offset| offset.fract() == 0.0);
    let (&[rows, columns], true) = (shape, is_valid) else {
        return Err(fault!("its offsets do not fit {} diagonals in the shape {shape:?}", diagonals.nrows()));
    };
    let mut non_zeros = NonZeros::new(shape, diagonals.len())?;
    for (offset, diagonal) in offsets.iter().zip(diagonals.rows()) {
        for (column, &value) in diagonal.iter().enumerate().take(columns) {
            let row = column as f64 - offset;
            if (0.0..rows as f64).contains(&row) {
                non_zeros.add(&[row as usize, column], value)?;
            }
        }
    }
    Ok(non_zeros.into_dataset(element))
}
