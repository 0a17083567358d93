//! What a prior has to provide.

use std::sync::Arc;

use ndarray::{ArrayRef, ArrayViewMutD, Dimension};
use tensor_core::{Error, Result};

/// Knowledge of what scenes look like, in the form of a denoiser. Any closure with [`shrink`](Self::shrink)'s signature is one.
pub trait Prior {
    /// Removes what looks like Gaussian noise of the deviation `noise`.
    ///
    /// The solvers scale the tensor to lie between about 0 and 1. They call this many times with a falling `noise`
    /// and a tensor that changes little, so a prior may keep what it has learned.
    fn shrink(&mut self, tensor: ArrayViewMutD<'_, f32>, noise: f32) -> Result<()>;
}

impl<F: FnMut(ArrayViewMutD<'_, f32>, f32) -> Result<()>> Prior for F {
    fn shrink(&mut self, tensor: ArrayViewMutD<'_, f32>, noise: f32) -> Result<()> {
        self(tensor, noise)
    }
}

/// Gives a caller's prior as it was before it saw anything.
pub type Factory = Arc<dyn Fn() -> Box<dyn Prior + Send> + Send + Sync>;

/// One that clones this prior.
pub fn factory(prior: impl Prior + Clone + Send + Sync + 'static) -> Factory {
    Arc::new(move || Box::new(prior.clone()))
}

/// A caller's prior may give anything.
pub fn check_output<D: Dimension>(tensor: &ArrayRef<f32, D>) -> Result<()> {
    if tensor.fold(true, |all, value| all & value.is_finite()) {
        return Ok(());
    }
    Err(Error::invalid("the prior's output", "not finite", "a denoiser must return finite values"))
}
