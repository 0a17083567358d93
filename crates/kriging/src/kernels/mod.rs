//! Single-precision kernels on a tile, in vector instructions chosen at run time.

mod layout;
mod product;
pub(crate) mod vector;

pub(crate) use layout::Buffer;
pub use layout::Layout;
pub use product::ModeMatrix;
