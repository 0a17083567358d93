//! Stage 4: successive halving. Every contender gets the same work, those with no prospects are
//! dropped, and the work is tripled. So no family spends the budget before another has started.

mod arena;
mod prospects;
mod trial;

use arena::beats;
pub use arena::{Arena, Fitting, Halt};
pub(crate) use arena::{Record, Step};
pub(crate) use prospects::{PLUNGE, is_steep};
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

/// What a race is run for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stakes {
    /// Only contenders that may be near an exact fit go on.
    ExactFit,
    /// As for the best fit, but the race pauses once an error has plunged.
    FirstPlunge,
    BestFit,
}

struct Lane {
    /// None once it has nothing more to try.
    contender: Option<Box<dyn Contender>>,
    record: Record,
    /// Its entry's error after each advance.
    errors: Vec<f64>,
}

impl Lane {
    fn new(contender: Box<dyn Contender>) -> Self {
        Self { contender: Some(contender), record: Record::default(), errors: Vec::new() }
    }

    fn error(&self) -> f64 {
        self.record.best.as_ref().map_or(f64::INFINITY, |best| best.error)
    }
}

pub(crate) struct Race<'a> {
    pub(crate) plan: &'a Plan<'a>,
    pub(crate) split: &'a Split<'a>,
    lanes: Vec<Lane>,
    /// Where one family's error has plunged the data has a low rank, which another may suit better.
    /// So each that still gains is owed as much work as that one has had.
    owed: f64,
}

impl<'a> Race<'a> {
    pub(crate) fn new(plan: &'a Plan<'a>, split: &'a Split<'a>) -> Self {
        Self {
            plan,
            split,
            lanes: candidates::entrants(plan).into_iter().map(Lane::new).collect(),
            owed: 0.0,
        }
    }

    /// Goes on until no contender has prospects at these stakes.
    pub(crate) fn run(&mut self, session: &mut Session<'_>, stakes: Stakes) -> Step<()> {
        let mut budget = FIRST_ROUND * (self.split.whole.count() * self.split.folds.len()) as f64;
        loop {
            let mut order: Vec<usize> = (0..self.lanes.len()).collect();
            order.sort_by(|&a, &b| self.lanes[a].error().total_cmp(&self.lanes[b].error()));
            for &lane in &order {
                while self.may_go_on(lane, budget, stakes)? && self.has_prospects(session, lane, stakes)? {
                    self.advance(session, lane)?;
                    if stakes == Stakes::FirstPlunge && self.owed > 0.0 {
                        return Ok(());
                    }
                }
            }
            if !order.into_iter().try_fold(false, |any, lane| {
                self.has_prospects(session, lane, stakes).map(|own| any || own)
            })? {
                return Ok(());
            }
            budget *= GROWTH;
        }
    }

    fn advance(&mut self, session: &mut Session<'_>, index: usize) -> Step<()> {
        let others = self.lanes.iter().enumerate().filter(|&(other, _)| other != index);
        let rival =
            best_of(session, self.split, others.filter_map(|(_, lane)| lane.record.best.as_ref())).cloned();
        let lane = &mut self.lanes[index];
        let Some(contender) = &mut lane.contender else { return Ok(()) };
        let before = lane.record.work;
        let mut arena = Arena {
            session,
            plan: self.plan,
            split: self.split,
            record: &mut lane.record,
            rival: rival.as_ref(),
        };
        // One that tried nothing would be asked for ever.
        if contender.advance(&mut arena)? == Next::Done || lane.record.work == before {
            lane.contender = None;
        }
        lane.errors.push(lane.error());
        if lane.errors.windows(2).any(|pair| pair[1] < PLUNGE * pair[0]) && !session.is_exact(lane.error()) {
            self.owed = self.owed.max(lane.record.work);
        }
        Ok(())
    }

    /// Takes a plunge in a race on another scale as a reason to go on. Returns whether there was one.
    pub(crate) fn takes_heart_from(&mut self, other: &Race<'_>) -> bool {
        self.owed = self.owed.max(GROWTH * other.owed);
        other.owed > 0.0
    }

    /// Gives a late contender one advance.
    pub(crate) fn admit(&mut self, session: &mut Session<'_>, contender: Box<dyn Contender>) -> Step<()> {
        self.lanes.push(Lane::new(contender));
        self.advance(session, self.lanes.len() - 1)
    }

    pub(crate) fn best(&self, session: &Session<'_>) -> Option<&Trial> {
        best_of(session, self.split, self.entries())
    }

    pub(crate) fn best_error(&self) -> f64 {
        self.lanes.iter().map(Lane::error).fold(f64::INFINITY, f64::min)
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
        session.leader = None;
        session.offer(error, || best.found(best.fits()[0].clone(), self.split))?;
        Ok(error)
    }

    fn entries(&self) -> impl Iterator<Item = &Trial> {
        self.lanes.iter().flat_map(|lane| lane.record.best.iter().chain(&lane.record.siblings))
    }

    /// Every entry, the best first.
    pub(crate) fn into_finalists(self, session: &Session<'_>) -> Vec<Trial> {
        let mut finalists: Vec<Trial> = self.entries().cloned().collect();
        let best = (0..finalists.len()).reduce(|best, next| {
            if beats(session, self.split, &finalists[next], &finalists[best]) { next } else { best }
        });
        if let Some(best) = best {
            finalists.swap(0, best);
        }
        finalists
    }
}

fn best_of<'t>(
    session: &Session<'_>,
    split: &Split<'_>,
    trials: impl Iterator<Item = &'t Trial>,
) -> Option<&'t Trial> {
    trials.reduce(|best, next| if beats(session, split, next, best) { next } else { best })
}
