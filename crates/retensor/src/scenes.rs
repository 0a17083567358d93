//! What recovery and denoising share when they run the priors for real scenes.

use std::sync::{Mutex, PoisonError};

use ndarray::ArrayViewMutD;
use priors::{Factory, Prior, Recovery, Scene, factory};
use tensor_core::{Error, Result};

use crate::session::Session;
use crate::{ModelKind, Options, SolverKind, Warning};

/// A caller's prior. Each clone starts from the prior as it was given.
pub(crate) struct OwnPrior {
    fresh: Factory,
    own: Mutex<Box<dyn Prior + Send>>,
}

impl OwnPrior {
    pub(crate) fn new(prior: impl Prior + Clone + Send + Sync + 'static) -> Self {
        Self { own: Mutex::new(Box::new(prior.clone())), fresh: factory(prior) }
    }
}

impl Clone for OwnPrior {
    fn clone(&self) -> Self {
        Self { own: Mutex::new((self.fresh)()), fresh: self.fresh.clone() }
    }
}

impl Prior for OwnPrior {
    fn shrink(&mut self, tensor: ArrayViewMutD<'_, f32>, noise: f32) -> Result<()> {
        self.own.get_mut().unwrap_or_else(PoisonError::into_inner).shrink(tensor, noise)
    }
}

/// Whether the options name no model, rank, other solver, loss or constraint.
pub(crate) fn leaves_priors_open(options: &Options) -> bool {
    let Options { model, rank, solver, non_negative, sum_to_one, .. } = options;
    *model == ModelKind::Auto
        && rank.is_none()
        && solver.is_none_or(|solver| solver == SolverKind::PlugAndPlay)
        && !(*non_negative || *sum_to_one || options.is_poisson())
}

/// Where the modes may mean several things, a quick `trial` of each decides. A caller's prior does not need to know.
pub(crate) fn best_scene(
    session: &mut Session<'_>,
    scenes: &[Scene],
    options: &Options,
    mut trial: impl FnMut(&mut Session<'_>, Scene) -> Result<Recovery>,
) -> Result<Scene> {
    let mut best = (f64::INFINITY, *scenes.first().ok_or(Error::NoMeasurements)?);
    for &scene in scenes.iter().filter(|_| scenes.len() > 1 && options.prior.is_none()) {
        if let Some(error) = trial(session, scene)?.validation_error.filter(|&error| error < best.0) {
            best = (error, scene);
        }
    }
    Ok(best.1)
}

pub(crate) fn describe(scene: Scene, options: &Options) -> String {
    if options.prior.is_some() {
        "the given prior".to_owned()
    } else {
        format!("groups of patches in a {scene}")
    }
}

pub(crate) fn warnings(recovery: &Recovery) -> Vec<Warning> {
    recovery
        .estimated_error
        .err()
        .map(|reason| Warning::NoEstimate { reason: reason.to_string() })
        .into_iter()
        .collect()
}
