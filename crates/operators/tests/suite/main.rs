//! The tests of `operators`.

mod fourier;
mod identities;
