//! One module for each command.

pub mod complete;
pub mod decompose;
pub mod denoise;
pub mod files;
pub mod info;
pub mod recover;
pub mod unmix;
