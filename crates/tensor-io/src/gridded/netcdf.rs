//! NetCDF, classic and 4.

use std::path::Path;
use std::sync::Arc;

use ndarray::ArrayD;
use netcdf_reader::{
    NcAttrValue, NcFile, NcFormat, NcGroup, NcMetadataMode, NcOpenOptions, NcType, NcVariable,
};
use tensor_core::memory;

use super::coordinates::{self, text};
use super::copy;
use super::packing::Packing;
use super::source::Source;
use super::superblock::check_length;
use crate::bytes::{check_expansion, entry_count};
use crate::element::Element;
use crate::error::{Parsed, fault, quoted};
use crate::table::Table;
use crate::variables::{Listed, Wanted};
use crate::{Dataset, Metadata};

/// Attributes that name variables which only describe another.
const DESCRIBING: [&str; 5] = ["coordinates", "bounds", "ancillary_variables", "climatology", "grid_mapping"];

fn element_of(variable: &NcVariable) -> Option<Element> {
    use NcType::*;
    let types = [Double, Float, Byte, Short, Int, Int64, UByte, UShort, UInt, UInt64];
    types.iter().zip(Element::STORED).find(|(own, _)| **own == variable.dtype).map(|(_, element)| element)
}

fn shape_of(variable: &NcVariable) -> Vec<usize> {
    variable.shape().into_iter().map(|size| size as usize).collect()
}

/// Every variable, with its path.
fn variables<'a>(group: &'a NcGroup, prefix: &str) -> Vec<(String, &'a NcVariable)> {
    let own = group.variables.iter().map(|variable| (format!("{prefix}{}", variable.name), variable));
    own.chain(group.groups.iter().flat_map(|inner| variables(inner, &format!("{prefix}{}/", inner.name))))
        .collect()
}

fn open(bytes: &Arc<[u8]>) -> Parsed<NcFile> {
    let limit = bytes.len().saturating_mul(1100);
    let options = NcOpenOptions {
        metadata_mode: NcMetadataMode::Lossy,
        max_chunk_bytes: limit,
        max_read_bytes: limit,
        ..NcOpenOptions::default()
    };
    Ok(NcFile::from_owner(bytes.clone(), options)?)
}

/// Fails unless the file could hold the variable, and memory its values.
fn check_size(file: &NcFile, variable: &NcVariable, file_len: usize) -> Parsed<()> {
    let shape = shape_of(variable);
    let declared = entry_count(&shape)? * element_of(variable).map_or(1, Element::size);
    if !matches!(file.format(), NcFormat::Nc4 | NcFormat::Nc4Classic) && declared > file_len {
        return Err(fault!(
            "the file is truncated: {} declares {declared} bytes, and it has {file_len}",
            quoted(&variable.name)
        ));
    }
    check_expansion(declared, file_len)?;
    Ok(memory::check_fits("the variable, while it is decoded,", &[&shape[..], &[3]].concat())?)
}

pub(crate) fn read(bytes: Vec<u8>, wanted: &Wanted<'_>) -> Parsed<Dataset> {
    check_length(&bytes, bytes.len())?;
    let bytes: Arc<[u8]> = bytes.into();
    let file = open(&bytes)?;
    let all = variables(file.root_group()?, "");
    let describing: Vec<String> =
        all.iter().flat_map(|(_, variable)| DESCRIBING.map(|name| text(variable, name))).flatten().collect();
    let is_aside = |variable: &NcVariable| {
        variable.is_coordinate_variable()
            || ["flag_values", "flag_masks"].iter().any(|name| variable.attribute(name).is_some())
            || describing.iter().any(|names| names.split_whitespace().any(|name| name == variable.name))
    };
    let listed = |(path, variable): &(String, &NcVariable)| {
        let unfit = element_of(variable).is_none().then_some(
            if matches!(variable.dtype, NcType::Char | NcType::String) { "text" } else { "not numbers" },
        );
        (Listed { name: path.clone(), shape: shape_of(variable), unfit }, is_aside(variable))
    };
    let (path, variable) = &all[wanted.choose_fullest(all.iter().map(listed).collect())?];
    check_size(&file, variable, bytes.len())?;
    let attribute = |name: &str| {
        let value = &variable.attribute(name)?.value;
        Some((value.as_f64_vec()?, matches!(value, NcAttrValue::Floats(_) | NcAttrValue::Doubles(_))))
    };
    let is_unsigned = text(variable, "_Unsigned").is_some_and(|flag| flag.eq_ignore_ascii_case("true"));
    let packing = Packing::new(element_of(variable).unwrap_or_default(), is_unsigned, true, attribute);
    let tensor = packing.unpack(file.read_variable_as_f64(path)?);
    tensor_core::Error::check_shape("the variable's data", tensor.shape(), &shape_of(variable))?;
    tensor_core::Error::check_not_empty(tensor.shape())?;
    let dimensions = variable.dimensions();
    let keys = dimensions.iter().map(|dimension| coordinates::key(&file, path, dimension)).collect();
    let mut dataset = Dataset::dense(tensor, packing.element);
    dataset.metadata = Metadata {
        table: Some(Table::new(keys, path)),
        units: text(variable, "units"),
        scaling: packing.scaling(),
        marked_along: (0..dimensions.len())
            .filter(|&mode| coordinates::is_time(&file, path, &dimensions[mode]))
            .collect(),
        gridded: Some(Source {
            bytes: bytes.clone(),
            is_netcdf: true,
            path: path.clone(),
            shape: shape_of(variable),
            packing,
        }),
        ..dataset.metadata
    };
    Ok(dataset)
}

pub(crate) fn write(
    path: &Path,
    tensor: &ArrayD<f64>,
    metadata: &Metadata,
    notes: &mut Vec<String>,
) -> Parsed<()> {
    let Some(source) =
        metadata.gridded.as_ref().filter(|source| source.is_netcdf && source.shape == tensor.shape())
    else {
        return copy::write_alone(path, tensor, metadata);
    };
    let file = open(&source.bytes)?;
    variables(file.root_group()?, "")
        .iter()
        .try_for_each(|(_, variable)| check_size(&file, variable, source.bytes.len()))?;
    let (stored, note) = source.packing.pack(tensor, file.read_variable_as_f64(&source.path)?);
    notes.extend(note);
    copy::write_copy(path, &file, source.bytes.len(), (&source.path, &stored), notes)
}
