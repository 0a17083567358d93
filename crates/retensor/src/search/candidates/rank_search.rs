//! Choosing a CP or tubal rank: double it until the validation error turns, then narrow it down.

use std::collections::BTreeMap;

use tensor_core::{Model, Result};

use super::low_rank::{TRIAL_PACE, living_terms};
use super::pruning::pruned;
use super::{Contender, Next};
use crate::data::Fit;
use crate::recipe::Structure;
use crate::search::halving::{Arena, FEW_MEASUREMENTS, Step, Trial, is_steep};

/// A higher rank must gain this share of the error to count as better.
const MARGIN: f64 = 0.002;
/// With this many measurements for each unknown, a CP model of too high a rank cannot overfit, so the search skips the lowest ranks.
const AMPLE: usize = 15;
const SKIP_TO: usize = 4;
/// No measured data is fitted to this share of its spread. Such a fit has spare terms, which keep it from converging.
const NEARLY_EXACT: f64 = 1e-6;
/// A trial that leaves only this share of the error has reached the rank, or passed it.
const COLLAPSE: f64 = 0.02;
/// Where the last term gains this share of the error and the next gains nothing, the data has that rank, under noise.
const KNEE: f64 = 0.05;
/// With fewer measurements than this for each unknown, it may be overfitting that makes the knee.
const DETERMINED: usize = 5;
/// Spare unknowns raise the error by about their share of the measurements, and seldom by this many times that.
const OVERFIT: f64 = 1.5;
const MAX_CP_RANK: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Family {
    Cp,
    Tubal,
}

pub(super) struct RankSearch {
    family: Family,
    /// The best rank so far, and its trial.
    best: Option<(usize, Trial)>,
    tried: Vec<usize>,
    /// The least error at each rank.
    errors: BTreeMap<usize, f64>,
    /// Once the top is known: the distance from the best rank at which to look next.
    stride: Option<usize>,
    /// Where the last trial was steep: the rank at which the squared error would vanish at that rate.
    foreseen: Option<usize>,
    /// Whether the trials so far are too low to judge the family by.
    is_warming_up: bool,
    has_collapsed: bool,
}

impl RankSearch {
    pub(super) fn new(family: Family) -> Self {
        Self {
            family,
            best: None,
            tried: Vec::new(),
            errors: BTreeMap::new(),
            stride: None,
            foreseen: None,
            is_warming_up: false,
            has_collapsed: false,
        }
    }

    pub(super) fn best(&self) -> Option<&(usize, Trial)> {
        self.best.as_ref()
    }

    /// Whether a higher rank has been seen to gain nothing.
    pub(super) fn has_peaked(&self) -> bool {
        self.stride.is_some()
    }

    /// Whether the last trial suggests that an exact fit is near.
    pub(super) fn is_steep(&self) -> bool {
        self.foreseen.is_some()
    }

    /// Whether the search has ended at the data's own rank.
    pub(super) fn is_at_knee(&self, arena: &Arena<'_, '_>) -> bool {
        self.best.as_ref().is_some_and(|(rank, best)| {
            let is_determined = DETERMINED * self.structure(*rank).degrees_of_freedom(arena.shape())
                < arena.split.whole.count();
            let is_sharp =
                self.errors.get(&(rank - 1)).is_some_and(|below| best.error < (1.0 - KNEE) * below);
            let mut above = self.errors.range(rank + 1..);
            is_determined
                && is_sharp
                && above.clone().count() > 1
                && !above.any(|(&rank, &error)| self.has_strayed(arena, rank, error))
        })
    }

    /// Whether a rank above the best has lost more than its spare terms could by fitting noise.
    /// On sparse data, a term that has not found its way piles up on a few entries.
    fn has_strayed(&self, arena: &Arena<'_, '_>, rank: usize, error: f64) -> bool {
        self.best.as_ref().is_some_and(|(own, best)| {
            let [before, after] =
                [*own, rank].map(|rank| self.structure(rank).degrees_of_freedom(arena.shape()) as f64);
            rank > *own
                && error > best.error * (1.0 + OVERFIT * (after - before) / arena.split.whole.count() as f64)
        })
    }

    fn structure(&self, rank: usize) -> Structure {
        match self.family {
            Family::Cp => Structure::Cp(rank),
            Family::Tubal => Structure::Tubal(rank),
        }
    }

    /// The highest rank up to `wanted` that is worth trying, or zero.
    fn allowed(&self, arena: &Arena<'_, '_>, wanted: usize) -> usize {
        let shape = arena.shape();
        let top = match self.family {
            // No tensor needs more terms than it has fibres along its longest mode.
            Family::Cp => (shape.iter().copied().fold(1, usize::saturating_mul)
                / shape.iter().max().unwrap_or(&1))
            .min(MAX_CP_RANK),
            Family::Tubal => {
                arena.split.folds.iter().map(|fold| fold.training.largest_tubal_rank()).min().unwrap_or(0)
            }
        };
        (1..=wanted.min(top)).rfind(|&rank| arena.is_worth_trying(&self.structure(rank))).unwrap_or(0)
    }

    /// Tries a rank from the best model so far. Returns whether it became the best.
    fn try_rank(&mut self, arena: &mut Arena<'_, '_>, rank: usize) -> Step<bool> {
        // A tubal model is slow to take up a new component, which matters where its exact rank is sought.
        let starts_afresh = self.family == Family::Tubal && !arena.is_for_kriging()?;
        let warm =
            self.best.as_ref().filter(|(own, _)| !starts_afresh || rank < *own).map(|(_, best)| best.clone());
        self.try_from(arena, rank, warm.as_ref().map_or(&[], Trial::fits))
    }

    fn try_from(&mut self, arena: &mut Arena<'_, '_>, rank: usize, warm: &[Fit]) -> Step<bool> {
        self.tried.push(rank);
        let recipe = arena.plan.default_recipe(self.structure(rank));
        let mut trial = arena.try_recipe(recipe.clone(), warm, TRIAL_PACE)?;
        let is_better = |arena: &Arena<'_, '_>, trial: &Trial| match &self.best {
            Some((own, best)) if rank < *own => {
                is_nearly_exact(arena, trial) || trial.error < (1.0 + MARGIN) * best.error
            }
            Some((_, best)) => trial.error < (1.0 - MARGIN) * best.error,
            None => true,
        };
        let has_strayed = !arena.plan.kriges() && self.has_strayed(arena, rank, trial.error);
        if !is_better(arena, &trial)
            && !warm.is_empty()
            && (has_strayed || arena.split.whole.count() < FEW_MEASUREMENTS)
        {
            trial = arena.try_recipe(recipe, &[], TRIAL_PACE)?;
        }
        if has_strayed
            && !is_better(arena, &trial)
            && let Some((lower, fit)) = pruned(arena.split, &trial)?
            && self.best.as_ref().is_some_and(|(own, _)| *own < lower)
        {
            return self.try_from(arena, lower, &[fit]);
        }
        let is_better = is_better(arena, &trial);
        self.errors.entry(rank).and_modify(|least| *least = least.min(trial.error)).or_insert(trial.error);
        self.foreseen = None;
        if let Some((lower, before)) = self.best.as_ref().filter(|(lower, _)| is_better && *lower < rank) {
            if trial.error < COLLAPSE * before.error || is_nearly_exact(arena, &trial) {
                // From this fit, even the ranks that failed may now succeed.
                (self.stride, self.tried) = (Some(((rank - lower) / 2).max(1)), vec![rank]);
                self.has_collapsed = true;
            }
            let added = (rank - lower) as f64;
            let doubled =
                before.error * (trial.error / before.error).powf(1.0 / (rank as f64 / *lower as f64).log2());
            let rest = added * trial.error.powi(2) / (before.error.powi(2) - trial.error.powi(2));
            self.foreseen = is_steep(before.error, doubled, arena.split.whole.spread()?)
                .then(|| rank.saturating_add(rest.ceil().max(1.0) as usize));
        }
        // A model of too low a rank overfits what it leaves out, which hides how well the right rank would do.
        let is_cheap = if self.family == Family::Tubal {
            rank < SKIP_TO
        } else {
            arena.split.whole.count() < FEW_MEASUREMENTS
        };
        self.is_warming_up = is_cheap && !self.has_peaked() && !arena.is_for_kriging()?;
        self.has_collapsed |= arena.is_exact(&trial);
        if is_better {
            self.best = Some((rank, trial));
        }
        arena.record.best = self.best.as_ref().map(|(_, best)| best.clone());
        Ok(is_better)
    }

    fn begin(&mut self, arena: &mut Arena<'_, '_>) -> Step<Next> {
        let is_ample =
            AMPLE * self.structure(SKIP_TO).degrees_of_freedom(arena.shape()) < arena.split.whole.count();
        let skips = self.family == Family::Cp && is_ample && arena.split.whole.entries().is_some();
        let rank = self.allowed(arena, if skips { SKIP_TO } else { 1 });
        // A family on its own must give some model.
        if rank == 0 && arena.rival.is_some() {
            return Ok(Next::Done);
        }
        self.try_rank(arena, rank.max(1))?;
        Ok(Next::More)
    }

    fn raise_rank(&mut self, arena: &mut Arena<'_, '_>, rank: usize, best: &Trial) -> Step<Next> {
        let (living, top) =
            (living_rank(arena, best)?.unwrap_or(rank), self.tried.iter().copied().fold(rank, usize::max));
        // Too many terms converge slowly, so a search that nears its end takes shorter steps.
        let higher = self.allowed(arena, self.foreseen.unwrap_or(usize::MAX).min(2 * top));
        if living < rank && !self.tried.contains(&living) && self.try_rank(arena, living)? {
            self.stride = Some(1);
            return Ok(Next::More);
        }
        let spare =
            if self.is_steep() || arena.is_for_kriging()? { None } else { pruned(arena.split, best)? };
        if let Some((lower, fit)) = spare.filter(|(lower, _)| !self.tried.contains(lower))
            && self.try_from(arena, lower, &[fit])?
        {
            // One spare term may only have strayed, but several show that the rank is passed.
            self.stride = (rank - lower > (rank / 4).max(1)).then_some(1);
            return Ok(Next::More);
        }
        let is_last = is_nearly_exact(arena, best) || higher <= top;
        if !is_last && (self.try_rank(arena, higher)? || top == rank && self.is_warming_up) {
            return Ok(Next::More);
        }
        let is_rough_enough = !is_nearly_exact(arena, best) && arena.is_for_kriging()?;
        (self.stride, self.is_warming_up) =
            (Some(if is_rough_enough { 0 } else { (rank / 2).max(1) }), false);
        self.narrow(arena)
    }

    /// A pattern search: it moves by the stride while that helps, and then halves the stride.
    fn narrow(&mut self, arena: &mut Arena<'_, '_>) -> Step<Next> {
        while let (Some(stride @ 1..), Some((rank, best))) = (self.stride, &self.best) {
            let higher = Some(self.allowed(arena, rank + stride))
                .filter(|higher| higher > rank && !is_nearly_exact(arena, best));
            let lower = rank.checked_sub(stride).filter(|&lower| lower > 0);
            match lower.into_iter().chain(higher).find(|rank| !self.tried.contains(rank)) {
                Some(next) => return self.try_rank(arena, next).map(|_| Next::More),
                None => self.stride = Some(stride / 2),
            }
        }
        Ok(Next::Done)
    }
}

pub(super) fn is_nearly_exact(arena: &Arena<'_, '_>, trial: &Trial) -> bool {
    arena.is_exact(trial)
        || arena.split.whole.spread().is_ok_and(|spread| trial.error < NEARLY_EXACT * spread)
}

/// The number of a CP model's terms that the solver has not shrunk to nothing.
fn living_rank(arena: &Arena<'_, '_>, trial: &Trial) -> Result<Option<usize>> {
    let Model::Cp(model) = trial.model() else { return Ok(None) };
    Ok(Some(living_terms(model, trial.error, arena.split.whole)?.rank()))
}

impl Contender for RankSearch {
    fn advance(&mut self, arena: &mut Arena<'_, '_>) -> Step<Next> {
        match self.best.clone() {
            None => self.begin(arena),
            Some((_, best))
                if arena.exact_rival().is_some() && !arena.is_exact(&best) && self.has_peaked() =>
            {
                Ok(Next::Done)
            }
            // Every trial of this family transforms the dense tensor.
            Some((_, best))
                if self.family == Family::Tubal && self.tried.len() == 1 && arena.is_outdone(&best)? =>
            {
                Ok(Next::Done)
            }
            Some(_) if self.has_peaked() => self.narrow(arena),
            Some((rank, best)) => self.raise_rank(arena, rank, &best),
        }
    }

    fn is_closing_in(&self) -> bool {
        self.is_warming_up
            || self.has_collapsed
            || self.is_steep() && self.tried.len() > 2 && self.family == Family::Cp
    }
}
