//! Recovery from linear measurements: by a low-rank model, or under the priors for real scenes.

mod kspace;
mod low_rank;
mod row_space;
mod scene;

use ndarray::{ArrayRef, Dimension};
use operators::Map;
use priors::Recovery;
use sensing::{Operator, Problem, Slicewise};
use tensor_core::Result;

pub use self::kspace::reconstruct_mri;
use self::low_rank::Recovered;
use self::scene::{looks_smooth, may_have_low_rank, takes_priors};
use crate::instrument::{Instrument, Recording};
use crate::plan::{Job, Plan};
use crate::session::Session;
use crate::{Options, Outcome, SolverKind, Warning};

/// Up to this many entries, the search for a low rank costs so little that it comes first.
const SMALL: usize = 1 << 14;
/// A low-rank model is kept unless its error on held-out measurements is this many times the priors'. Under noise the two
/// differ little, though the model's own error is far lower.
const CLEARLY_WORSE: f64 = 1.1;

/// Recovers a tensor from measurements by any operator.
///
/// Without a model or a rank, it compares Tucker, CP and tubal models and their ranks on held-out measurements, and
/// refits the best on all of them. A picture, a video or a cube that has no low rank is recovered under the
/// [priors](priors::PlugAndPlay) for real scenes.
pub fn recover<O: Operator + ?Sized>(problem: &Problem<O>, options: &Options) -> Result<Outcome> {
    let mut session = Session::new(options);
    let search = |session: &mut Session<'_>| low_rank::search(session, problem, options);
    if !takes_priors(options, problem.shape(), problem.peers().is_some())? {
        return Ok(search(&mut session)?.finish(session));
    }
    let recovered = choose(
        &mut session,
        problem.shape(),
        options,
        search,
        || looks_smooth(problem),
        |session| scene::recover(session, &recording_of(problem)?, options),
    )?;
    Ok(recovered.finish(session))
}

fn recording_of<O: Operator + ?Sized>(problem: &Problem<O>) -> Result<Recording<'_>> {
    // The priors work in single precision, whose range the operator's scale may leave.
    let (operator, scale) = (problem.operator(), problem.gain()?.sqrt().recip());
    let map = Map::from_fn(
        problem.shape(),
        &[problem.measurements().len()],
        move |tensor| Ok(operator.apply(&tensor)?.into_dyn() * scale),
        move |values| Ok(operator.adjoint(&values.flatten())? * scale),
    )?;
    Ok(Recording { unit: scale.recip(), ..Recording::new(map, (problem.measurements() * scale).into_dyn()) })
}

/// The same for what an [`Instrument`] has recorded, in its own layout. NaN is a value that was not measured.
pub fn reconstruct<D: Dimension>(
    instrument: &Instrument<'_>,
    measurements: &ArrayRef<f64, D>,
    options: &Options,
) -> Result<Outcome> {
    let mut session = Session::new(options);
    let recording = instrument.recording(&measurements.view().into_dyn())?;
    let is_local = matches!(options.solver, Some(SolverKind::AltPgdMin | SolverKind::AltScalePgdMin));
    if is_local && let Some(problem) = instrument.local_problem(&recording)? {
        return recover_local(&problem, options);
    }
    let search = |session: &mut Session<'_>| low_rank::search(session, &recording.problem()?, options);
    let recovered = if takes_priors(options, recording.map.input_shape(), false)? {
        let is_scene = || Ok(instrument.is_camera() || looks_smooth(&recording.problem()?)?);
        choose(&mut session, recording.map.input_shape(), options, search, is_scene, |session| {
            scene::recover(session, &recording, options)
        })?
    } else {
        search(&mut session)?
    };
    if let Some(&row) = recording.saturated.first() {
        session.warnings.push(Warning::Saturated {
            count: recording.saturated.len(),
            level: recording.values.flatten()[row],
        });
    }
    Ok(recovered.finish(session))
}

/// Runs the priors, the search for a low rank or both, and keeps the better.
fn choose(
    session: &mut Session<'_>,
    shape: &[usize],
    options: &Options,
    search: impl Fn(&mut Session<'_>) -> Result<Recovered>,
    is_scene: impl Fn() -> Result<bool>,
    under_priors: impl Fn(&mut Session<'_>) -> Result<(Recovered, Recovery)>,
) -> Result<Recovered> {
    if options.asks_for_priors() {
        return Ok(under_priors(session)?.0);
    }
    let (model, scene) = if shape.iter().copied().fold(1, usize::saturating_mul) <= SMALL {
        let model = search(session)?;
        if session.interrupted.is_some()
            || session.is_exact(model.residual) && model.is_predictive()
            || !is_scene()?
        {
            return Ok(model);
        }
        session.incumbent = None;
        (model, under_priors(session)?.0)
    } else if is_scene()? {
        let (scene, recovery) = under_priors(session)?;
        if session.interrupted.is_some() || !may_have_low_rank(&recovery)? {
            return Ok(scene);
        }
        (search(session)?, scene)
    } else {
        return search(session);
    };
    let errors = model.validation_error.zip(scene.validation_error);
    let keeps_model = errors
        .map_or(session.interrupted.is_some() && model.validation_error.is_some(), |(own, other)| {
            own < CLEARLY_WORSE * other
        });
    Ok(if keeps_model { model } else { scene })
}

/// Fits a model of low tubal rank to measurements taken one lateral slice at a time.
///
/// Without a rank, it chooses one on the last tenth of each slice's measurements.
pub fn recover_local(problem: &Problem<Slicewise<'_>>, options: &Options) -> Result<Outcome> {
    let mut session = Session::new(options);
    let plan = Plan::new(Job::RecoverLocal, options, problem.shape(), problem.peers().is_some())?;
    let recovered = low_rank::search_local(&mut session, &plan, problem)?;
    Ok(recovered.finish(session))
}
