//! Low-rank approximation as an operation that solvers can be written against.

use ndarray::{ArrayD, ArrayRefD, Ix3};

use crate::tproduct::{tprod, tqr, truncated_tsvd, ttranspose};
use crate::{Error, Factored, Result, Tubal, Tucker, multi_mode_dot, st_hosvd};

/// The rank-r approximation H_r, for one notion of rank.
pub trait Truncate: Send + Sync {
    /// The factored form of the approximation.
    type Model: Factored;

    /// Fails unless a tensor of this shape can have this rank.
    fn check(&self, shape: &[usize]) -> Result<()>;

    /// The number of free parameters of a tensor of this shape and rank.
    fn degrees_of_freedom(&self, shape: &[usize]) -> usize;

    /// A best or near-best approximation. An iterative method may start from `nearby`, an
    /// approximation of a tensor close to this one.
    fn truncate(&self, tensor: &ArrayRefD<f64>, nearby: Option<&Self::Model>) -> Result<Self::Model>;

    /// The orthogonal projection of `direction` on the subspaces that `model` spans.
    /// NIHT measures its step along it. By default nothing is removed.
    fn restrict(&self, model: &Self::Model, direction: &ArrayRefD<f64>) -> Result<ArrayD<f64>> {
        let _ = model;
        Ok(direction.to_owned())
    }
}

/// Multilinear rank, truncated by [`st_hosvd`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TuckerRank(Vec<usize>);

impl TuckerRank {
    /// One rank for each mode.
    pub fn new(ranks: &[usize]) -> Self {
        Self(ranks.to_vec())
    }

    /// The rank of each mode.
    pub fn ranks(&self) -> &[usize] {
        &self.0
    }

    fn refuse(&self, shape: &[usize], reason: String) -> Result<()> {
        Err(Error::InvalidRank { rank: self.0.clone(), shape: shape.to_vec(), reason })
    }

    /// Fails unless there is a rank for each mode, between 1 and its size. [`Truncate::check`] also
    /// refuses a rank above the product of the others, which a model may have but no tensor does.
    pub fn check_sizes(&self, shape: &[usize]) -> Result<()> {
        Error::check_not_empty(shape)?;
        if self.0.len() != shape.len() {
            return self.refuse(shape, format!("give {} ranks, one for each mode", shape.len()));
        }
        match self.0.iter().zip(shape).position(|(&rank, &size)| rank == 0 || rank > size) {
            Some(mode) => self.refuse(
                shape,
                format!("the rank of mode {mode} must be between 1 and its size, {}", shape[mode]),
            ),
            None => Ok(()),
        }
    }
}

fn saturating_product(values: impl Iterator<Item = usize>) -> usize {
    values.fold(1, usize::saturating_mul)
}

impl Truncate for TuckerRank {
    type Model = Tucker;

    fn check(&self, shape: &[usize]) -> Result<()> {
        self.check_sizes(shape)?;
        let core = saturating_product(self.0.iter().copied());
        match self.0.iter().position(|&rank| rank > core / rank) {
            Some(mode) => self.refuse(
                shape,
                format!(
                    "the rank of mode {mode} cannot exceed the product of the other ranks, {}",
                    core / self.0[mode]
                ),
            ),
            None => Ok(()),
        }
    }

    fn degrees_of_freedom(&self, shape: &[usize]) -> usize {
        let factors =
            self.0.iter().zip(shape).map(|(&rank, &size)| rank.saturating_mul(size.saturating_sub(rank)));
        factors.fold(saturating_product(self.0.iter().copied()), usize::saturating_add)
    }

    fn truncate(&self, tensor: &ArrayRefD<f64>, _nearby: Option<&Tucker>) -> Result<Tucker> {
        st_hosvd(tensor, &self.0)
    }

    fn restrict(&self, model: &Tucker, direction: &ArrayRefD<f64>) -> Result<ArrayD<f64>> {
        let (_, factors) = model.orthonormalized()?.into_parts();
        let core = multi_mode_dot(direction, factors.iter().map(|factor| factor.t()).enumerate())?;
        Tucker::new(core, factors)?.to_dense()
    }
}

/// Tubal rank of a third-order tensor, truncated by the t-SVD.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TubalRank(usize);

impl TubalRank {
    /// At most `rank` non-zero singular tubes.
    pub fn new(rank: usize) -> Self {
        Self(rank)
    }

    /// The most singular tubes.
    pub fn rank(&self) -> usize {
        self.0
    }
}

impl Truncate for TubalRank {
    type Model = Tubal;

    fn check(&self, shape: &[usize]) -> Result<()> {
        Error::check_not_empty(shape)?;
        let reason = match *shape {
            [rows, columns, _] if (1..=rows.min(columns)).contains(&self.0) => return Ok(()),
            [rows, columns, _] => format!("the tubal rank must be between 1 and {}", rows.min(columns)),
            _ => "tubal rank is defined for three modes; use the Tucker or CP model".to_owned(),
        };
        Err(Error::InvalidRank { rank: vec![self.0], shape: shape.to_vec(), reason })
    }

    fn degrees_of_freedom(&self, shape: &[usize]) -> usize {
        match *shape {
            [rows, columns, tube] => {
                saturating_product([self.0, (rows + columns).saturating_sub(self.0), tube].into_iter())
            }
            _ => 0,
        }
    }

    fn truncate(&self, tensor: &ArrayRefD<f64>, _nearby: Option<&Tubal>) -> Result<Tubal> {
        self.check(tensor.shape())?;
        truncated_tsvd(&tensor.view().into_dimensionality::<Ix3>()?, self.0)
    }

    fn restrict(&self, model: &Tubal, direction: &ArrayRefD<f64>) -> Result<ArrayD<f64>> {
        Error::check_shape("the direction", direction.shape(), &model.shape())?;
        let (basis, _) = tqr(model.left())?;
        let coefficients = tprod(&ttranspose(&basis), &direction.view().into_dimensionality::<Ix3>()?)?;
        Ok(tprod(&basis, &coefficients)?.into_dyn())
    }
}
