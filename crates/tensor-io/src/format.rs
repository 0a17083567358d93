//! Telling a file's format from its name.

use std::path::Path;

use crate::error::{Parsed, fault};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Format {
    Npy,
    Npz,
    Mat,
    Envi,
    Nifti,
    NiftiGz,
    Video,
    Png,
    Tiff,
    Folder,
    Tns,
    Csv,
    Tsv,
}

impl Format {
    pub(crate) fn of(path: &Path) -> Parsed<Self> {
        use Format::*;
        let name = path.to_string_lossy().to_lowercase();
        if path.is_dir() || name.ends_with(std::path::is_separator) {
            return Ok(Folder);
        }
        let endings: [(&[&str], Self); 12] = [
            (&[".npy"], Npy),
            (&[".npz"], Npz),
            (&[".mat"], Mat),
            (&[".hdr", ".img", ".bil", ".bip", ".bsq"], Envi),
            (&[".nii"], Nifti),
            (&[".nii.gz"], NiftiGz),
            (&[".y4m"], Video),
            (&[".png"], Png),
            (&[".tif", ".tiff"], Tiff),
            (&[".tns"], Tns),
            (&[".csv", ".txt"], Csv),
            (&[".tsv", ".tab"], Tsv),
        ];
        match endings.iter().find(|(endings, _)| endings.iter().any(|ending| name.ends_with(ending))) {
            Some(&(_, format)) => Ok(format),
            None if crate::envi::is_data(path) => Ok(Envi),
            None => Err(fault!(
                "the format is not known from the name; use .npy, .npz, .mat, .hdr (ENVI), .nii, .nii.gz, .y4m, .png, .tif, .tns, .csv, .tsv, or a folder of pictures (ending in /)"
            )),
        }
    }
}
