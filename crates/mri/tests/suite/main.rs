//! The tests of `mri`.

mod coils;
