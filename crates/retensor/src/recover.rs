//! Recovery from linear measurements.

use sensing::{Operator, Problem, Slicewise};
use tensor_core::random::Stream;
use tensor_core::{AllReduce, Result};
use tubal_solvers::AltPgdMin;

use crate::data::Measurements;
use crate::holdout::{draw, split};
use crate::plan::{Job, Plan};
use crate::search::{self, Fold, Found, Limits};
use crate::session::Session;
use crate::{Options, Outcome};

const HELD_OUT_SHARE: f64 = 0.1;
/// With fewer measurements than this, nothing is held out.
const MIN_MEASUREMENTS: usize = 30;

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
        // The choice is keyed to each measurement's share of the norm: that is the same in any
        // units, and however the measurements are split among processes.
        let salt = Stream::new(options.seed, "held-out measurements").index(usize::MAX);
        let is_held =
            |value: &f64| draw(salt, [(value / problem.norm() * 1e9) as isize as usize]) < HELD_OUT_SHARE;
        let (kept, held) = split(&problem.measurements().iter().map(is_held).collect::<Vec<_>>());
        let mut counts = [kept.len() as f64, held.len() as f64];
        problem.sum(&mut counts)?;
        if counts.iter().all(|&count| count > 0.0) {
            folds.push(Fold {
                training: Box::new(problem.select(&kept)?),
                held_out: Box::new(problem.select(&held)?),
            });
        }
    }
    run(session, &plan, &whole, &folds, if shape.len() == 3 { shape[0].min(shape[1]) } else { 0 })
}

/// Fits a model of low tubal rank to measurements taken one lateral slice at a time.
///
/// Without a rank, it chooses one on the last tenth of each slice's measurements.
pub fn recover_local(problem: &Problem<Slicewise<'_>>, options: &Options) -> Result<Outcome> {
    let session = Session::new(options);
    let (shape, all) = (problem.shape(), problem.operator().per_slice());
    let plan = Plan::new(Job::RecoverLocal, options, shape, problem.peers().is_some())?;
    let kept = all - (all as f64 * HELD_OUT_SHARE).ceil() as usize;
    let largest = AltPgdMin::largest_rank([shape[0], shape[1], shape[2]], kept);
    let mut folds = Vec::new();
    if chooses_rank(&plan) && largest > 0 {
        folds.push(Fold {
            training: Box::new(problem.window(0..kept)?),
            held_out: Box::new(problem.window(kept..all)?),
        });
    }
    run(session, &plan, problem, &folds, largest)
}

/// Measurements are costly, so with a rank given none is held out.
fn chooses_rank(plan: &Plan<'_>) -> bool {
    plan.holds_out() && plan.structure.is_none()
}

fn run(
    mut session: Session<'_>,
    plan: &Plan<'_>,
    whole: &dyn Measurements,
    folds: &[Fold<'_>],
    tubal_rank: usize,
) -> Result<Outcome> {
    let limits = Limits { cp_rank: 256, tubal_rank, affordable_rank: 0, regularizes: false, spread: 1.0 };
    let Found { recipe, fit, held_out_error: estimated_error, .. } =
        search::solve(&mut session, plan, whole, folds, &limits)?;
    if let Some(error) = estimated_error.filter(|&error| error > 0.9) {
        session.warnings.push(crate::Warning::NothingRecovered { error });
    }
    let residual = whole.residual(&fit.model)?;
    Ok(session.finish(recipe, fit, residual, estimated_error))
}
