//! Reads and writes tensors and models in the formats that users have: NumPy, MATLAB, NetCDF, HDF5, ENVI,
//! NIfTI, BART, video, pictures, FROSTT coordinate lists, and long and wide tables as text or `.xlsx`.
//! It also reads the sparse matrices of SciPy, MATLAB and Matrix Market.
//!
//! Values become `f64`, and NaN marks a missing entry. What else a file says (wavelengths, an
//! affine, a table's labels) travels in [`Metadata`] and is written back to the same format.
//! Complex values are read on request, with a last mode of two parts: see [`ReadOptions::complex`].
//!
//! ```
//! use tensor_io::ndarray::{Array3, ArrayD};
//! use tensor_io::{Dataset, Output, ReadOptions, read};
//!
//! let folder = tempfile::tempdir()?;
//! let path = folder.path().join("cube.mat");
//! let cube: ArrayD<f64> = Array3::from_shape_fn((2, 3, 4), |(i, j, k)| (i + j * k) as f64).into_dyn();
//! Output::create(&path)?.write(&Dataset::from(cube.clone()))?.commit()?;
//! assert_eq!(read(&path, &ReadOptions::new())?.into_dense()?, cube);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bart;
mod bytes;
mod commit;
mod complex;
mod coordinates;
mod dataset;
mod element;
mod envi;
mod error;
mod format;
mod gridded;
mod marks;
mod mat;
mod metadata;
mod model;
mod mtx;
mod nifti;
mod numpy;
mod options;
mod output;
mod picture;
mod read;
mod scene;
mod sparse;
mod table;
mod tns;
mod variables;
mod video;
mod words;

pub use commit::Written;
pub use dataset::{Dataset, Sparse, Values};
pub use error::{Error, Result};
pub use metadata::Metadata;
pub use model::SavedModel;
pub use numpy::MappedArray;
pub use options::{DateOrder, Decimal, Layout, ReadOptions};
pub use output::Output;
pub use read::{read, read_coordinates, read_places};
pub use {ndarray, tensor_core};
