//! How close an estimate is to the truth. Every function takes the estimate first.

mod pointwise;

pub use pointwise::{psnr, relative_error, rmse};
