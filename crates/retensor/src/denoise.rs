//! Removing noise from a picture, a video, a volume or a cube.

use ndarray::{ArrayRef, Dimension};
use priors::{Denoiser, Noisy, Quality, Recovery, Scene};
use tensor_core::{Error, Model, Result};

use crate::session::Session;
use crate::{Options, Outcome, scenes};

/// The rows and columns on which it is tried whether the last mode is frames or bands.
const TRIAL_SIDE: usize = 48;

/// Removes Gaussian noise from a tensor of rows × columns, and then perhaps frames, slices or bands, and colours.
///
/// The noise is estimated, for each slice along the last mode where it differs, unless it is [given](Options::noise).
/// See [`Denoiser`] for the method.
pub fn denoise<D: Dimension>(tensor: &ArrayRef<f64, D>, options: &Options) -> Result<Outcome> {
    if !scenes::leaves_priors_open(options) || options.start.is_some() {
        return Err(Error::invalid(
            "a model, rank, solver, start, loss or constraint",
            "given",
            "denoising takes none; for a low-rank model, use a decomposition",
        ));
    }
    let mut session = Session::new(options);
    let noisy = Noisy::new(tensor, options.noise)?;
    let solver = |scene, quality| {
        options
            .prior
            .iter()
            .fold(Denoiser::new(scene).seed(options.seed).quality(quality), |solver, prior| {
                solver.prior(prior.clone())
            })
    };
    let to_model = |recovery: &Recovery| Ok(Model::from(recovery.field.clone()));
    // A trial on part of the tensor is nothing that an observer could save.
    let (centre, so_far) = (noisy.centre(TRIAL_SIDE), |_: &Recovery| {
        Ok(tensor_core::Field::from_dense(&tensor.view().into_dyn())?.into())
    });
    let scene =
        scenes::best_scene(&mut session, Scene::candidates(noisy.shape()), options, |session, scene| {
            Ok(session
                .solve_scene(
                    &format!("a trial as a {scene}"),
                    &solver(scene, Quality::Fast),
                    &centre,
                    &so_far,
                )?
                .1)
        })?;
    let solver = solver(scene, options.quality.unwrap_or_default());
    let (found, recovery) =
        session.solve_scene(&scenes::describe(scene, options), &solver, &noisy, &to_model)?;
    session.warnings.extend(scenes::warnings(&recovery));
    Ok(Outcome { noise: noisy.deviations(), ..session.outcome(found, recovery.residual) })
}
