//! One fully specified run of a solver.

use std::fmt;

use btd_solvers::CpRank;
use tensor_core::{Error, Model, Result, Truncate, TubalRank, TuckerRank};

use crate::data::Measurements;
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

    pub(crate) fn rank(&self) -> crate::Rank {
        match self {
            Self::Cp(rank) | Self::Tubal(rank) => (*rank).into(),
            Self::Tucker(ranks) | Self::Ll1(ranks) => ranks[..].into(),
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

    /// About the multiply-adds of one iteration of the default solver. The constants stand for loads and bookkeeping.
    pub(crate) fn work(&self, data: &dyn Measurements) -> f64 {
        let (shape, count) = (data.shape(), data.count() as f64);
        let (rows, entries) =
            (shape.iter().sum::<usize>() as f64, shape.iter().map(|&size| size as f64).product::<f64>());
        if data.entries().is_none() {
            // A general operator's cost hardly depends on the model. It counts as a small CP model's does on entries.
            return 500.0 * count;
        }
        let sweep = |terms: f64| {
            count * shape.len() as f64 * (terms * terms / 2.0 + 8.0 * terms + 60.0)
                + rows * (terms.powi(3) / 2.0 + 3e3)
        };
        3e5 + match self {
            Self::Cp(rank) => sweep(*rank as f64),
            Self::Ll1(ranks) => sweep(ranks.iter().sum::<usize>() as f64),
            Self::Tucker(ranks) => {
                let (last, core) =
                    (ranks[ranks.len() - 1] as f64, ranks.iter().map(|&rank| rank as f64).product::<f64>());
                let fibres = (entries / shape[shape.len() - 1] as f64).min(count);
                let bases: f64 = shape
                    .iter()
                    .zip(ranks)
                    .map(|(&size, &rank)| 60.0 * rank as f64 * (size as f64 * rank as f64 + 4.0 * core))
                    .sum();
                count * (8.0 * last + 100.0) + 12.0 * fibres * core / ranks[0] as f64 + bases
            }
            Self::Tubal(rank) => entries * (8.0 * *rank as f64 + 150.0),
        }
    }
}

/// Every rank up to eight, and from there on steps of a quarter.
pub(crate) fn rising_ranks() -> impl Iterator<Item = usize> {
    std::iter::successors(Some(1), |rank| Some(rank + (rank / 4).max(1))).take_while(|&rank| rank <= 64)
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
    /// Whether the caller decided the rank, rather than a search.
    pub(crate) is_rank_given: bool,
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
