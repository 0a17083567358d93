//! The tests of `operators`.

mod identities;
