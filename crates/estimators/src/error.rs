//! The crate's error type.

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call was refused, or failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A parameter is outside its range.
    #[error("{name} is {value}, but it must be {range}")]
    #[non_exhaustive]
    InvalidParameter {
        /// The parameter at fault.
        name: &'static str,
        /// Its value.
        value: f64,
        /// What would work.
        range: &'static str,
    },
    /// A vector has the wrong length.
    #[error("{what} has length {found}, but {expected} is needed")]
    #[non_exhaustive]
    LengthMismatch {
        /// The argument at fault.
        what: &'static str,
        /// The length that would fit.
        expected: usize,
        /// The length given.
        found: usize,
    },
    /// A batch's index is not below the number of batches.
    #[error("there is no batch {batch}: the sum has {count}, counted from 0")]
    #[non_exhaustive]
    NoSuchBatch {
        /// The index given.
        batch: usize,
        /// The number of batches.
        count: usize,
    },
    /// An estimate was asked for before an epoch was begun on this sum.
    #[error("call `begin_epoch` on this sum before `estimate`")]
    EpochNotBegun,
    /// An array whose values must be side by side in memory has gaps between them.
    #[error("an array is not contiguous")]
    NotContiguous,
    /// A failure inside the caller's [`FiniteSum`](crate::FiniteSum).
    #[error(transparent)]
    External(#[from] Box<dyn std::error::Error + Send + Sync>),
}

pub(crate) fn check_length(what: &'static str, found: usize, expected: usize) -> Result<()> {
    if found == expected { Ok(()) } else { Err(Error::LengthMismatch { what, expected, found }) }
}

pub(crate) fn check_positive(name: &'static str, value: f64) -> Result<f64> {
    if value.is_finite() && value > 0.0 {
        return Ok(value);
    }
    Err(Error::InvalidParameter { name, value, range: "finite and above zero" })
}
