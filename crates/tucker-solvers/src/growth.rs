//! Raising the rank in stages.
//!
//! A component far weaker than the strongest drowns in the sampling noise of the spectral start,
//! and a solver that carries it fits that noise. So each stage admits only the components near
//! the strongest one still unexplained. A well-conditioned tensor needs one stage.

use sensing::{Operator, Problem};
use tensor_core::{Error, Factored, Result, Tucker, mode_singular_values};

/// A stage admits singular values down to this share of the largest new one.
const ADMITTED: f64 = 0.8;
/// Measurements are scarce below this share of the entries.
const SCARCE: f64 = 0.08;
/// A component then joins alone if it leaves less than this share of the squared residual; or this, if the last one did.
const DOMINANT: [f64; 2] = [0.7, 0.95];

/// The first stage's model: the strong part of the spectral start.
pub(crate) fn first_stage<O: Operator + ?Sized>(
    problem: &Problem<O>,
    target: &[usize],
    seed: u64,
) -> Result<Tucker> {
    admit(problem, &problem.spectral_start(target, seed)?, &vec![0; target.len()], target)
}

/// `model` with the strongest components of its residual added, and whether one joined alone. At least one rank grows.
///
/// A wider correction would mix the sampling noise of its other components into a dominant one.
pub(crate) fn next_stage<O: Operator + ?Sized>(
    problem: &Problem<O>,
    model: &Tucker,
    squared_residual: f64,
    was_lone: bool,
    target: &[usize],
    seed: u64,
) -> Result<(Tucker, bool)> {
    let corrected =
        |ranks: &[usize]| model.plus(&problem.spectral_correction(model, ranks, seed)?)?.orthonormalized();
    let widely = || admit(problem, &corrected(target)?, model.ranks(), target);
    let wide = (!was_lone).then(widely).transpose()?;
    let are_many = |wide: &Tucker| wide.ranks().iter().zip(model.ranks()).any(|(now, held)| *now > held + 1);
    if is_scarce(problem) && !wide.as_ref().is_some_and(are_many) {
        let single = corrected(&vec![1; target.len()])?;
        if misfit(problem, &single)? < DOMINANT[usize::from(was_lone)] * squared_residual {
            return Ok((admit(problem, &single, model.ranks(), target)?, true));
        }
    }
    Ok((wide.map_or_else(widely, Ok)?, false))
}

/// Whether the measurements are so few that a correction is mostly sampling noise.
pub(crate) fn is_scarce<O: Operator + ?Sized>(problem: &Problem<O>) -> bool {
    (problem.measurement_count() as f64)
        < SCARCE * problem.shape().iter().map(|&size| size as f64).product::<f64>()
}

fn misfit<O: Operator + ?Sized>(problem: &Problem<O>, model: &Tucker) -> Result<f64> {
    problem.squared_residual(&problem.operator().apply_tucker(model)?)
}

/// Truncates the orthonormal `proposal` to the `held` components and the new ones that can be
/// trusted: those near the strongest, and those larger than the proposal's whole error.
fn admit<O: Operator + ?Sized>(
    problem: &Problem<O>,
    proposal: &Tucker,
    held: &[usize],
    target: &[usize],
) -> Result<Tucker> {
    let error = (misfit(problem, proposal)? / problem.gain()?).sqrt();
    let new_values = |mode: usize| {
        let values = mode_singular_values(proposal.core(), mode)?.into_iter().chain(std::iter::repeat(0.0));
        Ok(values.take(target[mode]).skip(held[mode]).collect())
    };
    let new_values: Vec<Vec<f64>> = (0..target.len()).map(new_values).collect::<Result<_>>()?;
    let strongest = new_values.iter().flatten().copied().fold(0.0, f64::max);
    let floor = (ADMITTED * strongest).min(error);
    let rank = |(values, held): (&Vec<f64>, &usize)| {
        (held + values.iter().filter(|&&value| value >= floor).count()).max(1)
    };
    proposal.truncated(&new_values.iter().zip(held).map(rank).collect::<Vec<_>>())
}

/// The caller's starting model with orthonormal factors, cut down where it exceeds the target rank.
pub(crate) fn adopt(start: &Tucker, shape: &[usize], target: &[usize]) -> Result<Tucker> {
    Error::check_shape("the starting model", &start.shape(), shape)?;
    Error::check_finite("the starting model", start.core())?;
    start.factors().iter().try_for_each(|factor| Error::check_finite("the starting model", factor))?;
    // Padding is dropped, so that those ranks are grown from the data.
    let start = start.trimmed(1e-14)?;
    start.truncated(
        &start.ranks().iter().zip(target).map(|(&held, &wanted)| held.min(wanted)).collect::<Vec<_>>(),
    )
}
