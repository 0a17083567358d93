//! Tests of `sensing` through its public interface.

mod identities;
mod problems;
