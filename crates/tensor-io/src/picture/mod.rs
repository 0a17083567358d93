//! PNG, TIFF and JPEG pictures, and folders of them.
//!
//! A picture is height × width, with a third mode if it has several channels. Pages and files add a last mode.

mod depth;
mod file;
mod folder;
mod frames;
mod jpeg;
mod png;
mod tiff;

pub(crate) use self::depth::{Depth, fit_to_levels};
pub(crate) use self::file::read;
pub(crate) use self::folder::{files_in, frame_names, is_png, read_folder, stale_frames, write_folder};
pub(crate) use self::png::write_png;
pub(crate) use self::tiff::{TiffLayout, write_tiff};
