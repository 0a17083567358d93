//! Choosing a multilinear rank.

use tensor_core::{Model, Result, Tucker};

use super::low_rank::Pace;
use super::simplest::{cp_from_cores, shed_components, to_cp};
use super::{Contender, Next};
use crate::data::Fit;
use crate::recipe::{Structure, feasible_tucker_ranks};
use crate::search::halving::{Arena, CLOSE, FEW_MEASUREMENTS, SHARP_DROP, Step, Trial};
use crate::session::Effort;

const FIRST_CEILING: usize = 4;
/// Enough iterations for the solver to raise its rank a few times.
const BLOCK: Effort = Effort { iterations: 25, min_improvement: 1e-4 };
const SETTLE: Pace = Pace::Plain(Effort { iterations: 200, min_improvement: 1e-3 });
/// A block must gain this share of the error for another to follow.
const MARGIN: f64 = 0.003;
/// A lower rank this many times as bad may still lead on to one that is better.
const DETOUR: f64 = 1.01;
/// The early-stopped trial is kept only if the settled one is this many times as bad, as on data that overfits at any rank.
const FLATTERY: f64 = 1.03;

/// Lets the solver raise the rank by itself, under a ceiling that doubles whenever it is reached.
#[derive(Default)]
pub(super) struct TuckerSearch {
    ceiling: usize,
    latest: Option<Trial>,
    is_grown: bool,
}

impl Contender for TuckerSearch {
    fn advance(&mut self, arena: &mut Arena<'_, '_>) -> Step<Next> {
        if arena.has_simplest_rival() {
            return Ok(Next::Done);
        }
        if let Some(best) = arena.record.best.clone().filter(|_| self.is_grown) {
            walk(arena, &best)?;
            if arena.is_solved() {
                shed_components(arena)?;
            }
            return Ok(Next::Done);
        }
        let warm =
            self.latest.as_ref().map_or_else(|| arena.resumed("tucker"), |latest| latest.fits().to_vec());
        self.ceiling =
            warm.iter().flat_map(|fit| fit.model.ranks()).fold(self.ceiling.max(FIRST_CEILING), usize::max);
        let shape = arena.split.whole.shape();
        let [ceiling, room] =
            [1, 2].map(|factor| feasible_tucker_ranks(vec![factor * self.ceiling; shape.len()], shape));
        let recipe = arena.plan.default_recipe(Structure::Tucker(ceiling.clone()));
        let padded = arena.fit_recipe(recipe, &warm, Pace::EarlyStopping(BLOCK))?;
        let (mut used, mut trial) = at_used_rank(arena, &padded)?;
        if let Some(lower) = without_spare_ranks(arena, &trial)? {
            (used, trial) = at_used_rank(arena, &lower)?;
        }
        if let (true, Model::Tucker(tucker)) = (arena.is_exact(&trial), trial.model()) {
            to_cp(arena, &trial, tucker, usize::MAX)?;
            return shed_components(arena).map(|()| Next::Done);
        }
        let gains = self.latest.as_ref().is_none_or(|latest| trial.error < (1.0 - MARGIN) * latest.error);
        let is_capped =
            (0..shape.len()).any(|mode| used[mode] == ceiling[mode] && room[mode] > ceiling[mode]);
        let has_dropped_sharply =
            self.latest.as_ref().is_some_and(|latest| trial.error < SHARP_DROP * latest.error);
        self.is_grown = !gains || !arena.is_worth_trying(&Structure::Tucker(used));
        // On sparse data, CP terms often stray unless they start from the subspaces.
        let is_sparse = !arena.plan.kriges() && arena.split.whole.entries().is_some();
        if (has_dropped_sharply && !is_capped || self.is_grown && is_sparse) && cp_from_cores(arena, &trial)?
        {
            return Ok(Next::Done);
        }
        self.ceiling *= if is_capped { 2 } else { 1 };
        self.latest = Some(trial);
        // On few measurements, an error that each fold has stopped on flatters, so ranks are compared as they are.
        let walks = arena.split.whole.count() < FEW_MEASUREMENTS
            && arena.exact_rival().is_none()
            && !arena.is_for_kriging()?;
        Ok(if self.is_grown && !walks { Next::Done } else { Next::More })
    }
}

/// Enters a trial under the ranks that its models came to use, without the padding or components at the level of the error.
fn at_used_rank(arena: &mut Arena<'_, '_>, padded: &Trial) -> Step<(Vec<usize>, Trial)> {
    let noise = if arena.is_exact(padded) { 10.0 * padded.error } else { 0.0 }.max(1e-14);
    let trim = |fit: &Fit| {
        Ok(Fit { model: Tucker::try_from(fit.model.clone())?.trimmed(noise)?.into(), ..fit.clone() })
    };
    let fits = padded.fits().iter().map(trim).collect::<Result<Vec<Fit>>>()?;
    let smallest =
        fits.iter().map(|fit| fit.model.ranks()).min_by_key(|ranks| ranks.iter().product::<usize>());
    let used = feasible_tucker_ranks(smallest.unwrap_or_default(), arena.shape());
    let setting = arena.setting(&arena.plan.default_recipe(Structure::Tucker(used.clone())));
    let trial = arena.fit_folds(setting, |_, fold| Ok(fits[fold].clone()))?;
    arena.enter(&trial)?;
    Ok((used, trial))
}

/// Spare components keep a fit that is nearly exact from converging. Returns the fit without them, if that is better.
fn without_spare_ranks(arena: &mut Arena<'_, '_>, trial: &Trial) -> Step<Option<Trial>> {
    let Model::Tucker(model) = trial.model() else { return Ok(None) };
    if arena.is_exact(trial) || trial.error > CLOSE * arena.split.whole.spread()? || arena.is_for_kriging()? {
        return Ok(None);
    }
    let ranks = feasible_tucker_ranks(model.trimmed(3.0 * trial.error)?.ranks().to_vec(), arena.shape());
    if ranks == model.ranks() {
        return Ok(None);
    }
    let lower =
        arena.fit_recipe(arena.plan.default_recipe(Structure::Tucker(ranks)), trial.fits(), SETTLE)?;
    Ok((lower.error < trial.error).then_some(lower))
}

/// The ranks one step away, in one mode or in all, the lower ones first.
fn neighbours(ranks: &[usize], shape: &[usize]) -> Vec<(isize, Vec<usize>)> {
    let moved = |step: isize, only: Option<usize>| {
        let shift = |(mode, rank): (usize, &usize)| {
            rank.saturating_add_signed(if only.is_none_or(|only| only == mode) { step } else { 0 })
        };
        (step, feasible_tucker_ranks(ranks.iter().enumerate().map(shift).collect(), shape))
    };
    let modes = || (0..shape.len()).map(Some).chain([None]);
    [-1, 1].into_iter().flat_map(|step| modes().map(move |only| moved(step, only))).collect()
}

/// Moves the rank one step at a time while that helps, with every fit run until it settles.
fn walk(arena: &mut Arena<'_, '_>, stopped: &Trial) -> Step<()> {
    let Some(Structure::Tucker(first)) = stopped.structure() else { return Ok(()) };
    let settle = |arena: &mut Arena<'_, '_>, ranks: &[usize], from: &Trial| {
        arena.try_recipe(arena.plan.default_recipe(Structure::Tucker(ranks.to_vec())), from.fits(), SETTLE)
    };
    let mut best = settle(arena, first, stopped)?;
    let (mut current, mut tried, mut queue) =
        (best.clone(), vec![first.clone()], neighbours(first, arena.shape()).into_iter());
    while let Some((step, ranks)) = queue.next() {
        if tried.contains(&ranks) || !arena.is_worth_trying(&Structure::Tucker(ranks.clone())) {
            continue;
        }
        let trial = settle(arena, &ranks, &current)?;
        if trial.error < if step < 0 { DETOUR } else { 1.0 - MARGIN } * best.error {
            (queue, current) = (neighbours(&ranks, arena.shape()).into_iter(), trial);
            best = std::cmp::min_by(best, current.clone(), |a, b| a.error.total_cmp(&b.error));
        }
        tried.push(ranks);
    }
    arena.record.best = Some(if best.error < FLATTERY * stopped.error { best } else { stopped.clone() });
    Ok(())
}
