//! Tables, long and wide, as text or as a workbook's sheet.

pub(crate) mod dates;
mod file;
mod folder;
mod keys;
mod labels;
mod long;
mod numbers;
mod rows;
mod sheet;
mod sheet_style;
mod text;
mod wide;
mod workbook;
mod write;

pub(crate) use file::{read, read_coordinates, write};
pub(crate) use folder::{read_folder, write_folder};
pub(crate) use keys::natural_key;
pub(crate) use labels::{Key, Table};
pub(crate) use numbers::is_missing;
pub(crate) use sheet_style::SheetStyle;
pub(crate) use text::decode_text;
pub(crate) use wide::Wide;
pub(crate) use workbook::check_sheet_size;
