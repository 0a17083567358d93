//! The geometry of the manifold of tensors of fixed multilinear rank, for writing solvers on it.
//!
//! The metric is that of the surrounding tensors. Nothing here forms a dense tensor.
//!
//! ```
//! use tucker_solvers::manifold::TangentSpace;
//! use tucker_solvers::sensing::{Dense, Problem};
//! use tucker_solvers::tensor_core::{Factored, random};
//!
//! let truth = random::tucker(&[8, 9, 7], &[2, 3, 2], 0)?.to_dense()?;
//! let problem = Problem::measure(Dense::gaussian(truth.shape(), 400, 0)?, &truth)?;
//! let mut space = TangentSpace::at(problem.spectral_start(&[2, 3, 2], 0)?)?;
//!
//! let cost = |model: &_| Ok(problem.misfit_tucker(model)?.squared_residual / 2.0);
//! assert!(space.check_gradient(cost, &space.misfit(&problem)?.gradient, 0)?.passes());
//!
//! for _ in 0..100 {
//!     space = TangentSpace::at(space.retract(-0.5, &space.misfit(&problem)?.gradient)?)?;
//! }
//! assert!(space.misfit(&problem)?.squared_residual < 1e-12);
//! # Ok::<(), tucker_solvers::tensor_core::Error>(())
//! ```

use ndarray::{Array2, ArrayD, ArrayRefD, Axis, Slice, concatenate};
use sensing::{Misfit, Operator, Problem};
use solver_core::{SlopeCheck, check_slope};
use tensor_core::linalg::{dot, gram, matmul, norm, solve_gram};
use tensor_core::random::Stream;
use tensor_core::{Error, Factored, Result, Tucker, memory, mode_inner};

/// Added to the core's Gram matrices, relative to their trace, so that a rank set too high leaves them invertible.
const DAMPING: f64 = 1e-26;
/// A factor U counts as orthonormal if `‖UᵀU − I‖` is below this.
const ORTHONORMAL: f64 = 1e-11;

/// The tangent space at a Tucker tensor `G ×ₖ Uₖ` with orthonormal factors.
#[derive(Clone, Debug)]
pub struct TangentSpace {
    point: Tucker,
    /// `G₍ₖ₎ G₍ₖ₎ᵀ` for each mode.
    grams: Vec<Array2<f64>>,
}

/// A tangent vector `Ġ ×ₖ Uₖ + Σₖ G ×ₖ U̇ₖ ×_{l≠k} U_l`, where `U̇ₖ` is orthogonal to `Uₖ`.
///
/// It has a meaning only in the space that made it; [`TangentSpace::transport`] takes it to another.
#[derive(Clone, Debug)]
pub struct Tangent {
    core: ArrayD<f64>,
    factors: Vec<Array2<f64>>,
}

impl Tangent {
    /// The change Ġ in the core.
    pub fn core(&self) -> &ArrayD<f64> {
        &self.core
    }

    /// The changes U̇ₖ in the factors.
    pub fn factors(&self) -> &[Array2<f64>] {
        &self.factors
    }

    /// Multiplies the vector by a number.
    pub fn scale(&mut self, factor: f64) {
        self.core *= factor;
        self.factors.iter_mut().for_each(|change| *change *= factor);
    }

    /// Adds a multiple of another vector of the same space.
    pub fn add_scaled(&mut self, weight: f64, other: &Self) -> Result<()> {
        other.check_like(&self.core, &self.factors)?;
        self.core.scaled_add(weight, &other.core);
        self.factors.iter_mut().zip(&other.factors).for_each(|(sum, term)| sum.scaled_add(weight, term));
        Ok(())
    }

    fn check_like(&self, core: &ArrayD<f64>, factors: &[Array2<f64>]) -> Result<()> {
        Error::check_shape("the tangent vector's core", self.core.shape(), core.shape())?;
        self.factors.iter().zip(factors).try_for_each(|(own, other)| {
            Error::check_shape("the tangent vector's factor", own.shape(), other.shape())
        })
    }
}

/// The Gram matrix of the core's unfolding, with `shift` and a trace of damping on its diagonal.
pub(crate) fn core_gram(core: &ArrayD<f64>, mode: usize, shift: f64) -> Result<Array2<f64>> {
    let mut gram = mode_inner(core, core, mode)?;
    let shift = shift + DAMPING * gram.diag().sum();
    gram.diag_mut().mapv_inplace(|value| value + shift);
    Ok(gram)
}

impl TangentSpace {
    /// The space at this tensor. Factors that are not orthonormal are made so: see [`point`](Self::point).
    pub fn at(mut point: Tucker) -> Result<Self> {
        let is_orthonormal =
            |factor: &Array2<f64>| norm(&(gram(factor) - Array2::<f64>::eye(factor.ncols()))) < ORTHONORMAL;
        if !point.factors().iter().all(is_orthonormal) {
            point = point.orthonormalized()?;
        }
        let grams =
            (0..point.ranks().len()).map(|mode| core_gram(point.core(), mode, 0.0)).collect::<Result<_>>()?;
        Ok(Self { point, grams })
    }

    /// The tensor at which the space touches the manifold, with orthonormal factors.
    pub fn point(&self) -> &Tucker {
        &self.point
    }

    /// The point's squared residual, and the Riemannian gradient of `½‖A X − y‖²`.
    pub fn misfit<O: Operator + ?Sized>(&self, problem: &Problem<O>) -> Result<Misfit<Tangent>> {
        let misfit = problem.misfit_tucker(&self.point)?;
        Ok(Misfit::new(misfit.squared_residual, self.project_pulled_back(misfit.gradient)?))
    }

    /// The orthogonal projection of a dense tensor.
    pub fn project(&self, tensor: &ArrayRefD<f64>) -> Result<Tangent> {
        self.project_pulled_back(self.point.pull_back(tensor)?)
    }

    /// The orthogonal projection of a tensor Z, given as the point's [`Tucker::pull_back`] of Z. That is
    /// how a cost's gradient for the core and the factors becomes its Riemannian gradient.
    pub fn project_pulled_back(&self, pulled_back: Tucker) -> Result<Tangent> {
        Error::check_shape("the gradient", &pulled_back.shape(), &self.point.shape())?;
        Error::check_shape("the gradient's core", pulled_back.ranks(), self.point.ranks())?;
        let (core, mut factors) = pulled_back.into_parts();
        for ((factor, basis), gram) in factors.iter_mut().zip(self.point.factors()).zip(&self.grams) {
            *factor = solve_gram(gram, factor)?;
            *factor -= &matmul(basis, &matmul(&basis.t(), factor)?)?;
        }
        Ok(Tangent { core, factors })
    }

    /// The orthogonal projection of a tensor in Tucker form, computed on its core.
    pub fn project_tucker(&self, tensor: &Tucker) -> Result<Tangent> {
        Error::check_shape("the tensor", &tensor.shape(), &self.point.shape())?;
        let overlaps =
            tensor.factors().iter().zip(self.point.factors()).map(|(theirs, ours)| matmul(&theirs.t(), ours));
        let in_their_basis = Tucker::new(self.point.core().clone(), overlaps.collect::<Result<_>>()?)?;
        let (core, small) = in_their_basis.pull_back(tensor.core())?.into_parts();
        let factors = tensor.factors().iter().zip(&small).map(|(theirs, small)| matmul(theirs, small));
        self.project_pulled_back(Tucker::new(core, factors.collect::<Result<_>>()?)?)
    }

    /// Vector transport: the projection on this space of a vector of another.
    pub fn transport(&self, from: &Self, vector: &Tangent) -> Result<Tangent> {
        self.project_tucker(&from.embed(vector)?)
    }

    /// A random vector of unit norm.
    pub fn random(&self, seed: u64) -> Result<Tangent> {
        let mut stream = Stream::new(seed, "tangent vector");
        let factors = self.point.factors().iter().map(|factor| stream.gaussian(factor.raw_dim())).collect();
        let other = Tucker::new(stream.gaussian(self.point.core().raw_dim()), factors)?;
        let mut vector = self.project_tucker(&other)?;
        vector.scale(self.inner(&vector, &vector)?.max(f64::MIN_POSITIVE).sqrt().recip());
        Ok(vector)
    }

    /// Checks that `gradient` is the Riemannian gradient of `cost` at the point, along a random direction.
    pub fn check_gradient(
        &self,
        cost: impl Fn(&Tucker) -> Result<f64>,
        gradient: &Tangent,
        seed: u64,
    ) -> Result<SlopeCheck> {
        let mut direction = self.random(seed)?;
        direction.scale(norm(self.point.core()));
        check_slope(|step| cost(&self.retract(step, &direction)?), self.inner(gradient, &direction)?)
    }

    /// The inner product of the tensors that two tangent vectors stand for.
    pub fn inner(&self, left: &Tangent, right: &Tangent) -> Result<f64> {
        left.check_like(self.point.core(), self.point.factors())?;
        let mut sum = dot(&left.core, &right.core)?;
        for ((left, right), gram) in left.factors.iter().zip(&right.factors).zip(&self.grams) {
            sum += dot(&matmul(left, gram)?, right)?;
        }
        Ok(sum)
    }

    /// The tangent vector as a Tucker tensor of twice the rank.
    pub fn embed(&self, vector: &Tangent) -> Result<Tucker> {
        self.combine(0.0, 1.0, vector)
    }

    /// The retraction `H_r(point + step · vector)`, by the sequentially truncated HOSVD of a core of twice the rank.
    pub fn retract(&self, step: f64, vector: &Tangent) -> Result<Tucker> {
        self.combine(1.0, step, vector)?.truncated(self.point.ranks())
    }

    /// `weight · point + step · vector`.
    fn combine(&self, weight: f64, step: f64, vector: &Tangent) -> Result<Tucker> {
        vector.check_like(self.point.core(), self.point.factors())?;
        let ranks = self.point.ranks();
        // A factor that fills its mode cannot move, and doubling it would only cost time.
        let moves = |mode: usize| ranks[mode] < self.point.factors()[mode].nrows();
        let doubled: Vec<usize> =
            (0..ranks.len()).map(|mode| ranks[mode] * (1 + usize::from(moves(mode)))).collect();
        let mut core = memory::zeros("the core of a tangent vector", &doubled)?;
        let mut add_to_block = |shifted: Option<usize>, weight: f64, term: &ArrayD<f64>| {
            let half = |mode: usize| {
                if shifted == Some(mode) { Slice::from(ranks[mode]..) } else { Slice::from(..ranks[mode]) }
            };
            core.slice_each_axis_mut(|axis| half(axis.axis.0)).scaled_add(weight, term);
        };
        add_to_block(None, weight, self.point.core());
        add_to_block(None, step, &vector.core);
        let mut factors = self.point.factors().to_vec();
        for mode in (0..ranks.len()).filter(|&mode| moves(mode)) {
            add_to_block(Some(mode), 1.0, self.point.core());
            factors[mode] =
                concatenate(Axis(1), &[factors[mode].view(), (step * &vector.factors[mode]).view()])?;
        }
        Tucker::new(core, factors)
    }
}

#[cfg(test)]
mod identities {
    use ndarray::IxDyn;
    use proptest::prelude::*;
    use tensor_core::{Truncate, TuckerRank, random, st_hosvd};

    use super::*;

    fn space() -> impl Strategy<Value = (TangentSpace, Stream)> {
        (prop::collection::vec((1..6_usize, 1..4_usize), 2..5), any::<u64>())
            .prop_filter_map("a rank that no tensor has", |(modes, seed)| {
                let (shape, ranks): (Vec<_>, Vec<_>) =
                    modes.into_iter().map(|(size, rank)| (size, rank.min(size))).unzip();
                TuckerRank::new(&ranks).check(&shape).ok()?;
                Some((random::tucker(&shape, &ranks, seed).unwrap(), seed))
            })
            .prop_map(|(point, seed)| (TangentSpace::at(point).unwrap(), Stream::new(seed, "test")))
    }

    fn project(space: &TangentSpace, tensor: &ArrayD<f64>) -> (Tangent, ArrayD<f64>) {
        let vector = space.project(tensor).unwrap();
        let dense = space.embed(&vector).unwrap().to_dense().unwrap();
        (vector, dense)
    }

    proptest! {
        #[test]
        fn projection_is_an_orthogonal_projector((space, mut stream) in space()) {
            let shape = IxDyn(&space.point.shape());
            let (a, b) = (stream.gaussian(shape.clone()), stream.gaussian(shape));
            let ((tangent_a, dense_a), (tangent_b, dense_b)) = (project(&space, &a), project(&space, &b));
            prop_assert!(norm(&(project(&space, &dense_a).1 - &dense_a)) < 1e-7);
            prop_assert!((dot(&dense_a, &b)? - dot(&a, &dense_b)?).abs() < 1e-7);
            prop_assert!((space.inner(&tangent_a, &tangent_b)? - dot(&dense_a, &dense_b)?).abs() < 1e-7);
        }

        #[test]
        fn transport_projects_the_tensor_that_a_vector_stands_for((space, _) in space()) {
            let skewed = Tucker::new(space.point.core().clone(), space.point.factors().iter().map(|factor| factor.mapv(f64::exp)).collect())?;
            let (other, vector) = (TangentSpace::at(skewed.clone())?, space.random(0)?);
            prop_assert!(norm(&(other.point().to_dense()? - skewed.to_dense()?)) < 1e-9);
            let dense = space.embed(&vector)?.to_dense()?;
            prop_assert!((norm(&dense) - 1.0).abs() < 1e-9);
            prop_assert!(norm(&(other.embed(&other.transport(&space, &vector)?)?.to_dense()? - project(&other, &dense).1)) < 1e-6);
        }

        #[test]
        fn projection_has_the_dimension_of_the_manifold((space, _) in space()) {
            let shape = space.point.shape();
            let trace: f64 = ndarray::indices(IxDyn(&shape)).into_iter().map(|index| {
                let mut unit = ArrayD::zeros(IxDyn(&shape));
                unit[&index] = 1.0;
                project(&space, &unit).1[&index]
            }).sum();
            prop_assert!((trace - TuckerRank::new(space.point.ranks()).degrees_of_freedom(&shape) as f64).abs() < 1e-6);
        }

        #[test]
        fn factored_projection_and_retraction_match_the_dense_ones((space, _) in space()) {
            let other = random::tucker(&space.point.shape(), space.point.ranks(), 7)?;
            let (vector, dense) = project(&space, &other.to_dense()?);
            prop_assert!(norm(&(space.embed(&space.project_tucker(&other)?)?.to_dense()? - &dense)) < 1e-7);
            let expected = st_hosvd(&(space.point.to_dense()? + 0.1 * dense), space.point.ranks())?.to_dense()?;
            prop_assert!(norm(&(space.retract(0.1, &vector)?.to_dense()? - expected)) < 1e-7);
        }
    }
}
