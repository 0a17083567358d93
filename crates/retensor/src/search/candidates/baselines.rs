//! What a user would try first: means, smoothing and linear interpolation.

use ndarray::{Array2, Axis};
use sensing::{Entries, Problem};
use tensor_core::{Cp, Error, Result};

use super::{Contender, Next};
use crate::data::relative;
use crate::search::halving::{Arena, Fitting, Step};
use crate::search::split::Split;
use crate::{Candidate, SolverKind};

fn entries<'a>(fitting: &Fitting<'a, '_>) -> Result<&'a Problem<Entries>> {
    fitting.entries().ok_or(Error::NoMeasurements)
}

/// The rank-one models of the overall mean, and then of the slices' means along each mode.
fn means(problem: &Problem<Entries>) -> Result<Vec<Cp>> {
    let totals = problem.operator().slice_totals(problem.measurements())?;
    let totals = totals.into_iter().map(|totals| problem.sum_array(totals)).collect::<Result<Vec<_>>>()?;
    let overall = totals[0].column(0).sum() / problem.measurement_count() as f64;
    let along = |mode: Option<usize>| {
        let mut factors: Vec<_> = problem.shape().iter().map(|&size| Array2::ones((size, 1))).collect();
        match mode {
            Some(mode) => factors[mode].column_mut(0).assign(
                &totals[mode]
                    .map_axis(Axis(1), |slice| if slice[1] > 0.0 { slice[0] / slice[1] } else { overall }),
            ),
            None => factors[0] *= overall,
        }
        Cp::from_factors(factors)
    };
    std::iter::once(None).chain((0..totals.len()).map(Some)).map(along).collect()
}

/// The kind of mean that fills the validation entries best: its place among [`means`], and its error.
pub(crate) fn best_means(split: &Split<'_>) -> Result<Option<(usize, Candidate)>> {
    let mut misses = vec![0.0; split.whole.shape().len() + 1];
    for fold in &split.folds {
        let Some(training) = fold.training.entries() else { return Ok(None) };
        for (miss, model) in misses.iter_mut().zip(means(training)?) {
            *miss += fold.validation.sum_of_squares(&fold.validation.errors(&model.into())?)?;
        }
    }
    let best =
        misses.into_iter().enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).filter(|_| !split.folds.is_empty());
    Ok(best.map(|(kind, miss)| {
        let description = kind
            .checked_sub(1)
            .map_or("the overall mean".to_owned(), |mode| format!("the mean of each slice of mode {mode}"));
        (kind, Candidate { description, error: relative(miss, split.validation_norm()) })
    }))
}

/// It costs next to nothing, so a job has a model from its first moments.
pub(super) struct Means;

impl Contender for Means {
    fn advance(&mut self, arena: &mut Arena<'_, '_>) -> Step<Next> {
        if let Some((kind, Candidate { description, .. })) = best_means(arena.split)? {
            let fit =
                move |fitting: &mut Fitting<'_, '_>| Ok(means(entries(fitting)?)?.swap_remove(kind).into());
            arena.attempt_as(SolverKind::Interpolation, description, None, fit)?;
        }
        Ok(Next::Done)
    }
}

/// The ordered modes, the smoothest first. None if there is no need to look.
fn ordered_modes(arena: &Arena<'_, '_>) -> Result<Vec<usize>> {
    Ok(if arena.exact_rival().is_none() { arena.split.variogram()?.ordered_modes() } else { Vec::new() })
}

pub(super) struct Smoothing;

impl Contender for Smoothing {
    fn advance(&mut self, arena: &mut Arena<'_, '_>) -> Step<Next> {
        if !ordered_modes(arena)?.is_empty() {
            let fit = |fitting: &mut Fitting<'_, '_>| Ok(kriging::smooth(entries(fitting)?)?.into());
            arena.attempt_as(SolverKind::Interpolation, "smoothing".to_owned(), None, fit)?;
        }
        Ok(Next::Done)
    }
}

pub(super) struct Interpolation;

impl Contender for Interpolation {
    fn advance(&mut self, arena: &mut Arena<'_, '_>) -> Step<Next> {
        for mode in ordered_modes(arena)? {
            let fit = move |fitting: &mut Fitting<'_, '_>| {
                Ok(kriging::interpolate(entries(fitting)?, mode)?.into())
            };
            arena.attempt_as(
                SolverKind::Interpolation,
                format!("linear interpolation along mode {mode}"),
                None,
                fit,
            )?;
        }
        Ok(Next::Done)
    }
}
