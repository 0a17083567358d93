//! Watching a run.

use std::ops::ControlFlow;

use tensor_core::Result;

use crate::{Record, Run};

/// What an observer sees at the start and after each iteration.
pub struct Progress<'a, M> {
    pub(crate) record: Record,
    pub(crate) run: &'a dyn Run<Model = M>,
}

impl<M> Progress<'_, M> {
    /// The iteration, the residual and the time.
    pub fn record(&self) -> Record {
        self.record
    }

    /// Builds the current model.
    pub fn model(&self) -> Result<M> {
        self.run.model()
    }
}

/// A function that the driver calls with each iteration's [`Progress`].
/// It ends the run by returning [`ControlFlow::Break`], and fails it by returning an error.
pub trait Observer<M>: FnMut(&Progress<'_, M>) -> Result<ControlFlow<()>> {}

impl<M, F: FnMut(&Progress<'_, M>) -> Result<ControlFlow<()>>> Observer<M> for F {}
