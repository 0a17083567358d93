//! Single-precision kernels on groups of patches, in vector instructions chosen at run time.

mod blocks;
mod lanes;
mod matching;
mod product;
mod shrinkage;
#[cfg(test)]
mod tests;

pub(crate) use blocks::SIDE;
pub(crate) use lanes::{Kernel, Lanes, WIDEST, dispatch};
pub(crate) use matching::{Matching, ROWS, Window};
pub(crate) use product::{Left, product};
pub(crate) use shrinkage::{Shrinkage, Threshold};
