//! Alternating least squares.

pub(crate) mod accelerated;

use ndarray::{ArrayBase, Data, Dimension};
use sensing::{Entries, Problem};
use solver_core::{Run, Solver};
use tensor_core::{Cp, Error, Ll1, Result};

use self::accelerated::{Accelerated, AlsRun};
use crate::block_model::{BlockModel, adopt, check_ranks};
use crate::dense::DenseSweep;
use crate::observed::ObservedSweep;
use crate::update::Update;

/// Alternating least squares for CP of any order and for LL1, on a dense tensor or on observed entries.
///
/// **Update.** Each factor in turn becomes the least-squares fit given the others, by HALS when it
/// is non-negative. A sweep starts from a point extrapolated along the last one, and is undone if
/// that raises the objective. The start is computed from the data: algebraically where the ranks
/// allow it, and otherwise as the best of a few short runs. A large non-negative fit with a long last
/// mode first sweeps over a projection of that mode, several times in each iteration.
///
/// **Cost.** On a dense tensor, two products of the tensor with a matrix of one column for each
/// term. On m observed entries, O(m K²) for each mode, where K is the sum of the term ranks.
/// A tensor that is not in C order is copied.
///
/// **Choose** it unless the tensor does not fit in memory. On observed entries it runs distributed.
///
/// **References.** De Lathauwer and Nion, "Decompositions of a higher-order tensor in block terms,
/// part III" (2008). Cichocki and Phan, "Fast local algorithms for large scale nonnegative matrix
/// and tensor factorizations" (2009).
#[derive(Clone, Debug)]
#[must_use]
pub struct Als<M> {
    pub(crate) settings: Settings,
    start: Option<M>,
}

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) ranks: Vec<usize>,
    pub(crate) update: Update,
    pub(crate) sum_to_one: f64,
    pub(crate) ridge: Option<f64>,
    pub(crate) smoothness: Vec<f64>,
    pub(crate) seed: u64,
    /// The most starts to try on a dense tensor.
    pub(crate) trials: usize,
}

impl Settings {
    pub(crate) fn new(ranks: Vec<usize>, update: Update) -> Self {
        Self { ranks, update, sum_to_one: 0.0, ridge: None, smoothness: Vec::new(), seed: 0, trials: 12 }
    }

    pub(crate) fn check<M: BlockModel>(&self, shape: &[usize]) -> Result<()> {
        check_ranks::<M>(shape, &self.ranks)?;
        Error::check_non_negative("the weight of the sum-to-one penalty", self.sum_to_one)?;
        Error::check_non_negative("the ridge", self.ridge.unwrap_or(0.0))?;
        if !self.smoothness.is_empty() {
            Error::check_shape("the list of smoothness weights", &[self.smoothness.len()], &[shape.len()])?;
        }
        self.smoothness
            .iter()
            .try_for_each(|&weight| Error::check_non_negative("a smoothness weight", weight))
    }
}

impl Als<Cp> {
    /// A CP model with `rank` terms.
    pub fn cp(rank: usize) -> Self {
        // A rank beyond any memory is refused by the solver; the list need only be long enough for that.
        Self { settings: Settings::new(vec![1; rank.min(1 << 24)], Update::LeastSquares), start: None }
    }
}

impl Als<Ll1> {
    /// An LL1 model with one term for each rank.
    pub fn ll1(term_ranks: &[usize]) -> Self {
        Self { settings: Settings::new(term_ranks.to_vec(), Update::LeastSquares), start: None }
    }

    /// Pulls the sum of the abundance maps toward one at every pixel. At a weight of 1, missing it by
    /// 1% costs what a 1% error in a typical pixel's spectrum does. The spectra then keep their
    /// scale in the result. For dense tensors only.
    pub fn sum_to_one(mut self, weight: f64) -> Self {
        self.settings.sum_to_one = weight;
        self
    }
}

impl<M> Als<M> {
    /// Whether every factor is held non-negative. The data itself may have negative entries.
    pub fn non_negative(mut self, non_negative: bool) -> Self {
        self.settings.update = if non_negative { Update::NonNegative } else { Update::LeastSquares };
        self
    }

    /// A fixed penalty on the factors' squared norms, for observed entries only. It removes terms
    /// weaker than noise of this size, relative to the data, would be. By default it follows the
    /// residual, so it vanishes on data of exactly low rank.
    pub fn ridge(mut self, ridge: f64) -> Self {
        self.settings.ridge = Some(ridge);
        self
    }

    /// For each mode, the weight of a penalty on differences between neighbouring rows of its
    /// factor, as a multiple of the ridge. For observed entries only.
    pub fn smoothness(mut self, weights: &[f64]) -> Self {
        self.settings.smoothness = weights.to_vec();
        self
    }

    /// The seed of the start. The default is 0.
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.seed = seed;
        self
    }

    /// Starts from this model. A CP model may have another number of terms.
    pub fn start_from(self, model: M) -> Self {
        Self { start: Some(model), ..self }
    }
}

impl<M: BlockModel, S: Data<Elem = f64>, D: Dimension> Solver<ArrayBase<S, D>> for Als<M> {
    type Model = M;

    fn start<'a>(&'a self, tensor: &'a ArrayBase<S, D>) -> Result<Box<dyn Run<Model = M> + 'a>> {
        let settings = &self.settings;
        settings.check::<M>(tensor.shape())?;
        if settings.ridge.is_some() || !settings.smoothness.is_empty() {
            return Err(Error::invalid(
                "a ridge or smoothness",
                "given",
                "they apply to observed entries; pass `Problem::from_dense(tensor)`",
            ));
        }
        let mut sweep = DenseSweep::new(tensor.view().into_dyn(), settings)?;
        let start = self
            .start
            .as_ref()
            .map(|start| adopt(start, tensor.shape(), &settings.ranks, sweep.unit))
            .transpose()?;
        let terms = sweep.starting_terms(start)?;
        Ok(Box::new(AlsRun::new(sweep.unit, settings.sum_to_one > 0.0, Accelerated::new(sweep, terms)?)))
    }
}

impl<M: BlockModel> Solver<Problem<Entries>> for Als<M> {
    type Model = M;

    fn start<'a>(&'a self, problem: &'a Problem<Entries>) -> Result<Box<dyn Run<Model = M> + 'a>> {
        let settings = &self.settings;
        settings.check::<M>(problem.shape())?;
        if settings.sum_to_one > 0.0 {
            return Err(Error::invalid(
                "the sum-to-one weight",
                settings.sum_to_one,
                "it applies to dense tensors; complete the tensor first",
            ));
        }
        let mut sweep = ObservedSweep::new(problem, settings)?;
        let start = self
            .start
            .as_ref()
            .map(|start| adopt(start, problem.shape(), &settings.ranks, sweep.unit))
            .transpose()?;
        let terms = sweep.starting_terms(start)?;
        Ok(Box::new(AlsRun::new(sweep.unit, false, Accelerated::new(sweep, terms)?)))
    }
}
