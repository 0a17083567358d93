//! Inner loops, in vector instructions chosen at run time.

pub(crate) mod fibres;
mod padded;
pub(crate) mod rows;

pub(crate) use padded::{Padded, padded_width};
