//! Kriging from the best fill so far: passes from large tiles to small ones, each weighed on the validation entries.

mod kinds;
mod part;
mod stages;
mod tiles;

use std::collections::VecDeque;
use std::rc::Rc;

use kriging::{Mode, Pass};
pub(crate) use stages::run_unvalidated;
use tensor_core::{Factored, Result};

use self::stages::{STRONG, Stage, best_weight, blend, entries, last_stages, run_pass, run_stages};
use self::tiles::{Planner, Size};
use super::{Contender, Next};
use crate::search::halving::{Arena, Setting, Step, Trial};
use crate::{ModelKind, SolverKind, Tuning};

/// A pass that gains less than this share of the error is dropped, since the refit would have to repeat it.
const WORTH_KEEPING: f64 = 0.003;
/// On a large tensor that takes seconds, and room for one more fill.
const WORTH_KEEPING_IF_LARGE: f64 = 0.01;
/// Smaller tiles are tried while the last size gained this share.
const WORTH_SHRINKING: f64 = 0.02;
/// A pass that gains this share has not settled, and is repeated if no smaller tiles help.
const WORTH_REPEATING: f64 = 0.02;
/// Other bases add about a tenth of what the best have gained, and are tried if that is this share.
const WORTH_VARYING: f64 = 0.1;
const MAX_REPEATS: usize = 3;

enum Phase {
    Choosing,
    /// The passes that are left, from large tiles to small ones.
    Shrinking(VecDeque<Pass>),
    /// Other bases at the best size. They err differently, so a share of them gains.
    Varying(VecDeque<Pass>),
    Repeating(usize),
}

pub(crate) struct Kriger {
    phase: Phase,
    /// The start, if the refit is to repeat every stage from it: a low-rank one has much to gain from the validation entries.
    origin: Option<Trial>,
    current: Trial,
    stages: Vec<Stage>,
    first_error: f64,
    last_gain: f64,
    /// The kinds of mode that came second.
    runner_up: Option<Vec<Mode>>,
    /// Whether the first pass is kept even if it gains nothing.
    is_owed_a_pass: bool,
}

impl Kriger {
    pub(crate) fn new(arena: &Arena<'_, '_>, start: Trial) -> Self {
        let is_local = start.setting.solver == SolverKind::Interpolation;
        let origin = Some(start.clone())
            .filter(|start| !is_local && Size::of(&start.model().shape(), 1) < Size::Large);
        Self {
            phase: Phase::Choosing,
            origin,
            first_error: start.error,
            current: start,
            stages: Vec::new(),
            last_gain: 0.0,
            runner_up: None,
            is_owed_a_pass: arena.plan.kinds == [ModelKind::Kriging],
        }
    }

    /// Kriges each slice of `mode` by itself, so that a clean channel takes no noise from the others.
    /// The other modes are of the kinds that `together` has found.
    pub(crate) fn one_by_one(
        arena: &Arena<'_, '_>,
        start: Trial,
        mode: usize,
        together: &Trial,
    ) -> Result<Self> {
        let guess = kinds::first_guess(&arena.split.variogram()?.ordered_modes(), arena.shape().len());
        let found = together.setting.tuning.passes.first().map(|(_, pass)| pass.modes().to_vec());
        let mut modes = found.filter(|modes| !modes.contains(&Mode::Joined)).unwrap_or(guess);
        modes[mode] = Mode::Exchangeable;
        let mut slice = arena.shape().to_vec();
        slice[mode] = 1;
        let planner = Planner { shape: &slice, ..Planner::new(arena.split.whole, arena.split.folds.len()) };
        Ok(Self {
            phase: Phase::Varying(planner.passes(&modes).into_iter().take(1).collect()),
            is_owed_a_pass: true,
            ..Self::new(arena, start)
        })
    }

    /// The kriged trial, or the start if no pass helped.
    pub(crate) fn finish(mut self, arena: &mut Arena<'_, '_>) -> Step<Trial> {
        while self.advance(arena)? == Next::More {}
        Ok(self.current)
    }

    /// Runs a pass on every fold, and moves toward its fill as far as helps. Returns the share of the error gained.
    fn try_pass(&mut self, arena: &mut Arena<'_, '_>, pass: Pass) -> Step<f64> {
        let (split, before) = (arena.split, &self.current);
        let alone = arena.fit_folds(self.setting((1.0, pass.clone())), |session, fold| {
            run_pass(session, &pass, entries(&*split.folds[fold].training)?, &before.fits()[fold])
        })?;
        let (weight, _) = best_weight(&before.errors, &alone.errors, split.whole.peers())?;
        let trial = arena.fit_folds(self.setting((weight, pass.clone())), |_, fold| {
            blend(&before.fits()[fold], weight, alone.fits()[fold].clone())
        })?;
        let gain = 1.0 - trial.error / before.error;
        let is_owed = self.stages.is_empty() && self.is_owed_a_pass;
        let least =
            if Size::of(arena.shape(), 1) == Size::Large { WORTH_KEEPING_IF_LARGE } else { WORTH_KEEPING };
        if gain >= least || is_owed {
            arena.enter(&trial)?;
            self.stages.push((weight, pass));
            (self.current, self.last_gain) = (trial, gain);
        }
        Ok(gain)
    }

    /// The stages so far, and one more.
    fn setting(&self, next: Stage) -> Setting {
        let description = tiles::describe(&next.1);
        let stages: Vec<Stage> = self.stages.iter().cloned().chain([next]).collect();
        let (origin, own) = (self.origin.clone(), stages.clone());
        Setting {
            description,
            solver: SolverKind::Kriging,
            tuning: Tuning { passes: stages, ..Tuning::default() },
            recipe: None,
            refit: Rc::new(move |trial, session, whole| {
                let fit = match &origin {
                    Some(origin) => {
                        let start = origin.refit(session, whole)?;
                        run_stages(session, &own, entries(whole)?, start)?
                    }
                    // The fold has had all but the validation entries, and a pass or two bring those in.
                    None => run_stages(
                        session,
                        &last_stages(&own, whole.shape()),
                        entries(whole)?,
                        trial.fits()[0].clone(),
                    )?,
                };
                Ok(if session.interrupted.is_some() { trial.fits()[0].clone() } else { fit })
            }),
        }
    }

    fn variants(&mut self, arena: &Arena<'_, '_>) -> VecDeque<Pass> {
        let planner = Planner::new(arena.split.whole, arena.split.folds.len());
        let Some((_, last)) = self.stages.last().filter(|_| {
            planner.size == Size::Small && self.current.error < (1.0 - WORTH_VARYING) * self.first_error
        }) else {
            return VecDeque::new();
        };
        let others = self
            .runner_up
            .take()
            .into_iter()
            .chain(kinds::in_waves(last.modes()).filter(|_| self.origin.is_none()));
        others.map(|modes| planner.like(last, &modes)).collect()
    }
}

impl Contender for Kriger {
    fn advance(&mut self, arena: &mut Arena<'_, '_>) -> Step<Next> {
        self.phase = match std::mem::replace(&mut self.phase, Phase::Choosing) {
            Phase::Choosing => {
                let Some(choice) = kinds::choose(arena, &self.current)? else { return Ok(Next::Done) };
                self.runner_up = choice.runner_up;
                Phase::Shrinking(
                    Planner::new(arena.split.whole, arena.split.folds.len()).passes(&choice.best).into(),
                )
            }
            Phase::Shrinking(mut passes) => match passes.pop_front() {
                Some(pass) => {
                    let gains = self.try_pass(arena, pass)? >= WORTH_SHRINKING;
                    Phase::Shrinking(if gains || self.stages.is_empty() { passes } else { VecDeque::new() })
                }
                None => Phase::Repeating(0),
            },
            Phase::Repeating(count) => match self.stages.last().cloned() {
                Some((weight, pass))
                    if count < MAX_REPEATS
                        && self.last_gain >= WORTH_REPEATING
                        && weight > STRONG
                        && self.origin.is_some()
                        && Size::of(arena.shape(), 1) == Size::Small =>
                {
                    self.last_gain = self.try_pass(arena, pass)?;
                    Phase::Repeating(count + 1)
                }
                _ => Phase::Varying(self.variants(arena)),
            },
            Phase::Varying(mut passes) => {
                let Some(pass) = passes.pop_front() else { return Ok(Next::Done) };
                self.try_pass(arena, pass)?;
                Phase::Varying(passes)
            }
        };
        Ok(Next::More)
    }
}
