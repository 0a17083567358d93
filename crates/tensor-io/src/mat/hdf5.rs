//! MATLAB's `-v7.3`, which is HDF5 with the axes in reverse.

use std::path::Path;

use hdf5_pure::{DType, File, Group};

use crate::Dataset;
use crate::element::Element;
use crate::error::Parsed;
use crate::gridded::compound;
use crate::gridded::hdf5::{element_of, read_numbers};
use crate::sparse::{Compressed, Lanes};
use crate::variables::{COMPLEX, COMPLEX_SPARSE, Listed, SPARSE, Wanted};

fn describe(file: &File, name: String) -> Parsed<(Listed, Element)> {
    let dataset = file.dataset(&name)?;
    let attributes = dataset.attrs()?;
    let class = attributes.get("MATLAB_class").and_then(|class| class.as_str()).unwrap_or_default();
    let (element, unfit) = match dataset.dtype()? {
        _ if class == "char" => (Element::U16, Some("text")),
        _ if class == "cell" => (Element::U8, Some("a cell array")),
        _ if attributes.contains_key("MATLAB_object_decode") => (Element::U8, Some("an object")),
        _ if attributes.contains_key("MATLAB_empty") => (Element::U8, Some("empty")),
        DType::U8 if class == "logical" => (Element::Bool, None),
        DType::Compound(_) => (Element::F64, Some(COMPLEX)),
        other => element_of(&other).map_or((Element::F64, Some("not numbers")), |element| (element, None)),
    };
    Ok((
        Listed { name, shape: dataset.shape()?.iter().rev().map(|&size| size as usize).collect(), unfit },
        element,
    ))
}

/// A sparse matrix is a group, whose attribute `MATLAB_sparse` is the number of rows.
fn describe_sparse(file: &File, name: &str) -> Option<(Listed, Element)> {
    let group = file.group(name).ok()?;
    let attributes = group.attrs().ok()?;
    let rows = u32::try_from(attributes.get("MATLAB_sparse")?.as_u64()?).ok()?;
    let columns = group.dataset("jc").ok()?.shape().ok()?.into_iter().max()?.checked_sub(1)?;
    let is_complex = matches!(group.dataset("data").and_then(|data| data.dtype()), Ok(DType::Compound(_)));
    let is_logical = attributes.get("MATLAB_class").and_then(|class| class.as_str()) == Some("logical");
    let (shape, kind) =
        (vec![rows as usize, columns as usize], if is_complex { COMPLEX_SPARSE } else { SPARSE });
    Some((
        Listed { name: name.to_owned(), shape, unfit: Some(kind) },
        if is_logical { Element::Bool } else { Element::F64 },
    ))
}

fn read_columns(group: &Group, file_len: usize) -> Parsed<Compressed> {
    let names = group.datasets()?;
    let numbers = |name: &str| -> Parsed<Vec<f64>> {
        // A matrix of zeros has only `jc`.
        if !names.iter().any(|own| own == name) {
            return Ok(Vec::new());
        }
        let dataset = group.dataset(name)?;
        let element = element_of(&dataset.dtype()?).unwrap_or_default();
        Ok(read_numbers(&dataset, element, file_len)?.into_flat().to_vec())
    };
    Ok(Compressed {
        lanes: Lanes::Columns,
        starts: numbers("jc")?,
        indices: numbers("ir")?,
        values: numbers("data")?,
    })
}

/// `load` gives the whole file, which a complex array is read without.
pub(super) fn read(
    path: &Path,
    file_len: usize,
    load: impl FnOnce() -> Parsed<Vec<u8>>,
    wanted: &Wanted<'_>,
) -> Parsed<(String, Dataset)> {
    let from = |file: Result<File, hdf5_pure::Error>| read_array(path, &file?, file_len, wanted);
    if wanted.takes_complex
        && path.is_file()
        && let Ok(found) = from(File::open_streaming(path))
    {
        return Ok(found);
    }
    let bytes = load()?;
    let upgraded = super::old_layouts::upgraded(&bytes);
    from(File::from_bytes(bytes))
        .or_else(|error| upgraded.map_or(Err(error), |bytes| from(File::from_bytes(bytes))))
}

fn read_array(path: &Path, file: &File, file_len: usize, wanted: &Wanted<'_>) -> Parsed<(String, Dataset)> {
    let described = file.root().datasets()?.into_iter().map(|name| describe(file, name));
    let (mut arrays, mut elements): (Vec<_>, Vec<_>) = described.collect::<Parsed<_>>()?;
    let groups = file.root().groups()?.into_iter().filter(|name| !name.starts_with('#'));
    for name in groups {
        let (array, element) = describe_sparse(file, &name).unwrap_or((
            Listed { name, shape: Vec::new(), unfit: Some("a struct or an object") },
            Element::U8,
        ));
        arrays.push(array);
        elements.push(element);
    }
    let chosen = wanted.choose(&arrays)?;
    let (array, element) = (arrays.swap_remove(chosen), elements[chosen]);
    if array.unfit == Some(SPARSE) {
        let columns = read_columns(&file.group(&array.name)?, file_len)?;
        return Ok((array.name, columns.into_dataset(&array.shape, element)?));
    }
    if array.unfit == Some(COMPLEX) {
        let dataset = compound::read(path, &file.dataset(&array.name)?, true)?;
        return Ok((array.name, dataset));
    }
    let tensor = read_numbers(&file.dataset(&array.name)?, element, file_len)?;
    Ok((array.name, Dataset::dense(tensor.reversed_axes(), element)))
}
