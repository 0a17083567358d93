//! The simplest form of a tensor that one family has fitted exactly, or nearly so.

use btd_solvers::Als;
use solver_core::Driver;
use tensor_core::linalg::{matmul, qr};
use tensor_core::{Cp, Factored, Model, Result, Truncate, Tucker, TuckerRank};

use super::low_rank::TRIAL_PACE;
use super::pruning::pruned;
use super::rank_search::is_nearly_exact;
use super::{Contender, Next};
use crate::ModelKind;
use crate::data::Fit;
use crate::recipe::{Structure, feasible_tucker_ranks};
use crate::search::halving::{Arena, Step, Trial};

/// A CP rank is looked for up to this far above the largest multilinear rank.
const EXTRA_TERMS: usize = 8;
/// A CP model this near the core has the right rank, and sweeps over the data finish it.
const POLISHABLE: f64 = 1e-7;
/// With more measurements than this for each unknown, no component stays unseen.
const SCARCE: usize = 4;
/// Entries of the largest core that is formed from a CP model.
const MAX_CORE: usize = 1 << 22;

/// A CP model of a Tucker model's core, as one of the whole tensor.
fn lifted(tucker: &Tucker, of_core: Cp) -> Result<Model> {
    let (weights, small) = of_core.into_parts();
    let factors = tucker.factors().iter().zip(&small).map(|(basis, small)| matmul(basis, small));
    Ok(Cp::new(weights, factors.collect::<Result<_>>()?)?.normalized().into())
}

/// Enters another form of an exact trial's tensor. Every fold has that same tensor, so the first one's serves for all.
fn restate(arena: &mut Arena<'_, '_>, exact: &Trial, model: Model) -> Step<()> {
    let setting = arena.setting(&arena.plan.default_recipe(Structure::of(&model)?));
    let fit = Fit { model, ..exact.fits()[0].clone() };
    let restated = arena.fit_folds(setting, |_, _| Ok(fit.clone()))?;
    match (arena.is_exact(&restated), &restated.setting.recipe) {
        (false, Some(recipe)) => arena.try_recipe(recipe.clone(), restated.fits(), TRIAL_PACE).map(drop),
        _ => Ok(arena.enter(&restated)?),
    }
}

/// If an exact Tucker model's core is a sum of few rank-one terms, the CP model is the simpler account.
/// It is of use with fewer terms than `known`.
pub(super) fn to_cp(arena: &mut Arena<'_, '_>, exact: &Trial, tucker: &Tucker, known: usize) -> Step<()> {
    if !arena.plan.kinds.contains(&ModelKind::Cp) {
        return Ok(());
    }
    let size = |structure: Structure| structure.degrees_of_freedom(arena.split.whole.shape());
    let (least, own) =
        (tucker.ranks().iter().copied().max().unwrap_or(1), size(Structure::Tucker(tucker.ranks().to_vec())));
    let driver = Driver::new().tolerance(exact.error).min_improvement(0.01).max_iterations(100);
    for rank in (least..known.min(least + EXTRA_TERMS)).take_while(|&rank| size(Structure::Cp(rank)) < own) {
        let solution = driver.solve(&Als::cp(rank).seed(arena.plan.options.seed), tucker.core())?;
        if solution.residual() <= (10.0 * exact.error).max(POLISHABLE) {
            return restate(arena, exact, lifted(tucker, solution.model)?);
        }
    }
    Ok(())
}

/// With few measurements, a spare component can lie where none of them sees it. The fit is then exact, and wrong.
pub(super) fn shed_components(arena: &mut Arena<'_, '_>) -> Step<()> {
    let (shape, count, mut tried) = (arena.split.whole.shape(), arena.split.whole.count(), Vec::new());
    while let Some(best) = arena.record.best.clone() {
        let lower =
            match best.structure().filter(|structure| count < SCARCE * structure.degrees_of_freedom(shape)) {
                Some(&Structure::Cp(rank @ 2..)) => Structure::Cp(rank - 1),
                Some(Structure::Tucker(ranks)) => Structure::Tucker(feasible_tucker_ranks(
                    ranks.iter().map(|rank| rank - 1).collect(),
                    shape,
                )),
                _ => break,
            };
        if tried.contains(&lower) {
            break;
        }
        tried.push(lower.clone());
        arena.try_recipe(arena.plan.default_recipe(lower), best.fits(), TRIAL_PACE)?;
    }
    Ok(())
}

/// If an exact CP model's factors have few independent columns, the Tucker model is the simpler account.
pub(super) fn from_cp(arena: &mut Arena<'_, '_>, exact: &Trial) -> Step<()> {
    let Model::Cp(cp) = exact.model() else { return Ok(()) };
    let (bases, small) =
        cp.factors().iter().map(|factor| qr(factor)).collect::<Result<(Vec<_>, Vec<_>)>>()?;
    if small.iter().map(|small| small.nrows()).fold(1, usize::saturating_mul) > MAX_CORE {
        return Ok(());
    }
    let tucker = Tucker::new(Cp::new(cp.weights().clone(), small)?.to_dense()?, bases)?
        .trimmed((10.0 * exact.error).max(1e-14))?;
    let size = |structure: Structure| structure.degrees_of_freedom(arena.split.whole.shape());
    if arena.plan.kinds.contains(&ModelKind::Tucker)
        && size(Structure::Tucker(tucker.ranks().to_vec())) <= size(Structure::Cp(cp.rank()))
    {
        restate(arena, exact, tucker.clone().into())?;
    }
    to_cp(arena, exact, &tucker, cp.rank())
}

/// A Tucker fit that has found the subspaces may lack the data to settle its core, of which a CP model needs far less.
/// Returns whether that model is exact.
pub(super) fn cp_from_cores(arena: &mut Arena<'_, '_>, tucker: &Trial) -> Step<bool> {
    let rank = tucker.model().ranks().into_iter().max().unwrap_or(1);
    if !arena.plan.kinds.contains(&ModelKind::Cp)
        || arena.shape().len() < 3
        || !arena.is_worth_trying(&Structure::Cp(rank))
    {
        return Ok(false);
    }
    let (driver, mut starts) = (Driver::new().min_improvement(0.01).max_iterations(100), Vec::new());
    for fit in tucker.fits() {
        let model = Tucker::try_from(fit.model.clone())?;
        let solution = driver.solve(&Als::cp(rank).seed(arena.plan.options.seed), model.core())?;
        if solution.residual() > 2.0 * tucker.error {
            return Ok(false);
        }
        starts.push(Fit { model: lifted(&model, solution.model)?, ..fit.clone() });
    }
    let trial = arena.try_recipe(arena.plan.default_recipe(Structure::Cp(rank)), &starts, TRIAL_PACE)?;
    if is_nearly_exact(arena, &trial) {
        from_cp(arena, &trial)?;
    } else if let Some((lower, fit)) = pruned(arena.split, &trial)? {
        arena.try_recipe(arena.plan.default_recipe(Structure::Cp(lower)), &[fit], TRIAL_PACE)?;
    }
    Ok(arena.is_solved())
}

/// A model that is exact on standardized channels, and its ranks there. The channels' offsets add or hide one term.
pub(crate) struct Unprepared(pub(crate) Model, pub(crate) Vec<usize>);

impl Contender for Unprepared {
    fn advance(&mut self, arena: &mut Arena<'_, '_>) -> Step<Next> {
        let shape = arena.split.whole.shape();
        let room = feasible_tucker_ranks(
            self.1.iter().cycle().take(shape.len()).map(|rank| rank + 1).collect(),
            shape,
        );
        let tucker = TuckerRank::new(&room).truncate(&self.0.to_dense()?, None)?.trimmed(POLISHABLE)?;
        let recipe = arena
            .plan
            .default_recipe(Structure::Tucker(feasible_tucker_ranks(tucker.ranks().to_vec(), shape)));
        let trial = arena.try_recipe(
            recipe,
            &vec![Fit::direct(tucker.into()); arena.split.folds.len()],
            TRIAL_PACE,
        )?;
        if let (true, Model::Tucker(tucker)) = (arena.is_exact(&trial), trial.model()) {
            to_cp(arena, &trial, tucker, usize::MAX)?;
        }
        Ok(Next::Done)
    }
}
