//! One fully specified run of a solver.

use std::fmt;

use btd_solvers::CpRank;
use tensor_core::{Error, Model, Result, Truncate, TubalRank, TuckerRank};

use crate::{ModelKind, Rank, SolverKind, Tuning};

/// A kind of model with its rank.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Structure {
    Tucker(Vec<usize>),
    Cp(usize),
    Tubal(usize),
    Ll1(Vec<usize>),
}

impl Structure {
    /// The structure of a model that is not an average.
    pub(crate) fn of(model: &Model) -> Result<Self> {
        match model {
            Model::Tucker(model) => Ok(Self::Tucker(model.ranks().to_vec())),
            Model::Cp(model) => Ok(Self::Cp(model.rank())),
            Model::Tubal(model) => Ok(Self::Tubal(model.rank())),
            Model::Ll1(model) => Ok(Self::Ll1(model.term_ranks().to_vec())),
            other => Err(Error::invalid(
                "the starting model",
                other.name(),
                "this job needs a single model, or no model, rank and solver of its own",
            )),
        }
    }

    pub(crate) fn kind(&self) -> ModelKind {
        match self {
            Self::Tucker(_) => ModelKind::Tucker,
            Self::Cp(_) => ModelKind::Cp,
            Self::Tubal(_) => ModelKind::Tubal,
            Self::Ll1(_) => ModelKind::Ll1,
        }
    }

    pub(crate) fn degrees_of_freedom(&self, shape: &[usize]) -> usize {
        match self {
            Self::Tucker(ranks) => TuckerRank::new(ranks).degrees_of_freedom(shape),
            Self::Cp(rank) => CpRank::new(*rank).degrees_of_freedom(shape),
            Self::Tubal(rank) => TubalRank::new(*rank).degrees_of_freedom(shape),
            Self::Ll1(ranks) => {
                let (bands, sides) =
                    shape.split_last().map_or((0, 0), |(bands, sides)| (*bands, sides.iter().sum::<usize>()));
                ranks.iter().map(|&rank| rank * sides.saturating_sub(rank) + bands.saturating_sub(1)).sum()
            }
        }
    }
}

/// Lowers each rank to its mode's size and to the product of the other ranks.
pub(crate) fn feasible_tucker_ranks(mut ranks: Vec<usize>, shape: &[usize]) -> Vec<usize> {
    ranks.iter_mut().zip(shape).for_each(|(rank, &size)| *rank = (*rank).clamp(1, size));
    let core = ranks.iter().copied().fold(1, usize::saturating_mul);
    // At most one rank can exceed the product of the others.
    ranks.iter().map(|&rank| rank.min(core / rank)).collect()
}

impl fmt::Display for Structure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rank = match self {
            Self::Ll1(ranks) if ranks.windows(2).all(|pair| pair[0] == pair[1]) => {
                Rank::Terms(ranks.len(), ranks.first().copied().unwrap_or(0))
            }
            Self::Tucker(ranks) | Self::Ll1(ranks) => Rank::List(ranks.clone()),
            Self::Cp(rank) | Self::Tubal(rank) => Rank::Single(*rank),
        };
        write!(formatter, "{} {rank}", self.kind())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Recipe {
    pub(crate) structure: Structure,
    pub(crate) solver: SolverKind,
    pub(crate) tuning: Tuning,
    pub(crate) seed: u64,
    pub(crate) non_negative: bool,
    pub(crate) sum_to_one: bool,
}

impl fmt::Display for Recipe {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}", self.structure)?;
        if let Some(ridge) = self.tuning.ridge {
            write!(formatter, ", ridge {ridge:.1e}")?;
        }
        if self.tuning.smoothness.iter().any(|&weight| weight > 0.0) {
            write!(
                formatter,
                ", smoothness {}",
                self.tuning.smoothness.iter().map(f64::to_string).collect::<Vec<_>>().join(",")
            )?;
        }
        Ok(())
    }
}
