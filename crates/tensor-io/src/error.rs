//! The crate's error type.

use std::path::{Path, PathBuf};

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a file could not be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file.
        path: PathBuf,
        /// The system's error.
        cause: std::io::Error,
    },
    /// The content is damaged, ambiguous, or of a kind that is not supported.
    #[error("{}: {reason}", path.display())]
    #[non_exhaustive]
    Content {
        /// The file.
        path: PathBuf,
        /// What is wrong, and the way out.
        reason: String,
    },
    /// The tensor does not fit in memory, or its parts do not fit each other.
    #[error(transparent)]
    Tensor(#[from] tensor_core::Error),
}

/// An error that does not know its file yet.
#[derive(Debug)]
pub(crate) enum Fault {
    Io(std::io::Error),
    Content(String),
}

pub(crate) type Parsed<T> = std::result::Result<T, Fault>;

impl Fault {
    pub(crate) fn at(self, path: &Path) -> Error {
        match self {
            Self::Io(cause) => Error::Io { path: path.to_owned(), cause },
            Self::Content(reason) => Error::Content { path: path.to_owned(), reason },
        }
    }
}

impl From<std::io::Error> for Fault {
    fn from(error: std::io::Error) -> Self {
        use std::io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
        match error.kind() {
            UnexpectedEof => Self::Content("the file is truncated".to_owned()),
            InvalidData | InvalidInput if error.raw_os_error().is_none() => {
                Self::Content(format!("the file is damaged: {error}"))
            }
            _ => Self::Io(error),
        }
    }
}

macro_rules! as_content {
    ($($source:ty => $prefix:literal),*) => {$(
        impl From<$source> for Fault {
            fn from(error: $source) -> Self {
                Self::Content(format!("{}{error}", $prefix))
            }
        }
    )*};
}

as_content!(
    tensor_core::Error => "",
    ndarray::ShapeError => "the sizes in the file do not agree: ",
    zip::result::ZipError => "the archive is damaged or truncated: ",
    hdf5_pure::Error => "the HDF5 data is damaged or truncated: ",
    png::DecodingError => "the picture is damaged or truncated: ",
    png::EncodingError => "",
    tiff::TiffError => "the picture is damaged, truncated or of a kind that is not supported: ",
    y4m::Error => "the video is damaged, truncated or of a kind that is not supported: ",
    zune_jpeg::errors::DecodeErrors => "the picture is damaged, truncated or of a kind that is not supported: ",
    calamine::XlsxError => "the workbook is damaged: ",
    rust_xlsxwriter::XlsxError => "",
    netcdf_reader::Error => "the NetCDF data is damaged, truncated or of a kind that is not supported: ",
    netcdf_writer::Error => "",
    csv::Error => ""
);

/// A [`Fault::Content`] from a format string.
macro_rules! fault {
    ($($message:tt)*) => { $crate::error::Fault::Content(format!($($message)*)) };
}

pub(crate) use fault;

/// Text from a file, cut short and without control characters, for use in a message.
pub(crate) fn quoted(text: &str) -> String {
    let shown: String =
        text.chars().take(60).map(|letter| if letter.is_control() { '?' } else { letter }).collect();
    format!("`{shown}{}`", if text.chars().count() > 60 { "…" } else { "" })
}
