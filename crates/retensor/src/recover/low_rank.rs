//! The search for a low-rank model, and the error of its tensor.

use sensing::{Operator, Problem, Slicewise};
use tensor_core::linalg::norm;
use tensor_core::random::hashed;
use tensor_core::random::{self, Stream};
use tensor_core::{AllReduce, Cp, Factored, Result};
use tubal_solvers::AltPgdMin;

use super::row_space::sensitivity;
use crate::plan::{Job, Plan};
use crate::recipe::Structure;
use crate::search::split::{Fold, MIN_MEASUREMENTS, Split, VALIDATION_SHARE, partition};
use crate::session::{Found, Session};
use crate::{Options, Outcome, Warning, search};

/// Above this error on held-out measurements, or this error of the tensor, little was recovered.
const HOPELESS: [f64; 2] = [0.9, 1.0 / 3.0];
/// So few held-out measurements may be all that show some part of the tensor. A search that then finds nothing is given
/// this many further draws of them.
const FEW_HELD: usize = 50;
const REDRAWS: u64 = 2;
/// The tensor is formed, to probe the operator, up to this many entries.
const MAX_PROBED: f64 = 5e7;

/// One way's result, before the job has chosen among them.
pub(super) struct Recovered {
    pub(super) found: Found,
    pub(super) residual: f64,
    /// The root-mean-square error on held-out measurements.
    pub(super) validation_error: Option<f64>,
    /// That of the noise, if it was given or estimated.
    pub(super) noise: Option<f64>,
    pub(super) warnings: Vec<Warning>,
}

impl Recovered {
    /// Whether an exact fit is more than an interpolation.
    pub(super) fn is_predictive(&self) -> bool {
        self.found.estimated_error.is_some_and(|error| error < self.residual.sqrt().max(1e-6))
    }

    pub(super) fn finish(self, mut session: Session<'_>) -> Outcome {
        session.warnings.splice(..0, self.warnings);
        Outcome { noise: self.noise.into_iter().collect(), ..session.outcome(self.found, self.residual) }
    }
}

pub(super) fn search<O: Operator + ?Sized>(
    session: &mut Session<'_>,
    problem: &Problem<O>,
    options: &Options,
) -> Result<Recovered> {
    let plan = Plan::new(Job::Recover, options, problem.shape(), problem.peers().is_some())?;
    let whole = problem.select(&(0..problem.measurements().len()).collect::<Vec<_>>())?;
    let is_validated = chooses_rank(&plan) && problem.measurement_count() >= MIN_MEASUREMENTS;
    let validate = |session: &mut Session<'_>, draw: u64| {
        let Some((kept, held)) = hold_out(problem, options.seed.wrapping_add(draw << 32))? else {
            return Ok(None);
        };
        let fold =
            Fold { training: Box::new(problem.select(&kept)?), validation: Box::new(problem.select(&held)?) };
        let mut recovered = run(session, &plan, &Split::new(&whole, vec![fold]))?;
        let (kept, held) = (problem.select(&kept)?, problem.select(&held)?);
        let is_unlucky =
            held.measurement_count() < FEW_HELD && recovered.found.estimated_error > Some(HOPELESS[0]);
        convert_estimate(session, &mut recovered, [&kept, &held], options.seed)?;
        Ok::<_, tensor_core::Error>(Some((recovered, is_unlucky)))
    };
    let Some((recovered, is_unlucky)) = is_validated.then(|| validate(session, 0)).transpose()?.flatten()
    else {
        return run(session, &plan, &Split::new(&whole, Vec::new()));
    };
    for draw in (1..=REDRAWS).filter(|_| is_unlucky) {
        let earlier = session.begin_again();
        match session.interrupted.is_none().then(|| validate(session, draw)).transpose()?.flatten() {
            Some((other, _)) if session.is_exact(other.residual) && other.is_predictive() => {
                return Ok(other);
            }
            _ => session.go_back(earlier),
        }
    }
    Ok(recovered)
}

pub(super) fn search_local(
    session: &mut Session<'_>,
    plan: &Plan<'_>,
    problem: &Problem<Slicewise<'_>>,
) -> Result<Recovered> {
    let (shape, all) = (problem.shape(), problem.operator().per_slice());
    let kept = all - (all as f64 * VALIDATION_SHARE).ceil() as usize;
    let largest = AltPgdMin::largest_rank([shape[0], shape[1], shape[2]], kept);
    let mut folds = Vec::new();
    if chooses_rank(plan) && largest > 0 {
        folds.push(Fold {
            training: Box::new(problem.window(0..kept)?),
            validation: Box::new(problem.window(kept..all)?),
        });
    }
    run(session, plan, &Split::new(problem, folds))
}

/// Measurements are costly, so with a rank given none is held out.
fn chooses_rank(plan: &Plan<'_>) -> bool {
    plan.validates() && plan.structure.is_none()
}

/// This process's rows that are kept and those that are held out, unless either kind is lacking.
fn hold_out<O: Operator + ?Sized>(
    problem: &Problem<O>,
    seed: u64,
) -> Result<Option<(Vec<usize>, Vec<usize>)>> {
    // A measurement is known by what it makes of a fixed tensor, as a share of the norm. That is the same in any
    // units, and however the measurements are split among processes. Its value would not do, since many may be equal.
    // The tensor's sum is zero and the sign is dropped, so a pattern is held out with its repeats and its complement.
    let salt = Stream::new(seed, "held-out measurements").index(usize::MAX);
    let (weights, mut factors) = random::cp(problem.shape(), 1, salt as u64)?.into_parts();
    if let Some(longest) =
        factors.iter_mut().max_by_key(|factor| factor.len()).filter(|factor| factor.len() > 2)
    {
        *longest -= longest.mean().unwrap_or(0.0);
    }
    let keys = problem.operator().apply_cp(&Cp::new(weights, factors)?)?;
    let norm = problem.sum_value(keys.dot(&keys))?.sqrt();
    let is_held = |key: &f64| hashed(salt, [(key.abs() / norm * 1e8) as usize]) < VALIDATION_SHARE;
    let (kept, held) = partition(&keys.iter().map(is_held).collect::<Vec<_>>());
    let mut counts = [kept.len() as f64, held.len() as f64];
    problem.sum(&mut counts)?;
    Ok(counts.iter().all(|&count| count > 0.0).then_some((kept, held)))
}

fn run(session: &mut Session<'_>, plan: &Plan<'_>, split: &Split<'_>) -> Result<Recovered> {
    let mut found = search::solve(session, plan, split)?;
    let residual = split.whole.residual(&found.fit.model)?;
    let per_measurement = split.validation_norm() / (split.validation_count() as f64).sqrt();
    session.raise_estimate(&mut found, residual);
    let (validation_error, mut warnings) =
        (found.estimated_error.map(|error| error * per_measurement), std::mem::take(&mut session.warnings));
    warnings.extend(
        found
            .estimated_error
            .filter(|&error| error > HOPELESS[0])
            .map(|error| Warning::NothingRecovered { error }),
    );
    Ok(Recovered { found, residual, validation_error, noise: plan.options.noise, warnings })
}

/// Turns the estimate from one of held-out measurements into one of the tensor.
fn convert_estimate<O: Operator + ?Sized>(
    session: &Session<'_>,
    recovered: &mut Recovered,
    [kept, held]: [&Problem<O>; 2],
    seed: u64,
) -> Result<()> {
    let (model, is_small) = (
        &recovered.found.fit.model,
        kept.shape().iter().map(|&size| size as f64).product::<f64>() <= MAX_PROBED,
    );
    let Some(mut held_out) = recovered.validation_error.filter(|_| is_small) else { return Ok(()) };
    let unknowns = Structure::of(model).ok().map(|structure| structure.degrees_of_freedom(kept.shape()));
    let is_exact = session.is_exact(recovered.residual) && recovered.is_predictive();
    let Some(sensitivity) = sensitivity(kept, held, unknowns.filter(|_| is_exact), seed)? else {
        let reason = "the held-out measurements follow from the others, so a model that fits them all may still be wrong; the independent ones may be too few";
        (recovered.found.estimated_error, recovered.validation_error) = (None, None);
        recovered.warnings.push(Warning::NoEstimate { reason: reason.to_owned() });
        return Ok(());
    };
    let measurements = (kept.measurement_count() + held.measurement_count()) as f64;
    if is_exact {
        // The refit has gone on converging since it was validated.
        held_out = recovered.residual * kept.norm().hypot(held.norm()) / measurements.sqrt();
    }
    // Noise that is known is no error of the tensor, except for the share of it that the model has fitted.
    let fitted = unknowns.map_or(0.5, |unknowns| unknowns as f64 / measurements);
    let noise = recovered.noise.unwrap_or(0.0);
    let error = (held_out.powi(2) - noise.powi(2)).max(fitted.min(1.0) * noise.powi(2)).sqrt() / sensitivity;
    let relative = error / norm(&model.to_dense()?).hypot(error).max(f64::MIN_POSITIVE);
    recovered.found.estimated_error = Some(relative);
    if relative > HOPELESS[1]
        && !recovered.warnings.iter().any(|warning| matches!(warning, Warning::NothingRecovered { .. }))
    {
        recovered.warnings.push(Warning::NothingRecovered { error: relative });
    }
    Ok(())
}
