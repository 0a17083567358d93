//! Recovery under the priors for real scenes, and the signs of when that is the way.

use ndarray::{Array2, ArrayD, Axis, Slice};
use priors::{Measured, PlugAndPlay, Quality, Recovery, Scene, Unestimated};
use sensing::{Operator, Problem};
use tensor_core::linalg::{eigh, gram};
use tensor_core::{Error, Factored, Field, Model, Result};

use super::low_rank::Recovered;
use crate::instrument::Recording;
use crate::session::Session;
use crate::{Candidate, Options, scenes};

/// Neighbouring entries of a scene correlate by more than this.
const CORRELATION: f64 = 0.5;
/// The rows and the columns of an unfolding that are looked at, at most.
const SAMPLE: [usize; 2] = [128, 2048];
/// A singular value that is this many times the next ends a rank.
const GAP: f64 = 5.0;

/// Whether the options and the shape leave the priors open. Fails if they are asked for and cannot be had.
pub(super) fn takes_priors(options: &Options, shape: &[usize], is_distributed: bool) -> Result<bool> {
    let is_open =
        scenes::leaves_priors_open(options) && matches!(options.start, None | Some(Model::Field(_)));
    let reason = if !is_open {
        "they cannot go with a model, a rank, another solver or a constraint"
    } else if is_distributed {
        "they run in one process"
    } else if Scene::candidates(shape).is_empty() {
        "they take rows × columns, at least 8 of each, and then perhaps frames or bands, and colours"
    } else {
        return Ok(true);
    };
    if options.asks_for_priors() && (options.start.is_none() || is_open)
        || options.quality.is_some() && !is_open
    {
        return Err(Error::invalid(
            "recovery under the priors for scenes",
            "asked for, by a prior, a quality or the solver",
            reason,
        ));
    }
    Ok(false)
}

/// Whether neighbouring rows, and neighbouring columns, are alike in the back-projection.
pub(super) fn looks_smooth<O: Operator + ?Sized>(problem: &Problem<O>) -> Result<bool> {
    if tensor_core::memory::check_fits("the dense tensor", &[problem.shape(), &[8]].concat()).is_err() {
        return Ok(false);
    }
    let constant = problem.operator().apply(&ArrayD::ones(problem.shape()))?;
    let centred = problem.measurements() - problem.best_scale(&constant)? * constant;
    let back = problem.operator().adjoint(&(centred / problem.norm().max(f64::MIN_POSITIVE)))?;
    // Random measurements give a back-projection of which only this share is the tensor, and the rest is white.
    let share = problem.measurement_count() as f64 / (problem.measurement_count() + back.len()) as f64;
    let product = |mode| {
        (&back.slice_axis(Axis(mode), Slice::from(1..)) * &back.slice_axis(Axis(mode), Slice::from(..-1)))
            .mean()
    };
    Ok((0..2).all(|mode| product(mode) > back.pow2().mean().map(|energy| CORRELATION * share * energy)))
}

/// Whether a low-rank model may do better: the priors found no scene, or what they found ends at a rank.
pub(super) fn may_have_low_rank(recovery: &Recovery) -> Result<bool> {
    let (field, rows) = (&recovery.field, recovery.field.shape()[0]);
    let (values, columns) = (field.values(), field.values().len() / rows);
    let mean = values.iter().map(|&value| f64::from(value)).sum::<f64>() / values.len() as f64;
    let product = |lag: usize| {
        values
            .iter()
            .zip(&values[lag..])
            .map(|(&own, &next)| (f64::from(own) - mean) * (f64::from(next) - mean))
            .sum::<f64>()
    };
    if recovery.estimated_error == Err(Unestimated::NothingPredicted)
        || product(columns).min(product(columns / field.shape()[1])) < CORRELATION * product(0)
    {
        return Ok(true);
    }
    let Ok(error) = recovery.estimated_error else { return Ok(false) };
    let sizes = [rows.min(SAMPLE[0]), columns.min(SAMPLE[1])];
    let sample = Array2::from_shape_fn((sizes[1], sizes[0]), |(column, row)| {
        field
            .transform()
            .apply(field.values()[row * rows / sizes[0] * columns + column * columns / sizes[1]].into(), &[0])
    });
    let powers = eigh(&gram(&sample))?.0;
    let allowed = error.powi(2) * powers.sum();
    Ok((1..sizes[0].min(sizes[1]) / 2).any(|rank| {
        let tail = powers.slice(ndarray::s![rank..]).sum();
        tail <= allowed && powers[rank - 1] > (GAP.powi(2) * powers[rank]).max(allowed)
    }))
}

pub(super) fn recover(
    session: &mut Session<'_>,
    recording: &Recording<'_>,
    options: &Options,
) -> Result<(Recovered, Recovery)> {
    let problem = Measured::new(&recording.map, &recording.values)?.saturated(recording.saturated.clone());
    let problem = recording.exposure.into_iter().fold(problem, Measured::snapshots_of);
    let solver = |scene| {
        let solver = PlugAndPlay::new(scene)
            .seed(options.seed)
            .iterations(options.max_iterations.unwrap_or(usize::MAX));
        let solver =
            options.noise.into_iter().fold(solver, |solver, noise| solver.noise(noise / recording.unit));
        options.prior.iter().fold(solver, |solver, prior| solver.prior(prior.clone()))
    };
    let to_model = |recovery: &Recovery| recording.in_callers_order(&recovery.field).map(Model::from);
    let scene = scenes::best_scene(session, &recording.scenes, options, |session, scene| {
        Ok(session
            .solve_scene(
                &format!("a trial as a {scene}"),
                &solver(scene).quality(Quality::Fast),
                &problem,
                &to_model,
            )?
            .1)
    })?;
    let mut solver = solver(scene).quality(options.quality.unwrap_or_default());
    if let Some(start) = &options.start {
        solver =
            solver.start_from(Field::from_dense(&recording.in_own_order(start.to_dense()?)?.view())?.into());
    }
    let description = scenes::describe(scene, options);
    let (found, recovery) = session.solve_scene(&description, &solver, &problem, &to_model)?;
    let validation_error = recovery.validation_error.map(|error| error * recording.unit);
    session.candidates.extend(
        recovery
            .validation_error
            .map(|error| Candidate { description, error: error / recording.root_mean_square() }),
    );
    let (residual, noise, warnings) =
        (recovery.residual, Some(recovery.noise * recording.unit), scenes::warnings(&recovery));
    Ok((Recovered { found, residual, validation_error, noise, warnings }, recovery))
}
