//! Stage 4: successive halving. Every contender gets the same work, those far behind are
//! dropped, and the work is tripled. So no family spends the budget before another has started.

mod arena;
mod early_stopping;
mod trial;

use arena::beats;
pub use arena::{Arena, Fitting, Halt};
pub(crate) use arena::{Record, Step};
pub(crate) use early_stopping::{SHARP_DROP, is_steep};
use tensor_core::Result;
pub(crate) use trial::Setting;
pub use trial::Trial;

use super::candidates::{self, Contender, Next};
use super::split::Split;
use crate::data::relative;
use crate::plan::Plan;
use crate::session::Session;

/// Multiply-adds for each measurement in the first round: about one fit at a low rank.
const FIRST_ROUND: f64 = 3e3;
const GROWTH: f64 = 3.0;
/// A fit within this share of the data's spread may be held back from an exact one by nothing but spare components.
pub(crate) const CLOSE: f64 = 0.01;
/// Below this many measurements a trial costs little, and both local minima and flattering errors are common.
pub(crate) const FEW_MEASUREMENTS: usize = 20_000;

/// What the halving looks for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Goal {
    /// Only contenders that may be near an exact fit go on.
    ExactFit,
    /// As for the best fit, but it pauses after a sharp drop in an error.
    FirstSharpDrop,
    BestFit,
}

struct Arm {
    /// None once it has nothing more to try.
    contender: Option<Box<dyn Contender>>,
    record: Record,
    /// Its entry's error after each advance.
    errors: Vec<f64>,
}

impl Arm {
    fn new(contender: Box<dyn Contender>) -> Self {
        Self { contender: Some(contender), record: Record::default(), errors: Vec::new() }
    }

    fn error(&self) -> f64 {
        self.record.best.as_ref().map_or(f64::INFINITY, |best| best.error)
    }
}

pub(crate) struct Halving<'a> {
    pub(crate) plan: &'a Plan<'a>,
    pub(crate) split: &'a Split<'a>,
    arms: Vec<Arm>,
    /// Where one family's error has dropped sharply the data has a low rank, which another may suit better.
    /// So each that still gains is owed as much work as that one has had.
    owed: f64,
}

impl<'a> Halving<'a> {
    pub(crate) fn new(plan: &'a Plan<'a>, split: &'a Split<'a>) -> Self {
        Self {
            plan,
            split,
            arms: candidates::search_space(plan).into_iter().map(Arm::new).collect(),
            owed: 0.0,
        }
    }

    /// Goes on until no contender may still reach the goal.
    pub(crate) fn run(&mut self, session: &mut Session<'_>, goal: Goal) -> Step<()> {
        let mut budget = FIRST_ROUND * (self.split.whole.count() * self.split.folds.len()) as f64;
        loop {
            let mut order: Vec<usize> = (0..self.arms.len()).collect();
            order.sort_by(|&a, &b| self.arms[a].error().total_cmp(&self.arms[b].error()));
            for &arm in &order {
                while self.may_go_on(arm, budget, goal)? && self.survives(session, arm, goal)? {
                    self.advance(session, arm)?;
                    if goal == Goal::FirstSharpDrop && self.owed > 0.0 {
                        return Ok(());
                    }
                }
            }
            if !order
                .into_iter()
                .try_fold(false, |any, arm| self.survives(session, arm, goal).map(|own| any || own))?
            {
                return Ok(());
            }
            budget *= GROWTH;
        }
    }

    fn advance(&mut self, session: &mut Session<'_>, index: usize) -> Step<()> {
        let others = self.arms.iter().enumerate().filter(|&(other, _)| other != index);
        let rival =
            best_of(session, self.split, others.filter_map(|(_, arm)| arm.record.best.as_ref())).cloned();
        let arm = &mut self.arms[index];
        let Some(contender) = &mut arm.contender else { return Ok(()) };
        let before = arm.record.work;
        let mut arena = Arena {
            session,
            plan: self.plan,
            split: self.split,
            record: &mut arm.record,
            rival: rival.as_ref(),
        };
        // One that tried nothing would be asked for ever.
        if contender.advance(&mut arena)? == Next::Done || arm.record.work == before {
            arm.contender = None;
        }
        arm.errors.push(arm.error());
        if arm.errors.windows(2).any(|pair| pair[1] < SHARP_DROP * pair[0]) && !session.is_exact(arm.error())
        {
            self.owed = self.owed.max(arm.record.work);
        }
        Ok(())
    }

    /// Takes a sharp drop on another scale as a reason to go on. Returns whether there was one.
    pub(crate) fn inherits_budget_from(&mut self, other: &Halving<'_>) -> bool {
        self.owed = self.owed.max(GROWTH * other.owed);
        other.owed > 0.0
    }

    /// Gives a late contender one advance.
    pub(crate) fn admit(&mut self, session: &mut Session<'_>, contender: Box<dyn Contender>) -> Step<()> {
        self.arms.push(Arm::new(contender));
        self.advance(session, self.arms.len() - 1)
    }

    pub(crate) fn best(&self, session: &Session<'_>) -> Option<&Trial> {
        best_of(session, self.split, self.entries())
    }

    pub(crate) fn best_error(&self) -> f64 {
        self.arms.iter().map(Arm::error).fold(f64::INFINITY, f64::min)
    }

    pub(crate) fn is_solved(&self, session: &Session<'_>) -> bool {
        session.is_exact(self.best_error())
    }

    /// Scores the job's best model so far on the scale of `next`, where the search goes on. Returns that error.
    pub(crate) fn hand_over(&self, session: &mut Session<'_>, next: &Split<'_>) -> Result<f64> {
        let Some(best) = self.best(session) else { return Ok(f64::INFINITY) };
        let mut squares = 0.0;
        for (fold, fit) in next.folds.iter().zip(best.fits()) {
            let Some(problem) = fold.validation.entries() else { continue };
            let mut errors = crate::data::predict(problem.operator(), &fit.model)?;
            problem.operator().for_each(|entry, index| {
                let value = next.transform.invert(self.split.transform.apply(errors[entry], index), index);
                errors[entry] = value - problem.measurements()[entry];
            });
            squares += fold.validation.sum_of_squares(&errors)?;
        }
        let error = relative(squares, next.validation_norm());
        session.incumbent = None;
        session.offer(error, || best.found(best.fits()[0].clone(), self.split))?;
        Ok(error)
    }

    fn entries(&self) -> impl Iterator<Item = &Trial> {
        self.arms.iter().flat_map(|arm| arm.record.best.iter().chain(&arm.record.siblings))
    }

    /// Every entry, the best first.
    pub(crate) fn into_best_trials(self, session: &Session<'_>) -> Vec<Trial> {
        let mut trials: Vec<Trial> = self.entries().cloned().collect();
        let best = (0..trials.len()).reduce(|best, next| {
            if beats(session, self.split, &trials[next], &trials[best]) { next } else { best }
        });
        if let Some(best) = best {
            trials.swap(0, best);
        }
        trials
    }
}

fn best_of<'t>(
    session: &Session<'_>,
    split: &Split<'_>,
    trials: impl Iterator<Item = &'t Trial>,
) -> Option<&'t Trial> {
    trials.reduce(|best, next| if beats(session, split, next, best) { next } else { best })
}
