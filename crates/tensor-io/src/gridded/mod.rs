//! NetCDF and HDF5: named arrays with attributes, read by the CF conventions. An output is a copy of
//! its source with one array replaced.

pub(crate) mod compound;
mod coordinates;
mod copy;
mod fastmri;
pub(crate) mod hdf5;
mod netcdf;
mod packing;
mod source;
mod superblock;

pub(crate) use hdf5::{read as read_hdf5, write as write_hdf5};
pub(crate) use netcdf::{read as read_netcdf, write as write_netcdf};
pub(crate) use source::Source;
