//! Choosing a multilinear rank.

use btd_solvers::Als;
use solver_core::Driver;
use tensor_core::linalg::matmul;
use tensor_core::{Cp, Model, Result, Tucker};

use super::{Pace, Search, Step, Trial};
use crate::data::Fit;
use crate::recipe::{Structure, feasible_tucker_ranks};
use crate::session::Effort;

const FIRST_CEILING: usize = 4;
const BLOCK: Effort = Effort { iterations: 25, min_improvement: 1e-4 };
const SETTLE: Effort = Effort { iterations: 200, min_improvement: 1e-3 };

/// The model without the padding of a staged run, or components at the level of `noise`.
fn trimmed(fit: &Fit, noise: f64) -> Result<Fit> {
    Ok(Fit { model: Tucker::try_from(fit.model.clone())?.trimmed(noise)?.into(), ..fit.clone() })
}

impl Search<'_, '_> {
    /// Lets the solver raise the rank by itself, under a ceiling that doubles whenever it is reached.
    /// Where other models compete, it is dropped as soon as its progress is slow.
    pub(super) fn grow_tucker(&mut self) -> Step<Trial> {
        let (shape, least_gain) = (self.whole.shape(), if self.plan.kinds.len() > 1 { 0.15 } else { 0.003 });
        let ceiling_of = |side: usize| feasible_tucker_ranks(vec![side; shape.len()], shape);
        let (mut side, mut warm) = (FIRST_CEILING, self.resumed("tucker"));
        side = warm.iter().flat_map(|fit| fit.model.ranks()).fold(side, usize::max);
        let mut best: Option<Trial> = None;
        let best = loop {
            let ceiling = ceiling_of(side);
            let trial = self.attempt_from(
                self.plan.default_recipe(Structure::Tucker(ceiling.clone())),
                &warm,
                Pace::Watched(BLOCK),
            )?;
            let trial = self.at_used_rank(trial)?;
            let Structure::Tucker(used) = &trial.recipe.structure else { break trial };
            let gain = 1.0 - trial.error / best.as_ref().map_or(f64::INFINITY, |best| best.error);
            let room = ceiling_of(2 * side);
            let is_capped =
                (0..shape.len()).any(|mode| used[mode] == ceiling[mode] && room[mode] > ceiling[mode]);
            let can_grow = is_capped
                && gain > if self.can_afford(used) { 0.003 } else { 0.25 }
                && self.fits_the_data(&Structure::Tucker(used.clone()));
            if self.is_exact(&trial) || !(can_grow || (gain > least_gain && !is_capped)) {
                break best.filter(|best| best.error < trial.error).unwrap_or(trial);
            }
            side *= if is_capped { 2 } else { 1 };
            warm = trial.fits.clone();
            best = Some(trial);
        };
        if self.is_exact(&best) || !self.is_small() { Ok(best) } else { self.refine_tucker(&best) }
    }

    /// Where other models compete, a core that is large beside the data is doubled again only while it gains much.
    fn can_afford(&self, ranks: &[usize]) -> bool {
        self.plan.kinds.len() == 1 || 8 * ranks.iter().product::<usize>() < self.whole.count()
    }

    /// Relabels a trial with the ranks that its models came to use.
    fn at_used_rank(&mut self, mut trial: Trial) -> Result<Trial> {
        let noise = if self.is_exact(&trial) { 10.0 * trial.error } else { 0.0 };
        trial.fits = trial.fits.iter().map(|fit| trimmed(fit, noise.max(1e-14))).collect::<Result<_>>()?;
        trial
            .fits
            .iter()
            .map(|fit| fit.model.ranks())
            .min_by_key(|ranks| ranks.iter().product::<usize>())
            .into_iter()
            .for_each(|ranks| {
                trial.recipe.structure = Structure::Tucker(feasible_tucker_ranks(ranks, self.whole.shape()));
            });
        self.session
            .candidates
            .last_mut()
            .into_iter()
            .for_each(|candidate| candidate.description = trial.recipe.to_string());
        if self.best.as_ref().is_some_and(|best| best.error == trial.error) {
            self.crown(trial.clone());
        }
        Ok(trial)
    }

    /// On little data, an error that each fold has stopped on flatters. So ranks are compared as
    /// they are, moving one step at a time while that helps.
    fn refine_tucker(&mut self, from: &Trial) -> Step<Trial> {
        let (shape, rival) = (
            self.whole.shape(),
            self.best.take().filter(|best| !matches!(best.recipe.structure, Structure::Tucker(_))),
        );
        self.best = rival.or_else(|| Some(from.clone()));
        let mut best = self.attempt(from.recipe.clone(), Some(from), Pace::Plain(SETTLE))?;
        let (mut tried, mut current) = (vec![best.recipe.structure.clone()], best.clone());
        'walk: while let Structure::Tucker(ranks) = current.recipe.structure.clone() {
            for (step, mode) in
                [-1, 1].into_iter().flat_map(|step| (0..=shape.len()).map(move |mode| (step, mode)))
            {
                let shifted = ranks.iter().enumerate().map(|(other, rank)| {
                    rank.saturating_add_signed(if mode == other || mode == shape.len() { step } else { 0 })
                });
                let structure = Structure::Tucker(feasible_tucker_ranks(shifted.collect(), shape));
                if tried.contains(&structure) || !self.fits_the_data(&structure) {
                    continue;
                }
                tried.push(structure.clone());
                let trial =
                    self.attempt(self.plan.default_recipe(structure), Some(&current), Pace::Plain(SETTLE))?;
                // A lower rank that is nearly as good may lead on to one that is better.
                if trial.error < if step < 0 { 1.01 } else { 0.998 } * best.error {
                    current = trial;
                    if current.error < best.error {
                        best = current.clone();
                    }
                    continue 'walk;
                }
            }
            break;
        }
        // The stopped trial stays only if it is clearly better, as it is on data that overfits at any rank.
        if best.error < 1.03 * from.error {
            if self
                .best
                .as_ref()
                .is_some_and(|leader| matches!(leader.recipe.structure, Structure::Tucker(_)))
            {
                self.crown(best.clone());
            }
            return Ok(best);
        }
        Ok(from.clone())
    }

    /// If an exact Tucker model's core is a sum of few rank-one terms, the CP model is the simpler account.
    pub(super) fn simplify_to_cp(&mut self, exact: &Trial) -> Step<()> {
        let (shape, Model::Tucker(tucker)) = (self.whole.shape(), &exact.fits[0].model) else {
            return Ok(());
        };
        let least = tucker.ranks().iter().copied().max().unwrap_or(1);
        for rank in (least..least + 8).take_while(|&rank| {
            Structure::Cp(rank).degrees_of_freedom(shape) < exact.recipe.structure.degrees_of_freedom(shape)
        }) {
            let driver = Driver::new().tolerance(exact.error).min_improvement(0.01).max_iterations(100);
            let solution = driver.solve(&Als::cp(rank).seed(exact.recipe.seed), tucker.core())?;
            if solution.residual() <= 10.0 * exact.error.max(1e-12) {
                let (weights, small) = solution.model.into_parts();
                let model = Cp::new(
                    weights,
                    tucker
                        .factors()
                        .iter()
                        .zip(&small)
                        .map(|(basis, small)| matmul(basis, small))
                        .collect::<Result<_>>()?,
                )?;
                let fits = vec![Fit { model: model.normalized().into(), ..exact.fits[0].clone() }];
                self.crown(Trial {
                    recipe: self.plan.default_recipe(Structure::Cp(rank)),
                    fits,
                    ..exact.clone()
                });
                break;
            }
        }
        Ok(())
    }
}
