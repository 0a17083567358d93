//! Choosing the kind of each mode.

use kriging::Mode;
use ndarray::{Array1, ArrayViewD, Axis};
use tensor_core::{Factored, Result};

use super::part::{self, Part};
use super::{best_weight, run_pass, tiles};
use crate::ModelKind;
use crate::search::combine::dense::to_field;
use crate::search::halving::{Arena, Halt, Step, Trial};

/// Another kind must gain this share of the squared error, or chance would choose among equals.
const MARGIN: f64 = 0.004;
/// A learned basis on a mode longer than this costs several times what short ordered tiles do, and must gain more.
const LONG: usize = 128;
const COSTLY_MARGIN: f64 = 0.1;
/// The kinds that came second add to the best only if their squared error is within this factor.
const CLOSE: f64 = 1.05;
/// Unless it was asked for, kriging goes on only if a first pass gains this share of the squared error.
const PROMISING: f64 = 0.005;
/// A mode is searched for a period if it could hold this many cycles, of at most this length.
const MIN_CYCLES: usize = 5;
const MAX_PERIOD: usize = 400;
/// At a period, entries differ by less than this share of what they do at the worst shorter lag.
const SEASONAL: f64 = 0.7;
/// Entries of the fibres that are searched for a period.
const SAMPLE: usize = 1 << 16;

pub(super) struct Choice {
    pub(super) best: Vec<Mode>,
    pub(super) runner_up: Option<Vec<Mode>>,
}

pub(super) fn first_guess(ordered: &[usize], order: usize) -> Vec<Mode> {
    (0..order).map(|mode| if ordered.contains(&mode) { Mode::Ordered } else { Mode::Learned }).collect()
}

/// The same with waves along the ordered modes, if there are two or more, whose diagonals waves can tell apart.
pub(super) fn in_waves(modes: &[Mode]) -> Option<Vec<Mode>> {
    let waves: Vec<Mode> =
        modes.iter().map(|&mode| if mode == Mode::Ordered { Mode::Waves } else { mode }).collect();
    (waves.iter().filter(|&&mode| mode == Mode::Waves).count() > 1).then_some(waves)
}

/// Changes one mode at a time from the variogram's guess, and keeps each change that gains. None if kriging gains nothing.
pub(super) fn choose(arena: &mut Arena<'_, '_>, start: &Trial) -> Step<Option<Choice>> {
    let (shape, is_asked) = (arena.split.whole.shape(), arena.plan.kinds == [ModelKind::Kriging]);
    let ordered = arena.split.variogram()?.ordered_modes();
    let (mut best, parts) = (first_guess(&ordered, shape.len()), part::cut(arena.split, start, &ordered)?);
    if parts.is_empty() {
        return Ok(Some(Choice { best, runner_up: None }));
    }
    let before = errors(&parts, |part| Ok(part.errors(&part.start)?))?;
    let mut score = |modes: &[Mode]| -> Step<f64> {
        let after = errors(&parts, |part| {
            let fit = run_pass(
                arena.session,
                &tiles::probe(modes, part.training.shape()),
                &part.training,
                &part.start,
            )?;
            if arena.session.interrupted.is_some() { Err(Halt(None)) } else { Ok(part.errors(&fit)?) }
        })?;
        let squares = best_weight(&before, &after, arena.split.whole.peers())?.1;
        Ok(squares)
    };
    let mut least = score(&best)?;
    let mut second: Option<(f64, Vec<Mode>)> = None;
    for (mode, kind) in alternatives(&ordered, shape, &parts[0])? {
        let mut modes = best.clone();
        modes[mode] = kind;
        // Joining needs both modes to have stayed ordered.
        if kind == Mode::Joined && best[mode..=mode + 1] != [Mode::Ordered; 2]
            || mode > 0 && best[mode - 1] == Mode::Joined
        {
            continue;
        }
        let mut loser = (score(&modes)?, modes);
        let margin = if kind == Mode::Learned && shape[mode] > LONG { COSTLY_MARGIN } else { MARGIN };
        if loser.0 < (1.0 - margin) * least {
            loser = (std::mem::replace(&mut least, loser.0), std::mem::replace(&mut best, loser.1));
        }
        if margin == MARGIN {
            second = second.filter(|second| second.0 < loser.0).or(Some(loser));
        }
    }
    let is_promising = least < (1.0 - PROMISING) * arena.split.whole.sum_of_squares(&before)?;
    Ok((is_asked || is_promising).then(|| Choice {
        best,
        runner_up: second.filter(|second| second.0 < CLOSE * least).map(|second| second.1),
    }))
}

fn errors(parts: &[Part], of_part: impl FnMut(&Part) -> Step<Array1<f64>>) -> Step<Array1<f64>> {
    Ok(parts.iter().map(of_part).collect::<Step<Vec<_>>>()?.into_iter().flatten().collect())
}

/// The other kinds that each mode could be. A mode with no order is never tried as an ordered one.
fn alternatives(ordered: &[usize], shape: &[usize], part: &Part) -> Result<Vec<(usize, Mode)>> {
    let unordered = (0..shape.len()).filter(|mode| !ordered.contains(mode) && shape[*mode] > 1);
    let mut changes: Vec<(usize, Mode)> = unordered.map(|mode| (mode, Mode::Exchangeable)).collect();
    let entries: usize = shape.iter().product();
    // A basis cannot be learned from fewer fibres than it has vectors.
    let learnable = |&&mode: &&usize| shape[mode] <= tiles::MAX_LEARNED && shape[mode].pow(2) <= entries;
    changes.extend(ordered.iter().rev().filter(learnable).map(|&mode| (mode, Mode::Learned)));
    let field = to_field(&part.start.model)?;
    let sides = field.shape();
    // Cutting the inner mode breaks the sequence that joining would restore.
    let joinable = |&&mode: &&usize| {
        ordered.contains(&(mode + 1)) && sides[mode + 1] == shape[mode + 1] && shape[mode + 1] <= MAX_PERIOD
    };
    changes.extend(ordered.iter().filter(joinable).map(|&mode| (mode, Mode::Joined)));
    if let Some(&mode) = ordered.iter().max_by_key(|&&mode| shape[mode]) {
        let periods = periods(&ArrayViewD::from_shape(sides, field.values())?, mode);
        changes.extend(periods.into_iter().map(|period| (mode, Mode::Seasonal(period))));
    }
    Ok(changes)
}

/// The lags of the first and of the deepest clear dip in the variogram along `mode`, such as a day and a week.
fn periods(fill: &ArrayViewD<'_, f32>, mode: usize) -> Vec<usize> {
    let size = fill.shape()[mode];
    let fibres = fill.lanes(Axis(mode)).into_iter().step_by(fill.len().div_ceil(SAMPLE));
    let fibres: Vec<Vec<f32>> = fibres.map(|fibre| fibre.iter().take(SAMPLE).copied().collect()).collect();
    let semivariance = |lag: usize| {
        let squares =
            |fibre: &Vec<f32>| fibre.iter().zip(&fibre[lag..]).map(|(a, b)| (a - b) * (a - b)).sum::<f32>();
        f64::from(fibres.iter().map(squares).sum::<f32>()) / (size.min(SAMPLE) - lag) as f64
    };
    let curve: Vec<f64> =
        (0..=(size / MIN_CYCLES + 1).min(MAX_PERIOD).min(size - 1)).map(semivariance).collect();
    let is_dip = |&lag: &usize| {
        let peak = curve[..lag].iter().copied().fold(0.0, f64::max);
        curve[lag] < curve[lag - 1] && curve[lag] <= curve[lag + 1] && curve[lag] < SEASONAL * peak
    };
    let dips: Vec<usize> = (2..curve.len().saturating_sub(1)).filter(is_dip).collect();
    let deepest = dips.iter().copied().min_by(|&a, &b| curve[a].total_cmp(&curve[b]));
    let mut periods: Vec<usize> = dips.first().copied().into_iter().chain(deepest).collect();
    periods.dedup();
    periods
}
