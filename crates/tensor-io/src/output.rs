//! Writing a file beside its target and renaming it, so that a failure leaves nothing behind.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use ndarray::ArrayD;
use tensor_core::memory;

use crate::bytes::with_file;
use crate::commit::syncing_behind;
use crate::element::Element;
use crate::error::{Parsed, fault};
use crate::format::Format;
use crate::{
    Dataset, Metadata, Result, SavedModel, Values, Written, bart, complex, envi, gridded, mat, nifti, numpy,
    picture, table, tns, video,
};

const LOSSY: &str = "JPEG would change the values that were given; write a .png or a .tif";
const MAGNITUDE: &str = "this format holds only real numbers, so it has the magnitude of the complex values; a .npy, .mat, .h5, .nii or .cfl keeps their phase";
const READ_ONLY: &str = "Matrix Market is only read; write a .npy, a .mat or a .tns";

/// A place that can be written to. Create it before a long computation, to learn early if it cannot.
#[derive(Debug)]
pub struct Output {
    target: PathBuf,
}

impl Output {
    /// Checks that a file can be made beside `path`.
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        let output = Self { target: path.as_ref().to_owned() };
        output.stage(|_| Ok(())).map(|_| output)
    }

    /// Checks that the name has a known format, that it can hold a dense tensor of this shape, and
    /// that such a tensor fits in memory. For complex values, give the shape without the mode of parts.
    pub fn check_dense(&self, shape: &[usize]) -> Result<()> {
        let check = || {
            memory::check_fits("the dense output", &[shape, &[2]].concat())?;
            let format = Format::of(&self.target)?;
            if format == Format::Envi {
                envi::output_names(&self.target)?;
            }
            if format == Format::Cfl {
                bart::check_target(&self.target)?;
            }
            check_shape(format, shape)
        };
        check().map_err(|fault| fault.at(&self.target))
    }

    /// Checks that the format can hold values like these, from a source with this metadata. Pictures and video cannot hold all.
    /// Complex values are given as a dataset has them: the two parts of each in turn, and the shape with their mode.
    pub fn check_values(
        &self,
        values: impl IntoIterator<Item = f64>,
        shape: &[usize],
        metadata: &Metadata,
    ) -> Result<()> {
        let check = || {
            let format = Format::of(&self.target)?;
            if !metadata.is_complex {
                return check_values(format, values, shape, metadata);
            }
            let value_shape = complex::value_shape(shape, metadata)?;
            check_size(format, shape)?;
            check_values(format, complex::magnitudes(values), value_shape, metadata)
        };
        check().map_err(|fault| fault.at(&self.target))
    }

    /// Brings an estimate of a scene, which may overshoot or lie between 0 and 1, to the whole numbers of a picture or a
    /// video, if that is the format. Returns a note if that took more than clipping the overshoot.
    /// Complex values become their magnitude first.
    pub fn fit_to_levels(&self, dataset: &mut Dataset) -> Option<String> {
        if dataset.metadata.is_complex {
            *dataset = self.is_picture().then(|| complex::magnitude(dataset).ok())??;
            return Some(
                self.fit_to_levels(dataset)
                    .map_or(MAGNITUDE.to_owned(), |note| format!("{MAGNITUDE}. Also, {note}")),
            );
        }
        let Dataset { values: Values::Dense(tensor), metadata, .. } = dataset else { return None };
        let has_pictures =
            || picture::frame_names(tensor.shape(), metadata).iter().any(|name| picture::is_png(name));
        let largest = match Format::of(&self.target).ok()? {
            // What was read from a picture or a video goes back at its own depth.
            _ if matches!(metadata.element, Element::U8 | Element::U16) => return None,
            Format::Video => 255.0,
            Format::Png => 65535.0,
            Format::Folder if metadata.wide.is_empty() && has_pictures() => 65535.0,
            _ => return None,
        };
        picture::fit_to_levels(tensor, largest)
    }

    /// Checks that the name is one that a model can be saved under.
    pub fn check_model(&self) -> Result<()> {
        match Format::of(&self.target) {
            Ok(Format::Npz) => Ok(()),
            _ => Err(fault!("a model is saved as .npz").at(&self.target)),
        }
    }

    /// Whether the format lists entries, so that a tensor need not be dense to be written.
    pub fn is_list(&self) -> bool {
        matches!(Format::of(&self.target), Ok(Format::Tns | Format::Csv | Format::Tsv | Format::Xlsx))
    }

    /// Whether the format holds only the whole numbers of a picture, and no gaps.
    pub fn is_picture(&self) -> bool {
        matches!(Format::of(&self.target), Ok(Format::Png | Format::Folder | Format::Video))
    }

    /// Whether a dense tensor with this metadata becomes a long table, which has room for [more columns](Dataset::columns).
    pub fn is_long_table(&self, metadata: &Metadata) -> bool {
        matches!(Format::of(&self.target), Ok(Format::Csv | Format::Tsv | Format::Xlsx))
            && !metadata.table.as_ref().is_some_and(|table| table.is_wide)
    }

    /// Writes a tensor in the format that the name implies. One that holds no complex values gets their magnitude, and a note.
    pub fn write(&self, dataset: &Dataset) -> Result<Written> {
        let format = Format::of(&self.target).map_err(|fault| fault.at(&self.target))?;
        if dataset.metadata.is_complex && !format.holds_complex() {
            let mut written =
                self.write(&complex::magnitude(dataset).map_err(|fault| fault.at(&self.target))?)?;
            written.notes.insert(0, MAGNITUDE.to_owned());
            return Ok(written);
        }
        let mut notes = Vec::from_iter((self.is_list() && dataset.values.has_unlisted_zeros()).then(|| {
            format!(
                "the output lists only the non-zeros: it does not say that the other entries are zeros, or that the shape is {:?}",
                dataset.shape()
            )
        }));
        let written = self.stage(|path| {
            syncing_behind(path, || write_dataset(format, path, &self.target, dataset, &mut notes))?
        })?;
        if format != Format::Folder {
            return Ok(Written { notes, ..written });
        }
        notes.extend(picture::stale_frames(&self.target, written.staging.path()));
        Ok(Written { folder: self.target.clone(), notes, ..written })
    }

    /// Writes a model.
    pub fn write_model(&self, model: &SavedModel) -> Result<Written> {
        self.check_model()?;
        self.stage(|path| with_file(path, |out| model.write(out)))
    }

    /// Writes any bytes.
    pub fn write_bytes(&self, bytes: &[u8]) -> Result<Written> {
        self.stage(|path| Ok(std::fs::write(path, bytes)?))
    }

    fn stage(&self, write: impl FnOnce(&Path) -> Parsed<()>) -> Result<Written> {
        let stage =
            || {
                let target = std::path::absolute(&self.target)?;
                let (Some(folder), Some(name)) = (target.parent(), target.file_name()) else {
                    return Err(fault!("it does not name a file"));
                };
                if !folder.is_dir() {
                    return Err(fault!("the folder {} does not exist", folder.display()));
                }
                if target.is_dir()
                    && target.extension().is_some_and(|extension| {
                        Format::of(&Path::new("_").with_extension(extension)).is_ok() || extension == "html"
                    })
                {
                    return Err(fault!("it is a folder"));
                }
                let staging = tempfile::Builder::new()
                    .prefix(".retensor-")
                    .tempdir_in(if target.is_dir() { &target } else { folder })?;
                write(&staging.path().join(name))?;
                Ok(Written { staging, folder: folder.to_owned(), notes: Vec::new() })
            };
        stage().map_err(|fault| fault.at(&self.target))
    }
}

fn check_values(
    format: Format,
    values: impl IntoIterator<Item = f64>,
    shape: &[usize],
    metadata: &Metadata,
) -> Parsed<()> {
    match format {
        Format::Video => video::depth(values, shape, metadata).map(drop),
        Format::Xlsx => table::check_sheet_size(shape, metadata.table.as_ref()),
        Format::Folder if !metadata.wide.is_empty() && !metadata.frame_names.is_empty() => Ok(()),
        Format::Folder if !picture::frame_names(shape, metadata).iter().any(|name| picture::is_png(name)) => {
            Ok(())
        }
        Format::Png | Format::Folder => picture::Depth::of(values, metadata.element).map(drop),
        _ => Ok(()),
    }
}

/// `shape` has the mode of parts, if there is one.
fn check_size(format: Format, shape: &[usize]) -> Parsed<()> {
    if format == Format::Mat
        && shape.iter().map(|&size| size as f64).product::<f64>() >= 2_f64.powi(28) - 64.0
    {
        return Err(fault!("it cannot hold a tensor of shape {shape:?}: a .mat file holds less than 2 GB"));
    }
    Ok(())
}

fn check_shape(format: Format, shape: &[usize]) -> Parsed<()> {
    check_size(format, shape)?;
    let (fits, rule) = match (format, shape) {
        (Format::Cfl, _) => (shape.len() <= 16, "BART holds up to 16 modes"),
        (Format::Envi, _) => (matches!(shape.len(), 2 | 3), "ENVI holds rows × columns × bands"),
        (Format::Nifti | Format::NiftiGz, _) => {
            ((1..=7).contains(&shape.len()), "NIfTI holds up to seven modes")
        }
        (Format::Video, _) => (shape.len() == 3, "a video holds height × width × frames"),
        (Format::Png, _) => (
            matches!(shape, [_, _] | [_, _, 1..=4]),
            "a PNG holds height × width, with up to four channels; name a folder (ending in /) for frames",
        ),
        (Format::Tiff | Format::Folder, _) => (
            matches!(shape, [_, _] | [_, _, _] | [_, _, 1..=4, _]),
            "pictures hold height × width × frames, or height × width × channels × frames",
        ),
        (Format::Jpeg, _) => return Err(fault!("{LOSSY}")),
        (Format::Mtx, _) => return Err(fault!("{READ_ONLY}")),
        _ => (true, ""),
    };
    if fits && !shape.contains(&0) {
        Ok(())
    } else {
        Err(fault!("it cannot hold a tensor of shape {shape:?}: {}", if fits { "it is empty" } else { rule }))
    }
}

/// `path` is in the staging folder, and `target` is where it will go.
fn write_dataset(
    format: Format,
    path: &Path,
    target: &Path,
    dataset: &Dataset,
    notes: &mut Vec<String>,
) -> Parsed<()> {
    check_shape(format, complex::value_shape(dataset.shape(), &dataset.metadata)?)?;
    check_size(format, dataset.shape())?;
    if let Values::Sparse(sparse) = &dataset.values {
        sparse.check()?;
    }
    let metadata = &dataset.metadata;
    let dense = || -> Parsed<Cow<'_, ArrayD<f64>>> {
        Ok(match &dataset.values {
            Values::Dense(tensor) => Cow::Borrowed(tensor),
            Values::Sparse(sparse) => Cow::Owned(sparse.to_dense()?),
        })
    };
    match format {
        Format::Npy => with_file(path, |out| numpy::write(out, dense()?.view(), metadata)),
        Format::Npz => with_file(path, |out| numpy::write_archive(out, &*dense()?, metadata)),
        Format::Mat => with_file(path, |out| mat::write(out, &*dense()?, metadata)),
        Format::Cfl => {
            bart::check_target(target).and_then(|()| bart::write(path, &*dense()?, metadata, notes))
        }
        Format::Envi => envi::write(path, target, &*dense()?, metadata),
        Format::Nifti | Format::NiftiGz => {
            with_file(path, |out| nifti::write(out, &*dense()?, metadata, format == Format::NiftiGz))
        }
        Format::Video => with_file(path, |out| video::write(out, &*dense()?, metadata)),
        Format::Png => with_file(path, |out| {
            picture::write_png(
                out,
                dense()?.view(),
                picture::Depth::of(dense()?.iter().copied(), metadata.element)?,
            )
        }),
        Format::Tiff => with_file(path, |out| picture::write_tiff(out, dense()?.view(), metadata)),
        Format::Folder if table::write_folder(path.parent().unwrap_or(path), dataset)? => Ok(()),
        Format::Folder => picture::write_folder(path.parent().unwrap_or(path), &*dense()?, metadata),
        Format::Tns => with_file(path, |out| tns::write(out, dataset)),
        Format::Csv | Format::Tsv | Format::Xlsx => table::write(path, dataset),
        Format::NetCdf => gridded::write_netcdf(path, &*dense()?, metadata, notes),
        Format::Hdf5 => gridded::write_hdf5(path, &*dense()?, metadata, notes),
        Format::Jpeg => Err(fault!("{LOSSY}")),
        Format::Mtx => Err(fault!("{READ_ONLY}")),
    }
}
