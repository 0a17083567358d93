//! What every kind of sweep is told.

use tensor_core::{Error, Result};

use crate::block_model::{BlockModel, check_ranks};
use crate::update::Update;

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
    /// Whether slow sweeps over a dense tensor are helped by Gauss–Newton steps.
    pub(crate) is_second_order: bool,
    /// Whether slow sweeps over observed entries may exchange a term.
    pub(crate) exchanges: bool,
}

impl Settings {
    pub(crate) fn new(ranks: Vec<usize>, update: Update) -> Self {
        Self {
            ranks,
            update,
            sum_to_one: 0.0,
            ridge: None,
            smoothness: Vec::new(),
            seed: 0,
            trials: 12,
            is_second_order: true,
            exchanges: true,
        }
    }

    pub(crate) fn check_has_no_penalty(&self) -> Result<()> {
        if self.ridge.is_some() || !self.smoothness.is_empty() {
            return Err(Error::invalid(
                "a ridge or smoothness",
                "given",
                "they apply to observed entries; pass `Problem::from_dense(tensor)`",
            ));
        }
        Ok(())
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
