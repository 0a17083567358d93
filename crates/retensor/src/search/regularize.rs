//! Choosing the ridge and the smoothness of a CP or LL1 model.
//!
//! Real tensors are only roughly of low rank. Many terms under a well-chosen penalty predict them
//! much better than few terms without one.

use ndarray::{Axis, s};
use tensor_core::{Cp, Model, Result};

use super::{Pace, Search, Step, Trial};
use crate::Tuning;
use crate::recipe::{Recipe, Structure};
use crate::session::Effort;

const fn sweeps(iterations: usize) -> Pace {
    Pace::Plain(Effort { iterations, min_improvement: 1e-3 })
}

/// The number of terms starts here at most, and doubles while they are all used.
const FIRST_RANK: usize = 48;
/// A move must gain this share of the error to be taken.
const MARGIN: f64 = 0.004;
/// Each trial adds sweeps, which alone gain a little. So that these gains do not carry a
/// penalty to an extreme, a weaker ridge or a stronger smoothness must gain more.
const FURTHER_MARGIN: f64 = 0.015;
const SMOOTHNESS_LEVELS: [f64; 4] = [3.0, 15.0, 75.0, 375.0];
const MAX_RIDGE_MOVES: usize = 12;
/// A term below this share of the model's error is one that the ridge has removed.
const REMOVED: f64 = 1e-3;

fn with_ridge(recipe: &Recipe, factor: f64) -> Recipe {
    Recipe {
        tuning: Tuning { ridge: recipe.tuning.ridge.map(|ridge| ridge * factor), ..recipe.tuning.clone() },
        ..recipe.clone()
    }
}

/// The model without the terms that the ridge has removed. `noise` is the norm of its error.
pub(super) fn living_terms(model: &Cp, noise: f64) -> Result<Cp> {
    let living = model.weights().iter().filter(|&&weight| weight > REMOVED * noise).count().max(1);
    Cp::new(
        model.weights().slice(s![..living]).to_owned(),
        model.factors().iter().map(|factor| factor.slice(s![.., ..living]).to_owned()).collect(),
    )
}

/// How much rough rows of a factor would cost at a smoothness of 1, relative to its ridge.
fn roughness(model: &Model, mode: usize) -> f64 {
    let Model::Cp(model) = model else { return 0.0 };
    let (factor, costs) = (&model.factors()[mode], model.weights().powf(2.0 / model.factors().len() as f64));
    let ratio =
        (&factor.slice(s![1.., ..]) - &factor.slice(s![..-1, ..])).pow2().sum_axis(Axis(0)).dot(&costs)
            / costs.sum();
    if ratio.is_finite() { ratio } else { 0.0 }
}

impl Search<'_, '_> {
    /// The norm of the whole tensor's error, for a model with this relative error.
    pub(super) fn error_norm(&self, error: f64) -> f64 {
        error
            * self.whole.norm()
            * (self.whole.shape().iter().map(|&size| size as f64).product::<f64>()
                / self.whole.count() as f64)
                .sqrt()
    }

    /// Tunes the penalties of a trial at its own rank.
    pub(super) fn tune(&mut self, from: &Trial) -> Step<Trial> {
        let tuning = Tuning { ridge: Some(0.5 * from.error), ..Tuning::default() };
        let first = self.attempt(Recipe { tuning, ..from.recipe.clone() }, Some(from), sweeps(10))?;
        self.tune_penalties(first)
    }

    /// Tunes a CP model with more terms than `rank`, the best without a penalty.
    pub(super) fn tune_with_many_terms(&mut self, error: f64, rank: usize) -> Step<Trial> {
        let (top, centred) = (self.limits.affordable_rank, !self.plan.options.non_negative);
        let scale = if centred { self.limits.spread } else { 1.0 };
        let tuning = Tuning { ridge: Some(0.5 * error / scale), centred, ..Tuning::default() };
        let mut rank = (3 * rank + 8).min(FIRST_RANK).min(top);
        let mut recipe = Recipe { tuning, ..self.plan.default_recipe(Structure::Cp(rank)) };
        let mut warm = Vec::new();
        if self.plan.options.tuning.ridge.is_some() {
            warm = self.resumed("cp");
            recipe.tuning = Tuning { provisional: false, ..self.plan.options.tuning.clone() };
        }
        // The number of terms comes first: a model with too few would ask for no penalty at all.
        let mut best = self.attempt_from(recipe, &warm, sweeps(12))?;
        while rank < top && self.uses_most_terms(&best, rank)? {
            rank = if 3 * rank > top { top } else { 2 * rank };
            let ridge = best.recipe.tuning.ridge.map(|ridge| ridge.min(0.5 * best.damped_error / scale));
            let recipe = Recipe {
                structure: Structure::Cp(rank),
                tuning: Tuning { ridge, ..best.recipe.tuning.clone() },
                ..best.recipe.clone()
            };
            let larger = self.attempt(recipe, Some(&best), sweeps(12))?;
            let gain = 1.0 - larger.damped_error / best.damped_error;
            // Under its first penalty a larger model may not show its worth, so it is kept unless it is clearly worse.
            if gain > -0.05 {
                best = larger;
            }
            if gain < 0.05 {
                break;
            }
        }
        self.tune_penalties(best)
    }

    fn uses_most_terms(&self, trial: &Trial, rank: usize) -> Result<bool> {
        Ok(10 * living_terms(&trial.fits[0].model.clone().try_into()?, self.error_norm(trial.error))?.rank()
            > 9 * rank)
    }

    fn tune_penalties(&mut self, first: Trial) -> Step<Trial> {
        let shape = self.whole.shape();
        let mut best = self.tune_ridge(first)?;
        let mut rising: Vec<usize> = (0..shape.len()).filter(|&mode| shape[mode] > 2).collect();
        let unsmoothed = best.damped_error;
        while !rising.is_empty() && !self.is_exact(&best) {
            for mode in std::mem::take(&mut rising) {
                let Some(recipe) = smoother(&best, mode, shape.len()) else { continue };
                let margin = if recipe.tuning.smoothness[mode] > SMOOTHNESS_LEVELS[0] {
                    FURTHER_MARGIN
                } else {
                    MARGIN
                };
                let trial = self.attempt(recipe, Some(&best), sweeps(4))?;
                if trial.damped_error < (1.0 - margin) * best.damped_error {
                    best = trial;
                    rising.push(mode);
                }
            }
        }
        if best.damped_error < unsmoothed { self.tune_ridge(best) } else { Ok(best) }
    }

    /// Lowers the ridge while that helps, or else raises it while that does.
    fn tune_ridge(&mut self, mut best: Trial) -> Step<Trial> {
        for (factor, margin) in [(0.6, FURTHER_MARGIN), (1.0 / 0.6, MARGIN)] {
            let before = best.damped_error;
            for _ in 0..MAX_RIDGE_MOVES {
                let trial = self.attempt(with_ridge(&best.recipe, factor), Some(&best), sweeps(4))?;
                if trial.damped_error >= (1.0 - margin) * best.damped_error {
                    break;
                }
                best = trial;
            }
            if best.damped_error < before {
                break;
            }
        }
        Ok(best)
    }

    /// The same recipe from other seeds. Their errors differ, so an average of them gains.
    pub(super) fn siblings(&mut self, of: &Trial) -> Step<Vec<Trial>> {
        let Structure::Cp(rank) = of.recipe.structure else { return Ok(Vec::new()) };
        let count = (2 * self.limits.affordable_rank.pow(2) / rank.pow(2)).clamp(2, 4);
        let mut sibling = |index: u64| {
            let recipe = Recipe { seed: of.recipe.seed.wrapping_add(index), ..of.recipe.clone() };
            // A stronger ridge at first keeps the early sweeps from fitting the start's noise.
            let rough = self.attempt(with_ridge(&recipe, 3.0), None, sweeps(6))?;
            self.session.candidates.pop();
            self.attempt(recipe, Some(&rough), sweeps(10))
        };
        (1..=count as u64).map(&mut sibling).collect()
    }
}

/// The trial's recipe at the next level of smoothness in one mode. The ridge is lowered to keep
/// the penalty about as strong, so that only its shape is put to the test.
fn smoother(trial: &Trial, mode: usize, order: usize) -> Option<Recipe> {
    let mut smoothness = trial.recipe.tuning.smoothness.clone();
    smoothness.resize(order, 0.0);
    let (old, rough) = (smoothness[mode], roughness(&trial.fits[0].model, mode));
    smoothness[mode] = SMOOTHNESS_LEVELS.into_iter().find(|&level| level > old)?;
    let growth = (1.0 + smoothness[mode] * rough) / (1.0 + old * rough);
    let mut recipe = with_ridge(&trial.recipe, growth.powf(-0.5 / (order - 1) as f64));
    recipe.tuning.smoothness = smoothness;
    Some(recipe)
}
