//! The geometry of the manifold of tensors of fixed multilinear rank.

use ndarray::{Array2, ArrayD, Axis, Slice, concatenate};
use tensor_core::linalg::{dot, matmul, solve_gram};
use tensor_core::{Result, Tucker, memory, mode_inner};

/// Added to the core's Gram matrices, relative to their trace, so that a rank set too high leaves them invertible.
const DAMPING: f64 = 1e-26;

/// The tangent space at a Tucker tensor `G ×ₖ Uₖ` with orthonormal factors.
pub(crate) struct TangentSpace {
    point: Tucker,
    /// `G₍ₖ₎ G₍ₖ₎ᵀ` for each mode.
    grams: Vec<Array2<f64>>,
}

/// The tensor `core ×ₖ Uₖ + Σₖ G ×ₖ factors[k] ×_{l≠k} U_l`, where `factors[k]` is orthogonal to `Uₖ`.
#[derive(Clone)]
pub(crate) struct Tangent {
    core: ArrayD<f64>,
    factors: Vec<Array2<f64>>,
}

impl Tangent {
    pub(crate) fn add_scaled(&mut self, weight: f64, other: &Self) {
        self.core.scaled_add(weight, &other.core);
        self.factors.iter_mut().zip(&other.factors).for_each(|(sum, term)| sum.scaled_add(weight, term));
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
    pub(crate) fn at(point: Tucker) -> Result<Self> {
        let grams =
            (0..point.ranks().len()).map(|mode| core_gram(point.core(), mode, 0.0)).collect::<Result<_>>()?;
        Ok(Self { point, grams })
    }

    pub(crate) fn point(&self) -> &Tucker {
        &self.point
    }

    /// The orthogonal projection of a tensor Z, given as the point's [`Tucker::pull_back`] of Z.
    pub(crate) fn project(&self, pulled_back: Tucker) -> Result<Tangent> {
        let (core, mut factors) = pulled_back.into_parts();
        for ((factor, basis), gram) in factors.iter_mut().zip(self.point.factors()).zip(&self.grams) {
            *factor = solve_gram(gram, factor)?;
            *factor -= &matmul(basis, &matmul(&basis.t(), factor)?)?;
        }
        Ok(Tangent { core, factors })
    }

    /// The orthogonal projection of a tensor in Tucker form, computed on its core.
    pub(crate) fn project_tucker(&self, tensor: &Tucker) -> Result<Tangent> {
        let overlaps =
            tensor.factors().iter().zip(self.point.factors()).map(|(theirs, ours)| matmul(&theirs.t(), ours));
        let in_their_basis = Tucker::new(self.point.core().clone(), overlaps.collect::<Result<_>>()?)?;
        let (core, small) = in_their_basis.pull_back(tensor.core())?.into_parts();
        let factors = tensor.factors().iter().zip(&small).map(|(theirs, small)| matmul(theirs, small));
        self.project(Tucker::new(core, factors.collect::<Result<_>>()?)?)
    }

    /// The inner product of the tensors that two tangent vectors stand for.
    pub(crate) fn inner(&self, left: &Tangent, right: &Tangent) -> Result<f64> {
        let mut sum = dot(&left.core, &right.core)?;
        for ((left, right), gram) in left.factors.iter().zip(&right.factors).zip(&self.grams) {
            sum += dot(&matmul(left, gram)?, right)?;
        }
        Ok(sum)
    }

    /// The tangent vector as a Tucker tensor of twice the rank.
    pub(crate) fn embed(&self, vector: &Tangent) -> Result<Tucker> {
        self.combine(0.0, 1.0, vector)
    }

    /// `H_r(point + step · vector)`, computed on the core of twice the rank.
    pub(crate) fn retract(&self, step: f64, vector: &Tangent) -> Result<Tucker> {
        self.combine(1.0, step, vector)?.truncated(self.point.ranks())
    }

    /// `weight · point + step · vector`.
    fn combine(&self, weight: f64, step: f64, vector: &Tangent) -> Result<Tucker> {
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
    use tensor_core::linalg::norm;
    use tensor_core::random::{self, Stream};
    use tensor_core::{Factored, Truncate, TuckerRank, st_hosvd};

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

    impl std::fmt::Debug for TangentSpace {
        fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            write!(formatter, "{:?} at rank {:?}", self.point.shape(), self.point.ranks())
        }
    }

    fn project(space: &TangentSpace, tensor: &ArrayD<f64>) -> (Tangent, ArrayD<f64>) {
        let vector = space.project(space.point.pull_back(tensor).unwrap()).unwrap();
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
