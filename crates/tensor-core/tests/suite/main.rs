//! Tests of `tensor-core` through its public interface.

mod identities {
    mod forms;
    mod matrices;
    mod multilinear;
    mod tubal;
}
mod inputs;
mod values;
