//! Complex CP terms, for a tensor whose last mode holds the two parts of complex values.
//!
//! As a real tensor, R such terms of d modes have the Tucker rank (2R, …, 2R, 2), whose core soon outgrows the data,
//! and (d + 1) R real terms, which are not unique and on which ALS crawls.

use btd_solvers::ComplexAls;
use sensing::{Entries, Problem};
use tensor_core::random::hashed;
use tensor_core::{Cp, Error, Model};

use super::{Contender, Next};
use crate::data::{Observed, relative};
use crate::search::halving::{Arena, Step, is_steep};
use crate::session::Effort;
use crate::{ModelKind, Options, Rank, SolverKind};

/// The numbers of terms that are tried.
const TERMS: [usize; 5] = [4, 8, 16, 32, 64];
/// A probe sees about this many values for each of its unknowns, at most.
const AMPLE: f64 = 10.0;
/// Multiply-adds of a sweep, beyond which more terms are tried only if the error falls steeply.
const CHEAP_SWEEP: f64 = 3e7;
/// The search ends when it has tried this many times the terms that are needed.
const SPARE: usize = 3;
/// Terms that leave more than this share of the data's spread, or of what fewer terms left, have found nothing.
const USEFUL: f64 = 0.9;
/// An error below this is the rounding of single precision, which no other family would lower.
const ROUNDING: f64 = 1e-6;

impl Options {
    /// Says that the last mode of a tensor of this `shape` holds the real and the imaginary part of complex values.
    /// Call it after the model and the rank are set.
    ///
    /// Completion then also tries a sum of [complex rank-one terms](ComplexAls), as it would a
    /// [`contender`](Self::contender). A rank is that of the real tensor, and a Tucker rank may leave out the parts.
    pub fn with_parts(self, shape: &[usize]) -> tensor_core::Result<Self> {
        let order = shape.len().saturating_sub(1);
        let has_three_modes = matches!(self.model, ModelKind::Tubal | ModelKind::Ll1)
            || matches!(self.rank, Some(Rank::Terms(..)));
        if has_three_modes && order != 2 {
            let reason = "the tubal and ll1 models have three, of which the parts take one; use tucker or cp";
            return Err(Error::invalid("the number of modes of the complex tensor", order, reason));
        }
        let rank = self.rank.clone().map(|rank| rank.with_parts(self.model, order)).transpose()?;
        Ok(Self { rank, ..self }.contender(ComplexTerms))
    }
}

#[derive(Clone)]
struct ComplexTerms;

impl Contender for ComplexTerms {
    fn starts_first(&self) -> bool {
        true
    }

    fn advance(&mut self, arena: &mut Arena<'_, '_>) -> Step<Next> {
        let split = arena.split;
        let training = split.folds[0].training.entries().filter(|problem| problem.peers().is_none());
        if let (Some(training), [_, _, .., 2], None) = (training, arena.shape(), arena.exact_rival())
            && let Some(Probe { solver, living, .. }) = search(arena, training)?
        {
            let trial = arena.attempt_as(
                SolverKind::Als,
                format!("{living} complex cp terms"),
                None,
                move |fitting| {
                    let problem = fitting.entries().ok_or(Error::NoMeasurements)?;
                    let Some(Model::Cp(start)) = fitting.start() else {
                        return fitting.solve(&solver, problem);
                    };
                    // Filling reorders the terms, so it waits for this last fit, which starts no other.
                    let model = fitting.solve(&solver.clone().start_from(start.clone()), problem)?;
                    Ok(Observed::new(problem)?.empty.fill(model)?.0)
                },
            )?;
            arena.record.is_conclusive = trial.error() < ROUNDING;
        }
        Ok(Next::Done)
    }
}

/// A fit on the first fold.
struct Probe {
    solver: ComplexAls,
    model: Cp,
    /// The complex terms that were not removed.
    living: usize,
    error: f64,
}

impl Probe {
    fn new(arena: &mut Arena<'_, '_>, problem: &Problem<Entries>, terms: usize) -> Step<Self> {
        let solver = ComplexAls::new(terms).seed(arena.plan.options.seed);
        let fit = arena.session.solve("complex cp terms", &solver, problem, Effort::FULL)?;
        let validation = &arena.split.folds[0].validation;
        let error = relative(validation.sum_of_squares(&validation.errors(&fit.model)?)?, validation.norm());
        let Model::Cp(model) = fit.model else {
            return Err(
                Error::invalid("the model of complex terms", fit.model.name(), "it must be cp").into()
            );
        };
        Ok(Self { solver, living: model.rank() / problem.shape().len(), model, error })
    }

    /// An exact fit may have spare terms that cancel, so fewer are tried for as long as they fit too.
    fn simplest(mut self, arena: &mut Arena<'_, '_>, problem: &Problem<Entries>) -> Step<Self> {
        while self.living > 1 && arena.session.interrupted.is_none() {
            let fewer = Self::new(arena, problem, self.living - 1)?;
            if fewer.error >= ROUNDING {
                break;
            }
            self = fewer;
        }
        Ok(Self { solver: self.solver.start_from(self.model.clone()), ..self })
    }
}

/// Looks for a low complex rank.
fn search(arena: &mut Arena<'_, '_>, training: &Problem<Entries>) -> Step<Option<Probe>> {
    let (order, values) = (training.shape().len() - 1, training.measurement_count() as f64 / 2.0);
    let (rows, spread) =
        (training.shape()[..order].iter().sum::<usize>() as f64, arena.split.whole.spread()?);
    let (mut errors, mut found) = ([spread; 2], None::<Probe>);
    for terms in TERMS.into_iter().filter(|&terms| terms == TERMS[0] || terms as f64 * rows <= values) {
        let seen = values.min(AMPLE * terms as f64 * rows);
        if seen * (order * terms * terms) as f64 > CHEAP_SWEEP && !is_steep(errors[0], errors[1], spread) {
            break;
        }
        let problem = thinned(training, seen / values)?;
        let probe = Probe::new(arena, &problem, terms)?;
        if probe.error < ROUNDING || arena.session.interrupted.is_some() {
            return probe.simplest(arena, &problem).map(Some);
        }
        // A few spare terms may still end in a local minimum, and many seldom do.
        let is_ample = SPARE * probe.living <= terms;
        errors = [errors[1], probe.error];
        // Under noise each fold starts afresh, since the probe has seen what the others are validated on.
        if probe.living < terms && probe.error < USEFUL * found.as_ref().map_or(spread, |found| found.error) {
            found = Some(probe);
        }
        if is_ample && found.is_some() {
            break;
        }
    }
    Ok(found)
}

/// About this share of the values, each with both its parts.
fn thinned(problem: &Problem<Entries>, share: f64) -> tensor_core::Result<Problem<Entries>> {
    let is_kept =
        problem.operator().map(|_, index| hashed(0, index[..index.len() - 1].iter().copied()) < share);
    problem.subset(&(0..is_kept.len()).filter(|&row| is_kept[row]).collect::<Vec<_>>())
}
