//! The CP family: first the plain model's rank, and then many terms under a penalty.
//!
//! Real tensors are only roughly of low rank. Many terms under a well-chosen penalty predict them
//! much better than few terms without one.

use tensor_core::Model;

use super::low_rank::living_terms;
use super::penalties::{self, MAX_TERMS, Penalized, SMOOTHNESS_LEVELS, sweeps};
use super::rank_search::{Family, RankSearch, is_nearly_exact};
use super::simplest::from_cp;
use super::{Contender, Next};
use crate::Tuning;
use crate::recipe::{Recipe, Structure};
use crate::search::halving::{Arena, Step, Trial};

/// From this rank on, terms are added under a penalty, unless an exact fit seems near. A start for kriging takes half of it.
const HANDOVER: usize = 16;
/// Doubling the terms quadruples the cost, and goes on while it gains this share of the error.
const WORTH_DOUBLING: f64 = 0.03;
/// The share of a plain model's error that is left under tuned penalties, on real data.
const UNDER_PENALTIES: f64 = 0.75;
/// Data is near zero if its spread about the mean is more than this share of its norm.
const NEAR_ZERO: f64 = 0.25;
/// Fits from other seeds err differently, so an ensemble of them gains. Little is left after this many.
const SIBLINGS: u64 = 3;

pub(super) enum CpSearch {
    Plain(RankSearch),
    /// The terms are to be set, from the best plain model's rank and trial.
    Handover(usize, Trial),
    Ridge(Penalized),
    Smoothness(Penalized),
    MoreTerms(Penalized),
    Siblings(Penalized, u64),
    Finished,
}

impl Default for CpSearch {
    fn default() -> Self {
        Self::Plain(RankSearch::new(Family::Cp))
    }
}

impl Contender for CpSearch {
    fn advance(&mut self, arena: &mut Arena<'_, '_>) -> Step<Next> {
        if arena.has_simplest_rival() {
            return Ok(Next::Done);
        }
        *self = match std::mem::replace(self, Self::Finished) {
            Self::Plain(rank_search) => raise_rank(arena, rank_search)?,
            Self::Handover(rank, plain) => Self::Ridge(first_penalized(arena, rank, &plain)?),
            Self::Ridge(best) => Self::Smoothness(penalties::tune_ridge(arena, best)?),
            Self::Smoothness(best) => Self::MoreTerms(penalties::tune_smoothness(arena, best)?),
            Self::MoreTerms(best) => double_terms(arena, best)?,
            Self::Siblings(best, number) => sibling(arena, best, number)?,
            Self::Finished => Self::Finished,
        };
        Ok(if matches!(self, Self::Finished) { Next::Done } else { Next::More })
    }

    fn is_closing_in(&self) -> bool {
        matches!(self, Self::Plain(rank_search) if rank_search.is_closing_in())
    }

    fn prospect(&self) -> f64 {
        match self {
            Self::Plain(_) | Self::Handover(..) | Self::Ridge(_) | Self::Smoothness(_) => UNDER_PENALTIES,
            Self::MoreTerms(_) | Self::Siblings(..) | Self::Finished => 1.0,
        }
    }
}

fn raise_rank(arena: &mut Arena<'_, '_>, mut rank_search: RankSearch) -> Step<CpSearch> {
    let work = arena.record.work;
    let next = rank_search.advance(arena)?;
    let Some((rank, best)) = rank_search.best().cloned() else { return Ok(CpSearch::Finished) };
    if next == Next::Done && is_nearly_exact(arena, &best) {
        from_cp(arena, &best)?;
    }
    let takes_penalties = arena.split.whole.entries().is_some() && !arena.is_solved();
    let handover = if takes_penalties && arena.is_for_kriging()? { HANDOVER / 2 } else { HANDOVER };
    let is_slow = rank >= handover && !rank_search.has_peaked() && !rank_search.is_steep();
    Ok(match next {
        Next::Done if !takes_penalties => CpSearch::Finished,
        Next::Done if !arena.plan.kriges() && rank_search.is_at_knee(arena) => {
            arena.record.is_conclusive = true;
            penalties::tune_entry(arena)?;
            CpSearch::Finished
        }
        Next::Done if arena.record.work == work => CpSearch::Ridge(first_penalized(arena, rank, &best)?),
        Next::More if !(takes_penalties && is_slow) => CpSearch::Plain(rank_search),
        Next::Done | Next::More => CpSearch::Handover(rank, best),
    })
}

fn first_penalized(arena: &mut Arena<'_, '_>, rank: usize, plain: &Trial) -> Step<Penalized> {
    let is_start = arena.is_for_kriging()?;
    // Dense data near zero is better told by products than by a mean and its deviations.
    let centred = !(arena.plan.options.non_negative || is_start && arena.split.whole.spread()? > NEAR_ZERO);
    let scale = if centred { arena.split.whole.spread()?.max(f64::MIN_POSITIVE) } else { 1.0 };
    let mut tuning =
        Tuning { ridge: Some(penalties::first_ridge(plain) / scale), centred, ..Tuning::default() };
    if is_start {
        // The budget may end before the smoothness is tuned, and an ordered mode nearly always gains from a little.
        let ordered = arena.split.variogram()?.ordered_modes();
        let level = |mode| if ordered.contains(&mode) { SMOOTHNESS_LEVELS[0] } else { 0.0 };
        tuning.smoothness = (0..arena.shape().len()).map(level).collect();
    }
    let mut warm = arena.resumed("cp");
    if warm.is_empty() || arena.plan.options.tuning.ridge.is_none() {
        warm = plain.fits().to_vec();
    } else {
        tuning = Tuning { provisional: false, ..arena.plan.options.tuning.clone() };
    }
    let structure = Structure::Cp((rank * if is_start { 4 } else { 2 }).clamp(HANDOVER, MAX_TERMS));
    Penalized::attempt(arena, Recipe { tuning, ..arena.plan.default_recipe(structure) }, &warm, sweeps(10))
}

fn double_terms(arena: &mut Arena<'_, '_>, best: Penalized) -> Step<CpSearch> {
    let Model::Cp(model) = best.trial.model() else { return Ok(CpSearch::Finished) };
    let (rank, living) = (model.rank(), living_terms(model, best.trial.error, arena.split.whole)?.rank());
    // Terms that the ridge has removed show that there are enough.
    if rank >= MAX_TERMS || 10 * living <= 9 * rank {
        return sibling(arena, best, 1);
    }
    let recipe = Recipe { structure: Structure::Cp((2 * rank).min(MAX_TERMS)), ..best.recipe.clone() };
    let larger = Penalized::attempt(arena, recipe, best.trial.fits(), sweeps(10))?;
    let gain = 1.0 - larger.trial.damped_error / best.trial.damped_error;
    Ok(if gain > WORTH_DOUBLING {
        CpSearch::Ridge(larger)
    } else {
        CpSearch::Siblings(if gain > 0.0 { larger } else { best }, 1)
    })
}

fn sibling(arena: &mut Arena<'_, '_>, best: Penalized, number: u64) -> Step<CpSearch> {
    let is_best_form = arena.record.best.as_ref().is_some_and(|entry| entry.setting.tuning.ridge.is_some());
    if !arena.plan.combines() || !is_best_form {
        return Ok(CpSearch::Finished);
    }
    let recipe = Recipe { seed: best.recipe.seed.wrapping_add(number), ..best.recipe.clone() };
    // A stronger ridge at first keeps the early sweeps from fitting the start's noise.
    let rough = arena.fit_recipe(penalties::with_ridge(&recipe, 3.0), &[], sweeps(6))?;
    let entry = arena.record.best.clone();
    let trial = arena.try_recipe(recipe, rough.fits(), sweeps(10))?;
    arena.record.siblings.push(trial);
    arena.record.best = entry;
    Ok(if number < SIBLINGS { CpSearch::Siblings(best, number + 1) } else { CpSearch::Finished })
}
