//! Alternating least squares.

pub(crate) mod accelerated;
pub(crate) mod exchange;
mod finish;
pub(crate) mod sweep;
pub(crate) mod trials;

use ndarray::{ArrayBase, Data, Dimension};
use sensing::{Entries, Problem, SparseTensor};
use solver_core::{Run, Solver};
use tensor_core::{Cp, Error, Ll1, Result};

use self::accelerated::{Accelerated, AlsRun};
use crate::block_model::{BlockModel, adopt};
use crate::dense::DenseSweep;
use crate::observed::ObservedSweep;
use crate::settings::Settings;
use crate::sparse::SparseSweep;
use crate::terms::Terms;
use crate::update::Update;

/// Alternating least squares for CP of any order and for LL1, on a dense tensor or on observed entries;
/// and for CP on a [`SparseTensor`].
///
/// **Update.** Each factor in turn becomes the least-squares fit given the others, by HALS when it
/// is non-negative. A sweep starts from a point extrapolated along the last one, and is undone if
/// that raises the objective. The start is computed from the data: algebraically where the ranks
/// allow it, and otherwise as the best of a few short runs. A large non-negative fit with a long last
/// mode first sweeps over a projection of that mode, several times in each iteration.
///
/// Where sweeps over a dense tensor crawl, as between nearly collinear terms, damped Gauss–Newton steps join
/// them. Where they crawl on observed entries, a CP term that the residual holds replaces one that gains less.
/// On many observed entries, the first sweeps take a sample of them, and the last ones reuse the rows' Gram matrices.
///
/// **Cost.** On a dense tensor, two products of the tensor with a matrix of one column for each
/// term. On m observed entries, O(m K²) for each mode, where K is the sum of the term ranks.
/// On a sparse tensor with m entries, O(m K) for each mode. A tensor that is not in C order is copied.
///
/// **Choose** it unless the tensor does not fit in memory. On observed entries and sparse tensors it runs distributed.
///
/// **References.** De Lathauwer and Nion, "Decompositions of a higher-order tensor in block terms,
/// part III" (2008). Cichocki and Phan, "Fast local algorithms for large scale nonnegative matrix
/// and tensor factorizations" (2009). Sorber, Van Barel and De Lathauwer, "Optimization-based
/// algorithms for tensor decompositions" (2013).
#[derive(Clone, Debug)]
#[must_use]
pub struct Als<M> {
    pub(crate) settings: Settings,
    start: Option<M>,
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

    /// Whether a slow CP fit of observed entries may replace a term by one that the residual holds. By default it
    /// does. A search over ranks can turn it off: that adds terms itself, and at too low a rank an exchange overfits.
    pub fn exchanges(mut self, exchanges: bool) -> Self {
        self.settings.exchanges = exchanges;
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

impl<M: BlockModel> Als<M> {
    /// The caller's start, in the solver's units.
    pub(crate) fn adopted(&self, shape: &[usize], unit: f64) -> Result<Option<Terms>> {
        self.start.as_ref().map(|start| adopt(start, shape, &self.settings.ranks, unit)).transpose()
    }
}

impl<M: BlockModel, S: Data<Elem = f64>, D: Dimension> Solver<ArrayBase<S, D>> for Als<M> {
    type Model = M;

    fn start<'a>(&'a self, tensor: &'a ArrayBase<S, D>) -> Result<Box<dyn Run<Model = M> + 'a>> {
        let settings = &self.settings;
        settings.check::<M>(tensor.shape())?;
        settings.check_has_no_penalty()?;
        let mut sweep = DenseSweep::new(tensor.view().into_dyn(), settings)?;
        let start = self.adopted(tensor.shape(), sweep.unit)?;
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
        let start = self.adopted(problem.shape(), sweep.unit)?;
        let terms = sweep.starting_terms(start)?;
        Ok(Box::new(AlsRun::new(sweep.unit, false, Accelerated::new(sweep, terms)?)))
    }
}

impl<'t> Solver<SparseTensor<'t>> for Als<Cp> {
    type Model = Cp;

    fn start<'a>(&'a self, tensor: &'a SparseTensor<'t>) -> Result<Box<dyn Run<Model = Cp> + 'a>> {
        let (settings, shape) = (&self.settings, tensor.entries().shape());
        settings.check::<Cp>(shape)?;
        settings.check_has_no_penalty()?;
        let sweep = SparseSweep::new(tensor.entries(), settings)?;
        let terms = sweep.starting_terms(self.adopted(shape, sweep.unit)?)?;
        Ok(Box::new(AlsRun::new(sweep.unit, false, Accelerated::new(sweep, terms)?)))
    }
}
