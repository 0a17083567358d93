//! Recovery from linear measurements.

use sensing::{Operator, Problem, Slicewise};
use tensor_core::random::hashed;
use tensor_core::random::{self, Stream};
use tensor_core::{AllReduce, Result};
use tubal_solvers::AltPgdMin;

use crate::plan::{Job, Plan};
use crate::search::split::{Fold, MIN_MEASUREMENTS, Split, VALIDATION_SHARE, partition};
use crate::session::Session;
use crate::{Options, Outcome, search};

/// Fits a low-rank model to measurements by any operator.
///
/// Without a rank, it compares Tucker, CP and tubal models and their ranks on held-out
/// measurements, and refits the best on all of them.
pub fn recover<O: Operator + ?Sized>(problem: &Problem<O>, options: &Options) -> Result<Outcome> {
    let session = Session::new(options);
    let (shape, rows) = (problem.shape(), problem.measurements().len());
    let plan = Plan::new(Job::Recover, options, shape, problem.peers().is_some())?;
    let whole = problem.select(&(0..rows).collect::<Vec<_>>())?;
    let mut folds = Vec::new();
    if chooses_rank(&plan) && problem.measurement_count() >= MIN_MEASUREMENTS {
        // A measurement is known by what it makes of a fixed tensor, as a share of the norm. That is the same in any
        // units, and however the measurements are split among processes. Its value would not do, since many may be equal.
        let salt = Stream::new(options.seed, "held-out measurements").index(usize::MAX);
        let keys = problem.operator().apply_cp(&random::cp(shape, 1, salt as u64)?)?;
        let norm = problem.sum_value(keys.dot(&keys))?.sqrt();
        let is_held = |key: &f64| hashed(salt, [(key / norm * 1e8) as isize as usize]) < VALIDATION_SHARE;
        let (kept, held) = partition(&keys.iter().map(is_held).collect::<Vec<_>>());
        let mut counts = [kept.len() as f64, held.len() as f64];
        problem.sum(&mut counts)?;
        if counts.iter().all(|&count| count > 0.0) {
            folds.push(Fold {
                training: Box::new(problem.select(&kept)?),
                validation: Box::new(problem.select(&held)?),
            });
        }
    }
    run(session, &plan, &Split::new(&whole, folds))
}

/// Fits a model of low tubal rank to measurements taken one lateral slice at a time.
///
/// Without a rank, it chooses one on the last tenth of each slice's measurements.
pub fn recover_local(problem: &Problem<Slicewise<'_>>, options: &Options) -> Result<Outcome> {
    let session = Session::new(options);
    let (shape, all) = (problem.shape(), problem.operator().per_slice());
    let plan = Plan::new(Job::RecoverLocal, options, shape, problem.peers().is_some())?;
    let kept = all - (all as f64 * VALIDATION_SHARE).ceil() as usize;
    let largest = AltPgdMin::largest_rank([shape[0], shape[1], shape[2]], kept);
    let mut folds = Vec::new();
    if chooses_rank(&plan) && largest > 0 {
        folds.push(Fold {
            training: Box::new(problem.window(0..kept)?),
            validation: Box::new(problem.window(kept..all)?),
        });
    }
    run(session, &plan, &Split::new(problem, folds))
}

/// Measurements are costly, so with a rank given none is held out.
fn chooses_rank(plan: &Plan<'_>) -> bool {
    plan.validates() && plan.structure.is_none()
}

fn run(mut session: Session<'_>, plan: &Plan<'_>, split: &Split<'_>) -> Result<Outcome> {
    let found = search::solve(&mut session, plan, split)?;
    if let Some(error) = found.estimated_error.filter(|&error| error > 0.9) {
        session.warnings.push(crate::Warning::NothingRecovered { error });
    }
    let residual = split.whole.residual(&found.fit.model)?;
    Ok(session.finish(found, residual))
}
