//! Writing a NetCDF file: a copy of another with one variable replaced, or a variable alone.

use std::collections::HashMap;
use std::path::Path;

use ndarray::ArrayD;
use netcdf_reader::{NcAttrValue, NcFile, NcFormat, NcGroup, NcType, NcVariable};
use netcdf_writer::{DimensionId, NcFileBuilder, NcWriteFormat, NcWriteOptions, VariableId};

use crate::Metadata;
use crate::bytes::with_file;
use crate::element::Element;
use crate::error::{Parsed, fault, quoted};
use crate::table::Key;

/// The library's own bookkeeping, which a writer makes anew.
const INTERNAL: [&str; 4] = ["_NCProperties", "_Netcdf4Dimid", "_Netcdf4Coordinates", "_nc3_strict"];
/// Entries in a compressed chunk, about.
const CHUNK: u64 = 1 << 18;

struct Copy<'a> {
    file: &'a NcFile,
    builder: NcFileBuilder,
    replaced: (&'a str, &'a ArrayD<f64>),
    compresses: bool,
    notes: &'a mut Vec<String>,
}

impl Copy<'_> {
    /// `dimensions` has those of the groups above.
    fn group(
        &mut self,
        group: &NcGroup,
        prefix: &str,
        mut dimensions: HashMap<String, DimensionId>,
    ) -> Parsed<()> {
        for dimension in &group.dimensions {
            let path = format!("{prefix}{}", dimension.name);
            let id = if dimension.is_unlimited {
                self.builder.add_unlimited_dimension_path(path)
            } else {
                self.builder.add_dimension_path(path, dimension.size)
            };
            dimensions.insert(dimension.name.clone(), id?);
        }
        for attribute in
            group.attributes.iter().filter(|attribute| !INTERNAL.contains(&attribute.name.as_str()))
        {
            match prefix.strip_suffix('/') {
                Some(path) => {
                    self.builder.add_group_attribute(path, &attribute.name, attribute.value.clone())?
                }
                None => self.builder.add_attribute(&attribute.name, attribute.value.clone())?,
            }
        }
        for variable in &group.variables {
            let id = |name: &String| {
                dimensions
                    .get(name.rsplit('/').next().unwrap_or(name))
                    .copied()
                    .ok_or_else(|| fault!("the source lacks the dimension {}", quoted(name)))
            };
            let ids = variable
                .dimensions
                .iter()
                .map(|dimension| id(&dimension.name))
                .collect::<Parsed<Vec<_>>>()?;
            self.variable(variable, &format!("{prefix}{}", variable.name), &ids)?;
        }
        group
            .groups
            .iter()
            .try_for_each(|inner| self.group(inner, &format!("{prefix}{}/", inner.name), dimensions.clone()))
    }

    fn variable(&mut self, variable: &NcVariable, path: &str, dimensions: &[DimensionId]) -> Parsed<()> {
        let Self { file, builder, .. } = self;
        macro_rules! numbers {
            ($type:ty) => {{
                let id = builder.add_variable_path::<$type>(path, dimensions)?;
                let values: Vec<$type> = match self.replaced {
                    (own, values) if own == path => values.iter().map(|&value| value as $type).collect(),
                    _ => file.read_variable::<$type>(path)?.into_iter().collect(),
                };
                builder.write_variable(id, &values)?;
                id
            }};
        }
        let id = match variable.dtype {
            NcType::Byte => numbers!(i8),
            NcType::UByte => numbers!(u8),
            NcType::Short => numbers!(i16),
            NcType::UShort => numbers!(u16),
            NcType::Int => numbers!(i32),
            NcType::UInt => numbers!(u32),
            NcType::Int64 => numbers!(i64),
            NcType::UInt64 => numbers!(u64),
            NcType::Float => numbers!(f32),
            NcType::Double => numbers!(f64),
            NcType::Char => {
                let (id, width) = (
                    builder.add_char_variable_path(path, dimensions)?,
                    variable.shape().last().map_or(1, |&width| width as usize),
                );
                let padded =
                    |text: String| text.into_bytes().into_iter().chain(std::iter::repeat(0)).take(width);
                builder.write_char_variable(
                    id,
                    &file.read_variable_as_strings(path)?.into_iter().flat_map(padded).collect::<Vec<_>>(),
                )?;
                id
            }
            NcType::String => {
                let id = builder.add_string_variable_path(path, dimensions)?;
                builder.write_string_variable(id, &file.read_variable_as_strings(path)?)?;
                id
            }
            _ => {
                self.notes.push(format!("{} is of a type of the file's own, and is left out", quoted(path)));
                return Ok(());
            }
        };
        if self.compresses && variable.ndim() > 1 && variable.dtype != NcType::String {
            compress(builder, id, &variable.shape())?;
        }
        let mut attributes =
            variable.attributes.iter().filter(|attribute| !INTERNAL.contains(&attribute.name.as_str()));
        Ok(attributes.try_for_each(|attribute| {
            builder.add_variable_attribute(id, &attribute.name, attribute.value.clone())
        })?)
    }
}

/// In chunks that are whole along the last dimensions.
fn compress(builder: &mut NcFileBuilder, id: VariableId, shape: &[u64]) -> Parsed<()> {
    let (mut chunk, mut room) = (shape.to_vec(), CHUNK);
    for side in chunk.iter_mut().rev() {
        *side = (*side).min(room).max(1);
        room /= *side;
    }
    builder.set_variable_chunking(id, chunk)?;
    Ok(builder.set_variable_deflate(id, Some(4), true)?)
}

fn stored_bytes(group: &NcGroup) -> u64 {
    let own = group
        .variables
        .iter()
        .map(|variable| variable.num_elements().unwrap_or(0) * variable.dtype.size().unwrap_or(1) as u64);
    own.chain(group.groups.iter().map(stored_bytes)).sum()
}

/// In the source's own format, and compressed if it was.
pub(super) fn write_copy(
    path: &Path,
    file: &NcFile,
    file_len: usize,
    replaced: (&str, &ArrayD<f64>),
    notes: &mut Vec<String>,
) -> Parsed<()> {
    let format = match file.format() {
        NcFormat::Classic => NcWriteFormat::Classic,
        NcFormat::Offset64 => NcWriteFormat::Offset64,
        NcFormat::Cdf5 => NcWriteFormat::Cdf5,
        NcFormat::Nc4 => NcWriteFormat::Nc4,
        NcFormat::Nc4Classic => NcWriteFormat::Nc4Classic,
    };
    let compresses = matches!(format, NcWriteFormat::Nc4 | NcWriteFormat::Nc4Classic)
        && stored_bytes(file.root_group()?) > file_len as u64;
    let mut copy = Copy { file, builder: NcFileBuilder::new(), replaced, compresses, notes };
    copy.group(file.root_group()?, "", HashMap::new())?;
    with_file(path, |out| Ok(copy.builder.write(out, NcWriteOptions { format }).map(drop)?))
}

/// Only letters, digits and underscores, as the CF conventions ask.
fn plain_name(name: &str) -> String {
    let name: String =
        name.chars().map(|letter| if letter.is_alphanumeric() { letter } else { '_' }).collect();
    if name.starts_with(char::is_alphabetic) { name } else { format!("x{name}") }
}

/// As NetCDF-4, with any labels as coordinates.
pub(super) fn write_alone(path: &Path, tensor: &ArrayD<f64>, metadata: &Metadata) -> Parsed<()> {
    let table = metadata.table.as_ref().filter(|table| table.shape() == tensor.shape());
    let (mut builder, mut dimensions, mut names) =
        (NcFileBuilder::new(), Vec::new(), vec![plain_name(metadata.variable().unwrap_or("tensor"))]);
    for (mode, &size) in tensor.shape().iter().enumerate() {
        let key = table.map(|table| &table.keys[mode]);
        let name = key
            .map(|key| plain_name(&key.name))
            .filter(|name| !names.contains(name))
            .unwrap_or_else(|| format!("mode_{mode}"));
        dimensions.push(builder.add_dimension(&name, size as u64)?);
        if let Some(Key { labels, .. }) = key {
            if let Ok(numbers) = labels.iter().map(|label| label.parse()).collect::<Result<Vec<f64>, _>>() {
                let id = builder.add_variable::<f64>(&name, &dimensions[mode..])?;
                builder.write_variable(id, &numbers)?;
            } else {
                let id = builder.add_string_variable(&name, &dimensions[mode..])?;
                builder.write_string_variable(id, labels)?;
            }
        }
        names.push(name);
    }
    let id = if metadata.element.or_wider(tensor) == Element::F32 {
        let id = builder.add_variable::<f32>(&names[0], &dimensions)?;
        builder.set_variable_fill_value(id, f32::NAN)?;
        builder
            .write_variable(id, &tensor.iter().map(|&value| value as f32).collect::<Vec<_>>())
            .and(Ok(id))?
    } else {
        let id = builder.add_variable::<f64>(&names[0], &dimensions)?;
        builder.set_variable_fill_value(id, f64::NAN)?;
        builder.write_variable(id, &tensor.iter().copied().collect::<Vec<_>>()).and(Ok(id))?
    };
    if let Some(units) = metadata.units() {
        builder.add_variable_attribute(id, "units", NcAttrValue::Chars(units.to_owned()))?;
    }
    with_file(path, |out| Ok(builder.write(out, NcWriteOptions { format: NcWriteFormat::Nc4 }).map(drop)?))
}
