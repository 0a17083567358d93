//! MATLAB's `-v7.3`, which is HDF5 with the axes in reverse.

use hdf5_pure::{DType, File};

use crate::Dataset;
use crate::element::Element;
use crate::error::Parsed;
use crate::gridded::hdf5::{element_of, read_numbers};
use crate::variables::{Listed, Wanted};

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
        DType::Compound(_) => (Element::F64, Some("complex")),
        other => element_of(&other).map_or((Element::F64, Some("not numbers")), |element| (element, None)),
    };
    Ok((
        Listed { name, shape: dataset.shape()?.iter().rev().map(|&size| size as usize).collect(), unfit },
        element,
    ))
}

pub(super) fn read(bytes: Vec<u8>, wanted: &Wanted<'_>) -> Parsed<(String, Dataset)> {
    let upgraded = super::old_layouts::upgraded(&bytes);
    read_array(bytes, wanted).or_else(|error| upgraded.map_or(Err(error), |bytes| read_array(bytes, wanted)))
}

fn read_array(bytes: Vec<u8>, wanted: &Wanted<'_>) -> Parsed<(String, Dataset)> {
    let (file_len, file) = (bytes.len(), File::from_bytes(bytes)?);
    let described = file.root().datasets()?.into_iter().map(|name| describe(&file, name));
    let (mut arrays, elements): (Vec<_>, Vec<_>) = described.collect::<Parsed<_>>()?;
    let groups = file.root().groups()?.into_iter().filter(|name| !name.starts_with('#'));
    arrays.extend(groups.map(|name| Listed {
        name,
        shape: Vec::new(),
        unfit: Some("a struct or a sparse matrix"),
    }));
    let chosen = wanted.choose(&arrays)?;
    let (array, element) = (arrays.swap_remove(chosen), elements[chosen]);
    let tensor = read_numbers(&file.dataset(&array.name)?, element, file_len)?;
    Ok((array.name, Dataset::dense(tensor.reversed_axes(), element)))
}
