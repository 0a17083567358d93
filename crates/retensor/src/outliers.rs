//! Making the error estimate count rare entries fairly.
//!
//! A few anomalous entries, such as one hot pixel, can carry most of the error, and a tenth of the
//! data will hold too many of them or none. So every observed entry that a rigid model misses
//! badly is held out once, and those errors stand in for the ones that the folds happened to draw.

use ndarray::Array1;
use tensor_core::Result;

use crate::data::{Measurements, Observed, relative};
use crate::holdout::{draw, split};
use crate::recipe::Structure;
use crate::search::{Fold, Found};
use crate::session::{Effort, Session};

/// An entry is rare if the rigid model misses it by this many times its typical error.
const RARE: f64 = 8.0;
/// The rare entries are held out in this many parts, so that each is predicted with most of the others known.
const PARTS: usize = 6;
/// A sweep solves each factor row afresh, so a few make the model forget the entries taken from it.
const FORGET: Effort = Effort { iterations: 2, min_improvement: 0.0 };

/// The corrected estimate, where the result has a regularized model to measure it with.
pub(crate) fn corrected_error(
    session: &mut Session<'_>,
    whole: &Observed<'_>,
    folds: &[Fold<'_>],
    found: &Found,
) -> Result<Option<f64>> {
    let (Some(evidence), None) = (&found.evidence, session.interrupted) else { return Ok(None) };
    let members = found.fit.model.members();
    let Some(&(_, member)) = members
        .iter()
        .find(|(_, member)| member.name() == "cp")
        .filter(|_| found.recipe.tuning.ridge.is_some())
    else {
        return Ok(None);
    };
    let misses = whole.errors(&evidence.rigid)?;
    let threshold = RARE * (whole.sum_of_squares(&misses)? / whole.count() as f64).sqrt();
    let mut parts = vec![usize::MAX; misses.len()];
    whole.problem().operator().for_each(|entry, index| {
        if misses[entry].abs() > threshold {
            parts[entry] = (draw(0, index.iter().copied()) * PARTS as f64) as usize;
        }
    });
    let recipe = crate::recipe::Recipe {
        structure: Structure::of(member)?,
        solver: crate::SolverKind::Als,
        ..found.recipe.clone()
    };
    let mut rare_squares = 0.0;
    for part in 0..PARTS {
        let (kept, held) = split(&parts.iter().map(|&own| own == part).collect::<Vec<_>>());
        if whole.problem().sum_value(held.len() as f64)? > 0.0 {
            let [training, held_out] =
                [kept, held].map(|rows| Observed::new(Box::new(whole.problem().subset(&rows)?)));
            let (fit, held_out) =
                (session.run(&training?, &recipe, Some(member.clone()), FORGET, None)?, held_out?);
            rare_squares += held_out.sum_of_squares(&held_out.errors(&fit.model)?)?;
        }
        if session.interrupted.is_some() {
            return Ok(None);
        }
    }
    let (mut held_misses, mut held_energy) = (Vec::new(), 0.0);
    for fold in folds {
        held_misses.extend(fold.held_out.errors(&evidence.rigid)?);
        held_energy += fold.held_out.norm().powi(2);
    }
    let common: Array1<f64> = evidence
        .errors
        .iter()
        .zip(held_misses)
        .map(|(&error, miss)| if miss.abs() > threshold { 0.0 } else { error })
        .collect();
    Ok(Some(
        relative(whole.sum_of_squares(&common)?, f64::sqrt(held_energy))
            .hypot(relative(rare_squares, whole.norm())),
    ))
}
