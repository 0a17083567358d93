//! Real kernels for small and thin matrices, in vector instructions chosen at run time.
//!
//! The back ends first copy their operands into a packed layout and pad the short sides, which at
//! these sizes costs as much as the product. These kernels read the operands in place.

mod cholesky;
mod dots;
mod gram;
#[cfg(test)]
mod identities;
mod lanes;
mod product;
mod qr;
mod tile;

pub(super) use cholesky::cholesky_upper;
pub(super) use gram::add_upper_gram;
use ndarray::ArrayRef2;
pub(super) use product::product;
pub(super) use qr::qr;

/// Whether each row lies in one piece.
fn by_rows(matrix: &ArrayRef2<f64>) -> bool {
    matrix.strides()[1] == 1
}
