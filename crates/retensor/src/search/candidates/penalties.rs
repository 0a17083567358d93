//! Choosing the ridge and the smoothness of a CP or LL1 model.

use ndarray::{Axis, s};
use tensor_core::Model;

use super::low_rank::Pace;
use crate::Tuning;
use crate::data::Fit;
use crate::recipe::Recipe;
use crate::search::halving::{Arena, Step, Trial};
use crate::session::Effort;

/// A sweep costs the square of the number of terms, and beyond this many gains next to nothing.
pub(super) const MAX_TERMS: usize = 160;
/// A move must gain this share of the error to be taken.
const MARGIN: f64 = 0.004;
/// Each trial adds sweeps, which alone gain a little. So that these gains do not carry a
/// penalty to an extreme, a weaker ridge or a stronger smoothness must gain more.
const FURTHER_MARGIN: f64 = 0.015;
/// The error is flat near the best penalty, so coarse steps find it.
pub(super) const SMOOTHNESS_LEVELS: [f64; 4] = [3.0, 15.0, 75.0, 375.0];
/// The roughness of a factor with no order is 2. Near that, smoothing has nothing to keep.
const WHITE: f64 = 1.8;
const RIDGE_STEP: f64 = 0.6;
const MAX_RIDGE_MOVES: usize = 12;

pub(super) const fn sweeps(iterations: usize) -> Pace {
    Pace::Plain(Effort { iterations, min_improvement: 1e-3 })
}

/// A trial under a penalty, with its recipe.
pub(super) struct Penalized {
    pub(super) recipe: Recipe,
    pub(super) trial: Trial,
}

impl Penalized {
    pub(super) fn attempt(arena: &mut Arena<'_, '_>, recipe: Recipe, warm: &[Fit], pace: Pace) -> Step<Self> {
        Ok(Self { trial: arena.try_recipe(recipe.clone(), warm, pace)?, recipe })
    }

    /// Takes the recipe if a few sweeps under it gain the `margin`.
    fn moves_to(&mut self, arena: &mut Arena<'_, '_>, recipe: Recipe, margin: f64) -> Step<bool> {
        let next = Self::attempt(arena, recipe, self.trial.fits(), sweeps(4))?;
        let gains = next.trial.damped_error < (1.0 - margin) * self.trial.damped_error;
        if gains {
            *self = next;
        }
        Ok(gains)
    }
}

/// About half of a plain model's error is noise, which is what a ridge is set for.
pub(super) fn first_ridge(plain: &Trial) -> f64 {
    0.5 * plain.error
}

pub(super) fn with_ridge(recipe: &Recipe, factor: f64) -> Recipe {
    let ridge = recipe.tuning.ridge.map(|ridge| ridge * factor);
    Recipe { tuning: Tuning { ridge, ..recipe.tuning.clone() }, ..recipe.clone() }
}

/// Tunes the penalties of the contender's entry at its own rank, unless it is exact.
pub(super) fn tune_entry(arena: &mut Arena<'_, '_>) -> Step<()> {
    let Some(plain) = arena.record.best.clone().filter(|best| !arena.is_exact(best)) else { return Ok(()) };
    let Some(recipe) = plain.setting.recipe.clone() else { return Ok(()) };
    let tuning = Tuning { ridge: Some(first_ridge(&plain)), ..Tuning::default() };
    let first = Penalized::attempt(arena, Recipe { tuning, ..recipe }, plain.fits(), sweeps(10))?;
    let ridged = tune_ridge(arena, first)?;
    let unsmoothed = ridged.trial.damped_error;
    let smoothed = tune_smoothness(arena, ridged)?;
    if smoothed.trial.damped_error < unsmoothed {
        tune_ridge(arena, smoothed)?;
    }
    Ok(())
}

/// Lowers the ridge while that helps, or else raises it while that does.
pub(super) fn tune_ridge(arena: &mut Arena<'_, '_>, mut best: Penalized) -> Step<Penalized> {
    for (factor, margin) in [(RIDGE_STEP, FURTHER_MARGIN), (1.0 / RIDGE_STEP, MARGIN)] {
        let mut moves = 0;
        while moves < MAX_RIDGE_MOVES && best.moves_to(arena, with_ridge(&best.recipe, factor), margin)? {
            moves += 1;
        }
        if moves > 0 {
            break;
        }
    }
    Ok(best)
}

/// Raises each mode's smoothness in turn, while that helps.
pub(super) fn tune_smoothness(arena: &mut Arena<'_, '_>, mut best: Penalized) -> Step<Penalized> {
    let order = arena.shape().len();
    let mut rising: Vec<usize> = (0..order).filter(|&mode| arena.shape()[mode] > 2).collect();
    while !rising.is_empty() && !arena.is_exact(&best.trial) {
        for mode in std::mem::take(&mut rising) {
            let Some(recipe) = smoother(&best, mode, order) else { continue };
            let margin =
                if recipe.tuning.smoothness[mode] > SMOOTHNESS_LEVELS[0] { FURTHER_MARGIN } else { MARGIN };
            if best.moves_to(arena, recipe, margin)? {
                rising.push(mode);
            }
        }
    }
    Ok(best)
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

/// The recipe at the next level of smoothness in one mode. The ridge is lowered to keep
/// the penalty about as strong, so that only its shape is put to the test.
fn smoother(from: &Penalized, mode: usize, order: usize) -> Option<Recipe> {
    let mut smoothness = from.recipe.tuning.smoothness.clone();
    smoothness.resize(order, 0.0);
    let (old, rough) = (smoothness[mode], roughness(from.trial.model(), mode));
    smoothness[mode] = SMOOTHNESS_LEVELS.into_iter().find(|&level| level > old && rough < WHITE)?;
    let growth = (1.0 + smoothness[mode] * rough) / (1.0 + old * rough);
    let mut recipe = with_ridge(&from.recipe, growth.powf(-0.5 / (order - 1) as f64));
    recipe.tuning.smoothness = smoothness;
    Some(recipe)
}
