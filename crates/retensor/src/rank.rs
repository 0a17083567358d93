//! A rank as a user writes it.

use std::fmt;
use std::str::FromStr;

use tensor_core::{Error, Result};

use crate::ModelKind;

/// A rank, whose meaning depends on the model.
///
/// | Written | Tucker | CP, tubal | LL1 | Model implied |
/// |---|---|---|---|---|
/// | `25` | That rank in every mode | The rank | The number of terms; their rank is chosen | CP |
/// | `15,18,20` | One for each mode | | One for each term | Tucker |
/// | `3x12` | | | Three terms of rank 12 | LL1 |
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rank {
    /// One number.
    Single(usize),
    /// Several numbers.
    List(Vec<usize>),
    /// So many terms, each of this rank.
    Terms(usize, usize),
}

impl Rank {
    /// A Tucker rank for the `order` modes of a complex tensor gets one more number, which keeps both parts.
    pub(crate) fn with_parts(self, model: ModelKind, order: usize) -> Result<Self> {
        let ranks = match (&self, model) {
            (Self::Single(rank), ModelKind::Tucker) => vec![*rank; order],
            (Self::List(ranks), ModelKind::Tucker | ModelKind::Auto) => ranks.clone(),
            _ => return Ok(self),
        };
        match ranks.len().checked_sub(order) {
            Some(0) => Ok(Self::List([ranks, vec![2]].concat())),
            Some(1) => Ok(self),
            _ => Err(Error::invalid("the rank", self, format!("the complex tensor has {order} modes"))),
        }
    }
}

impl From<usize> for Rank {
    fn from(rank: usize) -> Self {
        Self::Single(rank)
    }
}

impl From<&[usize]> for Rank {
    fn from(ranks: &[usize]) -> Self {
        Self::List(ranks.to_vec())
    }
}

impl<const N: usize> From<[usize; N]> for Rank {
    fn from(ranks: [usize; N]) -> Self {
        Self::List(ranks.to_vec())
    }
}

impl FromStr for Rank {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let numbers = |separator: char| {
            text.split(separator)
                .map(|part| part.trim().parse::<u32>().ok().map(|number| number as usize))
                .collect::<Option<Vec<_>>>()
        };
        match (numbers(',').as_deref(), numbers('x').as_deref()) {
            (Some(&[rank]), _) => Ok(Self::Single(rank)),
            (Some(ranks), _) => Ok(Self::List(ranks.to_vec())),
            (_, Some(&[count, rank])) => Ok(Self::Terms(count, rank)),
            _ => Err(Error::invalid(
                "the rank",
                text,
                "it must look like 25, or 15,18,20 (one for each mode), or 3x12 (three terms of rank 12)",
            )),
        }
    }
}

impl fmt::Display for Rank {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Single(rank) => write!(formatter, "{rank}"),
            Self::List(ranks) => {
                formatter.write_str(&ranks.iter().map(usize::to_string).collect::<Vec<_>>().join(","))
            }
            Self::Terms(count, rank) => write!(formatter, "{count}x{rank}"),
        }
    }
}
