//! The error type of every numerical crate in the workspace.

use std::fmt::Display;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a computation was refused, or failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Two shapes that must agree do not.
    #[error("{what} has shape {found:?}, but {expected:?} is needed")]
    ShapeMismatch {
        /// The argument at fault.
        what: &'static str,
        /// The shape that would fit.
        expected: Vec<usize>,
        /// The shape given.
        found: Vec<usize>,
    },
    /// No tensor of this shape has this rank.
    #[error("rank {rank:?} does not fit a tensor of shape {shape:?}: {reason}")]
    InvalidRank {
        /// The rank given.
        rank: Vec<usize>,
        /// The tensor's shape.
        shape: Vec<usize>,
        /// What is wrong, and what would work.
        reason: String,
    },
    /// An argument is outside its range.
    #[error("{name} is {value}, but {requirement}")]
    InvalidArgument {
        /// The argument at fault.
        name: &'static str,
        /// Its value.
        value: String,
        /// What would work.
        requirement: String,
    },
    /// The input holds NaN or an infinity.
    #[error(
        "{what} holds {value} at index {index:?}; replace it, or mark the entry as missing and use completion"
    )]
    NotFinite {
        /// The argument at fault.
        what: &'static str,
        /// The first offending position.
        index: Vec<usize>,
        /// The value there.
        value: f64,
    },
    /// There is nothing to fit.
    #[error(
        "there is no observed entry or measurement; check the mask and the value that marks missing entries"
    )]
    NoMeasurements,
    /// An array would not fit in memory. Nothing was allocated.
    #[error("{what} needs {:.1} GB, but {:.1} GB of memory is available; use a smaller size or rank, or keep the result in factored form", .needed / 1e9, .available / 1e9)]
    OutOfMemory {
        /// The array that was asked for.
        what: &'static str,
        /// Its size in bytes.
        needed: f64,
        /// The bytes to be had.
        available: f64,
    },
    /// A matrix or tensor has no inverse.
    #[error("{what} is singular")]
    Singular {
        /// The operand at fault.
        what: &'static str,
    },
    /// The matrix library did not finish a factorization.
    #[error("the {what} failed: its input is not finite, or is too large to square")]
    Factorization {
        /// The factorization's name.
        what: &'static str,
    },
    /// A solver's residual grew without bound.
    #[error(
        "the solver diverged at iteration {iteration} (relative residual {residual:.2e}); use a smaller step, or the default one"
    )]
    Diverged {
        /// The iteration at which it was noticed.
        iteration: usize,
        /// The relative residual then.
        residual: f64,
    },
    /// A failure inside the caller's own operator, solver or communicator.
    #[error(transparent)]
    External(#[from] Box<dyn std::error::Error + Send + Sync>),
}

/// Turns the `None` of ndarray's `as_slice` and its like into an error.
pub trait Contiguous<T> {
    /// The slice, if the array was in the layout that its maker promised.
    fn contiguous(self) -> Result<T>;
}

impl<T> Contiguous<T> for Option<T> {
    #[inline(always)]
    fn contiguous(self) -> Result<T> {
        self.ok_or_else(|| Error::invalid("an array's layout", "not contiguous", "it must be in C order"))
    }
}

impl Error {
    /// An [`Error::InvalidArgument`], which reads "`name` is `value`, but `requirement`".
    pub fn invalid(name: &'static str, value: impl Display, requirement: impl Into<String>) -> Self {
        Self::InvalidArgument { name, value: value.to_string(), requirement: requirement.into() }
    }

    /// Fails with [`Error::ShapeMismatch`] unless the shapes are equal.
    pub fn check_shape(what: &'static str, found: &[usize], expected: &[usize]) -> Result<()> {
        if found == expected {
            return Ok(());
        }
        Err(Self::ShapeMismatch { what, expected: expected.to_vec(), found: found.to_vec() })
    }

    /// Fails with [`Error::NotFinite`] at the first NaN or infinity.
    pub fn check_finite<D: ndarray::Dimension>(
        what: &'static str,
        values: &ndarray::ArrayRef<f64, D>,
    ) -> Result<()> {
        use ndarray::Dimension;
        if values.fold(true, |all, value| all & value.is_finite()) {
            return Ok(());
        }
        let values = values.view().into_dyn();
        match values.indexed_iter().find(|(_, value)| !value.is_finite()) {
            Some((index, &value)) => Err(Self::NotFinite { what, index: index.slice().to_vec(), value }),
            None => Ok(()),
        }
    }

    /// Fails with [`Error::InvalidArgument`] unless `value` is finite and above zero.
    pub fn check_positive(name: &'static str, value: f64) -> Result<()> {
        if value.is_finite() && value > 0.0 {
            return Ok(());
        }
        Err(Self::invalid(name, value, "it must be finite and above zero"))
    }

    /// Fails with [`Error::InvalidArgument`] unless `value` is finite and zero or more.
    pub fn check_non_negative(name: &'static str, value: f64) -> Result<()> {
        if value.is_finite() && value >= 0.0 {
            return Ok(());
        }
        Err(Self::invalid(name, value, "it must be finite and zero or more"))
    }

    /// Fails with [`Error::InvalidArgument`] unless the shape has at least one mode and no empty one.
    pub fn check_not_empty(shape: &[usize]) -> Result<()> {
        if shape.is_empty() || shape.contains(&0) {
            return Err(Self::invalid(
                "the shape",
                format!("{shape:?}"),
                "a tensor needs at least one mode, and none of size 0",
            ));
        }
        Ok(())
    }

    pub(crate) fn check_mode(mode: usize, order: usize) -> Result<()> {
        if mode < order {
            return Ok(());
        }
        Err(Self::invalid("the mode", mode, format!("the tensor has {order} modes, counted from 0")))
    }
}

impl From<ndarray::ShapeError> for Error {
    fn from(error: ndarray::ShapeError) -> Self {
        Self::External(Box::new(error))
    }
}
