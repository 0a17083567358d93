//! The file that an array came from.

use std::sync::Arc;

use super::packing::Packing;

#[derive(Clone, PartialEq)]
pub(crate) struct Source {
    pub(super) bytes: Arc<[u8]>,
    pub(super) is_netcdf: bool,
    /// The array's path in the file.
    pub(super) path: String,
    pub(super) shape: Vec<usize>,
    pub(super) packing: Packing,
}

impl std::fmt::Debug for Source {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Source")
            .field("path", &self.path)
            .field("packing", &self.packing)
            .finish_non_exhaustive()
    }
}
