//! Stage 5: the ensemble of the best trials, kriging from it, and a last check of its fibres and channels.

mod channels;
pub(crate) mod dense;
mod ensemble;
mod fibres;

use tensor_core::{Error, Model};

use self::channels::Baseline;
use super::candidates::kriging::Kriger;
use super::halving::{Arena, Halving, Record, Step, Trial};
use crate::session::Session;
use crate::{ModelKind, SolverKind};

/// An ensemble or a dense model must gain this share of the error to be worth its size.
const MARGIN: f64 = 0.01;
/// With no ordered mode and less than this share observed, kriging could only repeat its start at a dense cost.
const MIN_UNORDERED_SHARE: f64 = 0.05;

/// The trial that the job is to refit.
pub(crate) fn combine(session: &mut Session<'_>, halving: Halving<'_>) -> Step<Trial> {
    let (plan, split) = (halving.plan, halving.split);
    let trials = halving.into_best_trials(session);
    let mut best = trials.first().cloned().ok_or(Error::NoMeasurements)?;
    let (is_open, must_krige) = (!session.is_exact(best.error), plan.kinds == [ModelKind::Kriging]);
    let mut arena = Arena { session, plan, split, record: &mut Record::default(), rival: None };
    if is_open && plan.combines() {
        best = ensemble::of(&mut arena, &trials, (1.0 - MARGIN) * best.error)?.unwrap_or(best);
    }
    let is_dense =
        || Ok::<_, Error>(split.whole.entries().ok_or(Error::NoMeasurements)?.gain()? >= MIN_UNORDERED_SHARE);
    if must_krige || (is_open && plan.kriges() && (is_dense()? || arena.is_for_kriging()?)) {
        return krige(&mut arena, best, trials, must_krige);
    }
    Ok(best)
}

fn krige(arena: &mut Arena<'_, '_>, start: Trial, trials: Vec<Trial>, must_krige: bool) -> Step<Trial> {
    let is_dense = |trial: &Trial| matches!(trial.model(), Model::Field(_));
    let (local, factored): (Vec<Trial>, Vec<Trial>) = trials
        .into_iter()
        .partition(|trial| is_dense(trial) && trial.setting.solver == SolverKind::Interpolation);
    let baseline = |trial: &Trial| {
        factored
            .first()
            .map_or_else(|| Baseline::kept(trial.clone()), |light| Baseline::forgotten(trial, light.clone()))
    };
    let mut baselines: Vec<Baseline> = local.iter().map(baseline).collect();
    let channel_start =
        arena.split.transform.mode().zip(local.into_iter().min_by(|a, b| a.error.total_cmp(&b.error)));
    let to_beat = (1.0 - MARGIN) * start.error;
    // A dense start is no smaller than the kriged model, and would only take up room.
    let plain = Some(start.clone()).filter(|start| !must_krige && !is_dense(start));
    let kriged = Kriger::new(arena, start).finish(arena)?;
    let mut best = fibres::mended(arena, plain.filter(|_| kriged.error > to_beat).unwrap_or(kriged))?;
    if let Some((mode, start)) = channel_start {
        let alone = Kriger::one_by_one(arena, start, mode, &best)?.finish(arena)?;
        baselines.insert(0, Baseline::kept(alone));
    }
    for baseline in &baselines {
        best = channels::mended(arena, &best, baseline)?.unwrap_or(best);
    }
    Ok(best)
}
