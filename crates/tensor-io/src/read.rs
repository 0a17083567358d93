//! Reading a tensor from any format.

use std::path::{Path, PathBuf};

use ndarray::{Array2, ArrayD, ArrayViewD, Axis, IxDyn, Order};

use crate::bytes::{entry_count, load};
use crate::error::{Parsed, fault};
use crate::format::Format;
use crate::variables::Wanted;
use crate::{
    Dataset, MappedArray, Metadata, ReadOptions, Result, Sparse, Values, bart, complex, envi, gridded, marks,
    mat, mtx, nifti, numpy, picture, table, tns, video,
};

/// Reads a tensor. The format is told from the name; `FILE:NAME` picks an array of a `.mat`, `.npz`,
/// NetCDF or HDF5 file, or a workbook's sheet.
pub fn read(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Dataset> {
    let (path, variable) = split_variable(path.as_ref());
    read_file(&path, variable.as_deref(), options).map_err(|fault| fault.at(&path))
}

/// Reads a `.tns` file or a table as coordinates in a tensor of this shape, one row each.
/// `metadata` is the tensor's own, and gives its labels or what its indices count from.
pub fn read_coordinates(
    path: impl AsRef<Path>,
    shape: &[usize],
    metadata: &Metadata,
    options: &ReadOptions,
) -> Result<Array2<usize>> {
    let path = path.as_ref();
    let coordinates = || match Format::of(path)? {
        Format::Tns => tns::read_coordinates(path, shape, &metadata.index_bases),
        Format::Csv | Format::Tsv | Format::Xlsx => {
            table::read_coordinates(path, shape, metadata.table.as_ref(), options, None)
        }
        _ => Err(fault!("coordinates must be in a .tns, .csv, .tsv or .xlsx file")),
    };
    coordinates().map_err(|fault| fault.at(path))
}

/// The same as a list of entries with no values yet, where a table may also name labels that the tensor lacks.
/// Each of those gets an index beyond `shape`, a label in the metadata, and a mention in its notes.
pub fn read_places(
    path: impl AsRef<Path>,
    shape: &[usize],
    metadata: &Metadata,
    options: &ReadOptions,
) -> Result<Dataset> {
    let (path, mut wider) = (path.as_ref(), metadata.clone());
    let (coordinates, shape) = match (Format::of(path), &mut wider.table) {
        (Ok(Format::Csv | Format::Tsv | Format::Xlsx), Some(table)) => {
            let coordinates = table::read_coordinates(
                path,
                shape,
                metadata.table.as_ref(),
                options,
                Some((table, &mut wider.notes)),
            );
            let coordinates = coordinates.map_err(|fault| fault.at(path))?;
            (coordinates, table.shape())
        }
        _ => (read_coordinates(path, shape, metadata, options)?, shape.to_vec()),
    };
    let values = ndarray::Array1::from_elem(coordinates.nrows(), f64::NAN);
    Ok(Dataset::new(Values::Sparse(Sparse::new(&shape, coordinates, values)?), wider))
}

fn split_variable(path: &Path) -> (PathBuf, Option<String>) {
    let parts = path.to_str().and_then(|text| text.rsplit_once(':')).filter(|_| !path.exists());
    match parts.filter(|(file, _)| {
        matches!(
            Format::of(Path::new(file)),
            Ok(Format::Mat | Format::Npz | Format::NetCdf | Format::Hdf5 | Format::Xlsx)
        )
    }) {
        Some((file, variable)) => (file.into(), Some(variable.to_owned())),
        None => (path.to_owned(), None),
    }
}

fn read_file(path: &Path, variable: Option<&str>, options: &ReadOptions) -> Parsed<Dataset> {
    std::fs::metadata(path)?;
    let format = Format::of(path)?;
    let len = options.shape.as_deref().map(entry_count).transpose()?;
    let wanted = Wanted { takes_complex: options.complex, ..Wanted::new(variable, len) };
    let mut dataset = match format {
        Format::Npy => match options.complex.then(|| numpy::read_complex(path)).transpose()?.flatten() {
            Some(dataset) => dataset,
            None if options.share.is_some() && options.shape.is_none() => {
                return MappedArray::map(path)?.share(options);
            }
            None => MappedArray::map(path)?.to_dataset()?,
        },
        Format::Cfl => bart::read(path, options.complex)?,
        Format::Npz => numpy::read_archive(path, &wanted)?,
        Format::Mat => mat::read(path, &wanted)?,
        Format::Envi => envi::read(path)?,
        Format::Nifti | Format::NiftiGz => nifti::read(path, options.complex)?,
        Format::Video => video::read(&load(path)?)?,
        Format::Png | Format::Tiff | Format::Jpeg => picture::read(path)?,
        Format::Folder => read_folder(path, options)?,
        Format::NetCdf => gridded::read_netcdf(load(path)?, &wanted)?,
        Format::Hdf5 => gridded::read_hdf5(path, &wanted)?,
        Format::Tns => return tns::read(path, options),
        Format::Mtx => mtx::read(path)?,
        Format::Csv | Format::Tsv | Format::Xlsx => table::read(path, variable, options)?,
    };
    dataset.metadata.notes.extend(wanted.passed_over.take());
    let unlisted_are_zero = dataset.values.has_unlisted_zeros();
    let own_shape = complex::value_shape(dataset.shape(), &dataset.metadata)?;
    if let Some(shape) = options.shape.as_deref().filter(|&shape| shape != own_shape) {
        let Values::Dense(tensor) = &dataset.values else {
            let source = if unlisted_are_zero {
                "a sparse matrix's shape comes from its file"
            } else {
                "a table's shape comes from its keys"
            };
            return Err(fault!("{source}, and is {:?}", dataset.shape()));
        };
        let order = if matches!(format, Format::Mat | Format::Cfl) { Order::F } else { Order::C };
        let folded = if dataset.metadata.is_complex {
            let [real, imaginary] = [0, 1].map(|part| fold(complex::part(tensor, part), shape, order));
            ndarray::stack(Axis(shape.len()), &[real?.view(), imaginary?.view()])?
        } else {
            fold(tensor.view(), shape, order)?
        };
        let plain = dataset.metadata.of_values();
        dataset = Dataset::new(
            Values::Dense(folded),
            Metadata {
                variable: dataset.metadata.variable,
                scaling: dataset.metadata.scaling,
                notes: dataset.metadata.notes,
                ..plain
            },
        );
    }
    if let Values::Dense(tensor) = &dataset.values {
        dataset.metadata.unobserved =
            marks::never_observed(tensor, &dataset.metadata.marked_along).map(Into::into);
    }
    if let Some((index, count)) = options.share {
        let (mut coordinates, mut values) = (Vec::new(), Vec::new());
        dataset.try_for_each(|at, value| -> Parsed<()> {
            if (unlisted_are_zero || !value.is_nan())
                && at.first().is_some_and(|first| first % count == index)
            {
                coordinates.extend_from_slice(at);
                values.push(value);
            }
            Ok(())
        })?;
        let coordinates = Array2::from_shape_vec((values.len(), dataset.shape().len()), coordinates)?;
        dataset.values = Values::Sparse(Sparse {
            shape: dataset.shape().to_vec(),
            coordinates,
            values: values.into(),
            unlisted_are_zero,
        });
    }
    Ok(dataset)
}

/// Pictures if there are any, and else matrices. A text file beside other tables is taken for their description.
fn read_folder(folder: &Path, options: &ReadOptions) -> Parsed<Dataset> {
    let names = picture::files_in(folder)?;
    let of_kind = |is_kind: &dyn Fn(&str, Format) -> bool| {
        let own = names
            .iter()
            .filter(|name| Format::of(&folder.join(name)).is_ok_and(|format| is_kind(name, format)));
        Some(own.cloned().collect::<Vec<_>>()).filter(|names| !names.is_empty())
    };
    let is_table = |format| matches!(format, Format::Csv | Format::Tsv | Format::Xlsx);
    let pictures = of_kind(&|_, format| matches!(format, Format::Png | Format::Tiff))
        .or_else(|| of_kind(&|_, format| format == Format::Jpeg));
    let tables = of_kind(&|name, format| is_table(format) && !name.to_lowercase().ends_with(".txt"))
        .or_else(|| of_kind(&|_, format| is_table(format)));
    match (pictures, tables) {
        (Some(names), _) => picture::read_folder(folder, names),
        (None, Some(names)) => table::read_folder(folder, names, options),
        (None, None) => Err(fault!("it holds no .png, .tif, .tiff or .jpg picture, and no table")),
    }
}

fn fold(tensor: ArrayViewD<f64>, shape: &[usize], order: Order) -> Parsed<ArrayD<f64>> {
    if entry_count(shape)? != tensor.len() {
        return Err(fault!(
            "its {} entries, of shape {:?}, cannot be folded to {shape:?}",
            tensor.len(),
            tensor.shape()
        ));
    }
    let bands = shape.last();
    let is_bands_by_pixels = tensor.ndim() == 2
        && shape.len() > 2
        && tensor.shape().first() == bands
        && tensor.shape().last() != bands;
    let source = if is_bands_by_pixels { tensor.t() } else { tensor.view() };
    Ok(source.to_shape((IxDyn(shape), order))?.into_owned())
}
