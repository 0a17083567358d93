//! Telling a file's format from its name.

use std::path::Path;

use crate::error::{Parsed, fault};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Format {
    Npy,
    Npz,
    Mat,
    Envi,
    Cfl,
    Nifti,
    NiftiGz,
    Video,
    Png,
    Tiff,
    Folder,
    Tns,
    Mtx,
    Csv,
    Tsv,
    Xlsx,
    NetCdf,
    Hdf5,
    Jpeg,
}

impl Format {
    pub(crate) fn holds_complex(self) -> bool {
        use Format::*;
        matches!(self, Npy | Npz | Mat | Cfl | Nifti | NiftiGz | Hdf5)
    }

    pub(crate) fn of(path: &Path) -> Parsed<Self> {
        use Format::*;
        let name = path.to_string_lossy().to_lowercase();
        if path.is_dir() || name.ends_with(std::path::is_separator) {
            return Ok(Folder);
        }
        let endings: [(&[&str], Self); 18] = [
            (&[".npy"], Npy),
            (&[".npz"], Npz),
            (&[".mat"], Mat),
            (&[".hdr", ".img", ".bil", ".bip", ".bsq"], Envi),
            (&[".cfl"], Cfl),
            (&[".nii"], Nifti),
            (&[".nii.gz"], NiftiGz),
            (&[".y4m"], Video),
            (&[".png"], Png),
            (&[".tif", ".tiff"], Tiff),
            (&[".tns"], Tns),
            (&[".mtx", ".mtx.gz"], Mtx),
            (&[".csv", ".txt"], Csv),
            (&[".tsv", ".tab"], Tsv),
            (&[".xlsx", ".xlsm"], Xlsx),
            (&[".nc", ".nc4", ".cdf"], NetCdf),
            (&[".h5", ".hdf5", ".he5"], Hdf5),
            (&[".jpg", ".jpeg"], Jpeg),
        ];
        match endings.iter().find(|(endings, _)| endings.iter().any(|ending| name.ends_with(ending))) {
            Some((_, Envi)) if name.ends_with(".hdr") && crate::bart::is_header(path) => Ok(Cfl),
            Some(&(_, format)) => Ok(format),
            None if crate::envi::is_data(path) => Ok(Envi),
            None if name.ends_with(".parquet") => Err(fault!(
                "Parquet is not read; convert it with pandas.read_parquet(FILE).to_csv(\"table.csv\")"
            )),
            None if name.ends_with(".xls") || name.ends_with(".ods") => {
                Err(fault!("save it as .xlsx or .csv"))
            }
            None => Err(fault!(
                "the format is not known from the name; use .npy, .npz, .mat, .nc, .h5, .hdr (ENVI), .cfl (BART), .nii, .nii.gz, .y4m, .png, .tif, .jpg, .tns, .mtx, .csv, .tsv, .xlsx, or a folder of pictures or matrices (ending in /)"
            )),
        }
    }
}
