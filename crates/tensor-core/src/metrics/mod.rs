//! How close an estimate is to the truth. Every function takes the estimate first.

mod fsim;
mod matching;
mod pointwise;
mod spectral;
mod ssim;

pub use fsim::fsim;
pub use matching::{Matching, match_columns, match_terms};
pub use pointwise::{psnr, relative_error, rmse};
pub use spectral::{cross_correlation, spectral_angle};
pub use ssim::ssim;
