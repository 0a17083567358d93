//! A dataset of a plain HDF5 file.

use std::path::Path;

use hdf5_pure::{
    AttrValue, DType, Dataset as Stored, DatasetBuilder, Error, File, FileBuilder, FormatError, Group,
    RepackOptions,
};
use ndarray::ArrayD;
use tensor_core::memory;

use super::packing::Packing;
use super::source::Source;
use super::superblock::check_length;
use super::{compound, fastmri};
use crate::bytes::{check_expansion, entry_count, load, open, take};
use crate::element::Element;
use crate::error::{Fault, Parsed};
use crate::variables::{COMPLEX, Listed, Wanted};
use crate::{Dataset, Metadata};

/// Groups that are searched for datasets. Links can make a circle of them.
const MAX_GROUPS: usize = 1000;

pub(crate) fn element_of(dtype: &DType) -> Option<Element> {
    use DType::*;
    [F64, F32, I8, I16, I32, I64, U8, U16, U32, U64]
        .iter()
        .zip(Element::STORED)
        .find(|(own, _)| *own == dtype)
        .map(|(_, element)| element)
}

fn shape_of(dataset: &Stored) -> Parsed<Vec<usize>> {
    Ok(dataset.shape()?.iter().map(|&size| size as usize).collect())
}

/// Refuses a shape that the file cannot hold, at `size` bytes an entry.
pub(super) fn checked_shape(dataset: &Stored, size: usize, file_len: usize) -> Parsed<Vec<usize>> {
    let (shape, chunk) = (shape_of(dataset)?, dataset.chunk_shape()?.unwrap_or_default());
    let chunk: Vec<usize> = chunk.iter().map(|&size| size as usize).collect();
    check_expansion(entry_count(&shape)?.max(entry_count(&chunk)?) * size, file_len).and(Ok(shape))
}

/// Refuses a size that the file or the memory cannot hold.
pub(crate) fn read_numbers(dataset: &Stored, element: Element, file_len: usize) -> Parsed<ArrayD<f64>> {
    let shape = checked_shape(dataset, element.size(), file_len)?;
    memory::check_fits("the tensor, while it is decoded,", &[shape.as_slice(), &[2]].concat())?;
    Ok(ArrayD::from_shape_vec(shape, dataset.read_f64()?)?)
}

fn dataset_paths(file: &File) -> Parsed<Vec<String>> {
    let (mut groups, mut paths): (Vec<(String, Group)>, _) = (vec![(String::new(), file.root())], Vec::new());
    for _ in 0..MAX_GROUPS {
        let Some((prefix, group)) = groups.pop() else { break };
        paths.extend(group.datasets()?.into_iter().map(|name| format!("{prefix}{name}")));
        for name in group.groups()?.into_iter().take(MAX_GROUPS) {
            groups.push((format!("{prefix}{name}/"), group.group(&name)?));
        }
    }
    paths.sort();
    Ok(paths)
}

/// The path of the dataset that is meant, and whether it is complex.
fn choose(file: &File, wanted: &Wanted<'_>) -> Parsed<(String, bool)> {
    let paths = dataset_paths(file)?;
    let listed = |path: &String| {
        let dataset = file.dataset(path)?;
        let unfit = match dataset.dtype() {
            _ if compound::part_type(&dataset).is_some() => Some(COMPLEX),
            Ok(DType::Compound(_)) => Some("a record"),
            Ok(dtype) if element_of(&dtype).is_some() => None,
            _ => Some("text"),
        };
        let is_scale = dataset.attrs().is_ok_and(|attributes| {
            attributes.get("CLASS").and_then(AttrValue::as_str) == Some("DIMENSION_SCALE")
        });
        Ok((Listed { name: path.clone(), shape: shape_of(&dataset)?, unfit }, is_scale))
    };
    let arrays: Vec<(Listed, bool)> = paths.iter().map(listed).collect::<Parsed<_>>()?;
    let is_complex: Vec<bool> = arrays.iter().map(|(array, _)| array.unfit == Some(COMPLEX)).collect();
    let kspace = (0..paths.len()).find(|&at| paths[at] == fastmri::KSPACE && is_complex[at]);
    let chosen = match kspace.filter(|_| wanted.takes_complex && wanted.variable.is_none()) {
        Some(kspace) => kspace,
        None => wanted.choose_fullest(arrays)?,
    };
    Ok((paths[chosen].clone(), is_complex[chosen]))
}

fn units(stored: &Stored) -> Parsed<Option<String>> {
    Ok(stored.attrs()?.get("units").and_then(AttrValue::as_str).map(str::to_owned))
}

fn read_complex(path: &Path, file: &File, name: String) -> Parsed<Dataset> {
    let (mut start, len) = open(path)?;
    check_length(&take(&mut start, len.min(1 << 10))?, len)?;
    let stored = file.dataset(&name)?;
    let mut dataset = compound::read(path, &stored, false)?;
    if name == fastmri::KSPACE {
        fastmri::describe(file, len, &mut dataset)?;
    }
    dataset.metadata = Metadata { variable: Some(name), units: units(&stored)?, ..dataset.metadata };
    Ok(dataset)
}

pub(crate) fn read(file_path: &Path, wanted: &Wanted<'_>) -> Parsed<Dataset> {
    // A real array keeps its whole file, to write a copy of it. A complex one is too large for that.
    if wanted.takes_complex
        && file_path.is_file()
        && let Ok(file) = File::open_streaming(file_path)
        && let Ok((name, true)) = choose(&file, wanted)
        && let Ok(dataset) = read_complex(file_path, &file, name)
    {
        return Ok(dataset);
    }
    let bytes = load(file_path)?;
    check_length(&bytes, bytes.len())?;
    let (kept, file): (std::sync::Arc<[u8]>, _) = (bytes.as_slice().into(), File::from_bytes(bytes)?);
    let path = &match choose(&file, wanted)? {
        (name, true) => return read_complex(file_path, &file, name),
        (name, false) => name,
    };
    let stored = file.dataset(path)?;
    let (element, attributes) = (element_of(&stored.dtype()?).unwrap_or_default(), stored.attrs()?);
    let attribute = |name: &str| {
        let value = attributes.get(name)?;
        value
            .to_i64s()
            .map(|values| (values.into_iter().map(|value| value as f64).collect(), false))
            .or_else(|| Some((value.to_f64s()?, true)))
    };
    let packing = Packing::new(element, false, false, attribute);
    if matches!(stored.layout(), Err(Error::Format(FormatError::InvalidLayoutVersion(5)))) {
        // HDF5 2.0 compresses in this layout on request, and only the NetCDF library reads it.
        return super::netcdf::read(kept.to_vec(), &Wanted::new(Some(path), None));
    }
    let tensor = packing.unpack(read_numbers(&stored, element, kept.len())?);
    let source =
        Source { bytes: kept, is_netcdf: false, path: path.clone(), shape: tensor.shape().to_vec(), packing };
    let mut dataset = Dataset::dense(tensor, element);
    dataset.metadata = Metadata {
        variable: Some(path.clone()),
        units: units(&stored)?,
        scaling: source.packing.scaling(),
        gridded: Some(source),
        ..dataset.metadata
    };
    Ok(dataset)
}

fn give_values(builder: &mut DatasetBuilder, values: &ArrayD<f64>, element: Element) {
    macro_rules! give {
        ($type:ty) => {
            builder.with_data(&values.iter().map(|&value| value as $type).collect::<Vec<_>>())
        };
    }
    let builder = match element {
        Element::F64 => give!(f64),
        Element::F32 | Element::F16 => give!(f32),
        Element::I8 => give!(i8),
        Element::I16 => give!(i16),
        Element::I32 => give!(i32),
        Element::I64 => give!(i64),
        Element::U8 | Element::Bool => give!(u8),
        Element::U16 => give!(u16),
        Element::U32 => give!(u32),
        Element::U64 => give!(u64),
    };
    builder.with_shape(&values.shape().iter().map(|&size| size as u64).collect::<Vec<_>>());
}

fn write_copy(path: &Path, tensor: &ArrayD<f64>, source: &Source) -> Parsed<Option<String>> {
    std::fs::write(path, &source.bytes)?;
    replace_values(path, tensor, source).or_else(|_| {
        // The oldest kind of object header, which h5py writes by default, cannot be edited in place.
        let original = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path))?;
        std::fs::write(&original, &source.bytes)?;
        hdf5_pure::repack(&original, path, &RepackOptions::new())?;
        replace_values(path, tensor, source)
    })
}

fn replace_values(path: &Path, tensor: &ArrayD<f64>, source: &Source) -> Parsed<Option<String>> {
    let (file, element) = (File::open_rw(path)?, source.packing.element);
    let mut dataset = file.dataset(&source.path)?;
    let (stored, note) = source.packing.pack(tensor, read_numbers(&dataset, element, source.bytes.len())?);
    dataset.write_staged(|builder| give_values(builder, &stored, element))?;
    file.commit()?;
    drop(dataset);
    file.close()?;
    Ok(note)
}

pub(crate) fn write(
    path: &Path,
    tensor: &ArrayD<f64>,
    metadata: &Metadata,
    notes: &mut Vec<String>,
) -> Parsed<()> {
    let source = metadata
        .gridded
        .as_ref()
        .filter(|source| !metadata.is_complex && !source.is_netcdf && source.shape == tensor.shape());
    match source.map(|source| write_copy(path, tensor, source)) {
        Some(Ok(note)) => {
            notes.extend(note);
            return Ok(());
        }
        Some(Err(Fault::Content(reason))) => notes.push(format!(
            "the output holds this dataset alone, unpacked, since the source cannot be edited ({reason})"
        )),
        Some(Err(other)) => return Err(other),
        None => notes.extend(
            (metadata.gridded.is_some() || metadata.sampled_columns.is_some() || metadata.crop.is_some())
                .then(|| "the output holds this dataset alone, unpacked".to_owned()),
        ),
    }
    let mut builder = FileBuilder::new();
    let name = metadata.variable().and_then(|path| path.rsplit('/').next()).filter(|name| !name.is_empty());
    let dataset = builder.create_dataset(name.unwrap_or("tensor"));
    if metadata.is_complex {
        compound::give_parts(dataset, tensor, metadata.element)?;
    } else {
        give_values(dataset, tensor, metadata.element.or_wider(tensor));
    }
    if let Some(units) = metadata.units() {
        dataset.set_attr("units", AttrValue::String(units.to_owned()));
    }
    Ok(std::fs::write(path, builder.finish()?)?)
}
