//! Tests of `sensing` through its public interface.

mod checks;
mod identities;
mod problems;
