//! The tests of `mri`.

mod coils;
mod phantom;
mod reconstruction;
mod scans;
