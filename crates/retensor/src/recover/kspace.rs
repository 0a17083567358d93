//! Recovery of complex images from k-space.

use mri::{Acquisition, Reconstruction};
use priors::Recovery;
use tensor_core::{Error, Model, Result};

use crate::session::Session;
use crate::{Options, Outcome, scenes};

/// Reconstructs magnetic resonance images. The model has the [acquisition's shape](Acquisition::shape), and a last mode
/// of the real and imaginary parts. The outcome's time includes the acquisition's preparation.
///
/// See [`mri::Scan`] for the layout of k-space, and [`Reconstruction`] for the method.
pub fn reconstruct_mri(acquisition: &Acquisition, options: &Options) -> Result<Outcome> {
    if !scenes::leaves_priors_open(options) || options.start.is_some() {
        return Err(Error::invalid(
            "a model, rank, solver, start, loss or constraint",
            "given",
            "reconstruction from k-space takes none",
        ));
    }
    let solver = Reconstruction::new()
        .seed(options.seed)
        .quality(options.quality.unwrap_or_default())
        .iterations(options.max_iterations.unwrap_or(usize::MAX));
    let solver = options.noise.into_iter().fold(solver, Reconstruction::noise);
    let solver = options.prior.iter().cloned().fold(solver, Reconstruction::prior);
    let (mut session, to_model) =
        (Session::new(options), |recovery: &Recovery| Ok(Model::from(recovery.field.clone())));
    let (found, recovery) = session.solve_scene("images from k-space", &solver, acquisition, &to_model)?;
    session.warnings.extend(scenes::warnings(&recovery));
    let outcome = session.outcome(found, recovery.residual);
    let seconds = outcome.seconds + acquisition.preparation().as_secs_f64();
    Ok(Outcome {
        seconds,
        noise: Vec::from_iter((recovery.noise > 0.0).then_some(recovery.noise)),
        ..outcome
    })
}
