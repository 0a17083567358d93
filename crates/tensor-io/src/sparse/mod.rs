//! Sparse matrices, whose unlisted entries are zeros: what their formats have in common.

mod compressed;
mod non_zeros;

pub(crate) use compressed::{Compressed, Lanes};
pub(crate) use non_zeros::{NonZeros, whole};
