//! What the caller may decide.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use ndarray::ArrayD;
use priors::{Prior, Quality};
use solver_core::Cancel;
use tensor_core::Model;

use crate::scenes::OwnPrior;
use crate::{Contender, Loss, ModelKind, Rank, SolverKind, Tuning, Update};

pub(crate) type Observer = Arc<dyn Fn(&Update<'_>) -> ControlFlow<()> + Send + Sync>;

/// Gives a contender that has tried nothing yet.
pub(crate) type ContenderFactory = Arc<dyn Fn() -> Box<dyn Contender> + Send + Sync>;

/// The settings shared by the jobs. Everything has a default that works.
///
/// | Setting | Default |
/// |---|---|
/// | [`model`](Self::model), [`rank`](Self::rank) | Chosen from the data |
/// | [`solver`](Self::solver) | The best for the job and the model |
/// | [`tolerance`](Self::tolerance) | 1e-10 of the data's spread |
/// | [`max_iterations`](Self::max_iterations) | 1000 |
/// | [`time_limit`](Self::time_limit) | None |
/// | [`seed`](Self::seed) | 0 |
#[derive(Clone)]
#[must_use]
pub struct Options {
    pub(crate) model: ModelKind,
    pub(crate) rank: Option<Rank>,
    pub(crate) solver: Option<SolverKind>,
    pub(crate) tolerance: Option<f64>,
    pub(crate) max_iterations: Option<usize>,
    pub(crate) time_limit: Duration,
    pub(crate) seed: u64,
    pub(crate) non_negative: bool,
    pub(crate) sum_to_one: bool,
    pub(crate) start: Option<Model>,
    pub(crate) tuning: Tuning,
    pub(crate) cancel: Cancel,
    pub(crate) observer: Option<Observer>,
    pub(crate) contenders: Vec<ContenderFactory>,
    pub(crate) level: Option<f64>,
    pub(crate) robust: bool,
    pub(crate) loss: Loss,
    pub(crate) starts: Option<usize>,
    pub(crate) left_out: Option<Arc<ArrayD<bool>>>,
    pub(crate) quality: Option<Quality>,
    pub(crate) noise: Option<f64>,
    pub(crate) prior: Option<OwnPrior>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            model: ModelKind::Auto,
            rank: None,
            solver: None,
            tolerance: None,
            max_iterations: None,
            time_limit: Duration::MAX,
            seed: 0,
            non_negative: false,
            sum_to_one: false,
            start: None,
            tuning: Tuning::default(),
            cancel: Cancel::new(),
            observer: None,
            contenders: Vec::new(),
            level: None,
            robust: true,
            loss: Loss::Squared,
            starts: None,
            left_out: None,
            quality: None,
            noise: None,
            prior: None,
        }
    }
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The kind of model.
    pub fn model(self, model: ModelKind) -> Self {
        Self { model, ..self }
    }

    /// The rank.
    pub fn rank(self, rank: impl Into<Rank>) -> Self {
        Self { rank: Some(rank.into()), ..self }
    }

    /// The solver. With a rank too, it runs once on all the data: nothing is held out or tuned.
    pub fn solver(self, solver: SolverKind) -> Self {
        Self { solver: Some(solver), ..self }
    }

    /// The residual, relative to the data, that is good enough. A run also stops when it no longer
    /// improves. Without a rank, [`decompose`](crate::decompose) finds the smallest one that meets it.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// The most iterations of any one run of a solver.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations: Some(max_iterations), ..self }
    }

    /// The time after which the job ends with its best model so far. It is checked between iterations.
    pub fn time_limit(self, time_limit: Duration) -> Self {
        Self { time_limit, ..self }
    }

    /// The seed of everything random. One seed gives one result, on any number of threads.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Whether the factors of a CP or LL1 model are held non-negative.
    pub fn non_negative(self, non_negative: bool) -> Self {
        Self { non_negative, ..self }
    }

    /// The loss of a decomposition or a completion. The default is the squared one.
    pub fn loss(self, loss: Loss) -> Self {
        Self { loss, ..self }
    }

    /// The number of seeds from which a CP decomposition is run. The best fit is kept, and the others give its
    /// [agreement](crate::Diagnostics::agreement). The default is three for a small job, unless a solver is named.
    pub fn starts(self, starts: usize) -> Self {
        Self { starts: Some(starts), ..self }
    }

    pub(crate) fn is_poisson(&self) -> bool {
        self.loss == Loss::Poisson || self.solver == Some(SolverKind::CpApr)
    }

    /// Whether the abundances of an LL1 decomposition are pulled toward a sum of one at every pixel.
    pub fn sum_to_one(self, sum_to_one: bool) -> Self {
        Self { sum_to_one, ..self }
    }

    /// Starts from this model, on all the data. It also gives the model's kind and rank unless they are set.
    pub fn start_from(self, model: impl Into<Model>) -> Self {
        self.resume(model, Tuning::default())
    }

    /// Goes on from an earlier job's model and tuning. A search that was cut short is taken up again.
    pub fn resume(self, model: impl Into<Model>, tuning: Tuning) -> Self {
        Self { start: Some(model.into()), tuning, ..self }
    }

    /// Enters your own family of models in the search of completion or recovery, beside the stock ones.
    /// It takes part unless a model, a rank, a solver or a finished start is given.
    pub fn contender(mut self, contender: impl Contender + Clone + Send + Sync + 'static) -> Self {
        self.contenders.push(Arc::new(move || Box::new(contender.clone())));
        self
    }

    /// Asks completion for [`Intervals`](crate::Intervals) that hold this share of the true values, such as 0.9.
    /// They do not change the model. A job that holds nothing out, as from a start, then runs a second time.
    pub fn intervals(self, level: f64) -> Self {
        Self { level: Some(level), ..self }
    }

    /// Whether completion may leave [outliers](crate::Outcome::outliers) out of the fit. By default it does where that helps.
    pub fn robust(self, robust: bool) -> Self {
        Self { robust, ..self }
    }

    /// Missing entries that nobody wants filled, such as land in a grid of sea temperatures. Validation then
    /// imitates the other gaps only. The array has the tensor's modes, and may have a size of 1 in any.
    pub fn leave_out(self, places: ArrayD<bool>) -> Self {
        Self { left_out: Some(Arc::new(places)), ..self }
    }

    /// How much time recovery and denoising spend on a real scene.
    pub fn quality(self, quality: Quality) -> Self {
        Self { quality: Some(quality), ..self }
    }

    /// The deviation of the noise in the data of recovery or denoising. By default it is estimated.
    pub fn noise(self, deviation: f64) -> Self {
        Self { noise: Some(deviation), ..self }
    }

    /// Your own denoiser, for recovery and denoising. Each run gets a clone. No low-rank model is then tried.
    pub fn prior(self, prior: impl Prior + Clone + Send + Sync + 'static) -> Self {
        Self { prior: Some(OwnPrior::new(prior)), ..self }
    }

    /// Only the priors for real scenes go on from a dense tensor.
    pub(crate) fn asks_for_priors(&self) -> bool {
        self.prior.is_some()
            || self.solver == Some(SolverKind::PlugAndPlay)
            || matches!(self.start, Some(Model::Field(_)))
    }

    /// A handle through which the job can be ended with its best model so far.
    pub fn cancel(self, cancel: Cancel) -> Self {
        Self { cancel, ..self }
    }

    /// A function that sees every iteration, and can end the job as [`cancel`](Self::cancel) does.
    pub fn observer(self, observer: impl Fn(&Update<'_>) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { observer: Some(Arc::new(observer)), ..self }
    }
}

impl std::fmt::Debug for Options {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Options")
            .field("model", &self.model)
            .field("rank", &self.rank)
            .field("solver", &self.solver)
            .finish_non_exhaustive()
    }
}
