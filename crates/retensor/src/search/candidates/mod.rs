//! Stage 3: the families of models, behind one trait.

mod baselines;
mod complex;
mod counts;
mod cp;
mod given_rank;
pub(crate) mod kriging;
mod ll1;
mod low_rank;
mod penalties;
mod pruning;
mod rank_search;
mod simplest;
mod tucker;

pub(crate) use baselines::best_means;
pub(crate) use simplest::Unprepared;

use self::baselines::{Interpolation, Means, Smoothing};
use super::halving::{Arena, Halt};
use crate::ModelKind;
use crate::plan::Plan;

/// A family of models that takes part in the search of [`complete`](crate::complete) or [`recover`](crate::recover).
///
/// The search calls [`advance`](Self::advance) while the family's error is
/// near the incumbent's or falls steeply. Its best trial then competes for the result, alone and in the
/// ensemble. [`Options::contender`](crate::Options::contender) enters your own.
pub trait Contender {
    /// Makes the next one or few trials with [`Arena::attempt`]. Cheap settings come first.
    fn advance(&mut self, arena: &mut Arena<'_, '_>) -> Result<Next, Halt>;

    /// Whether it starts before the stock families, as one should that may soon find an exact fit which they would labour at.
    fn starts_first(&self) -> bool {
        false
    }

    /// Whether it should go on even though its last advance gained little, as when it has an exact fit to simplify.
    fn is_closing_in(&self) -> bool {
        false
    }

    /// The share of its error that it expects to keep, once it has made a change of method that is still to come.
    fn prospect(&self) -> f64 {
        1.0
    }
}

/// Whether a [`Contender`] has more to try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// It has.
    More,
    /// It has not.
    Done,
}

/// The contenders of a job, in the order in which they start.
pub(crate) fn search_space(plan: &Plan<'_>) -> Vec<Box<dyn Contender>> {
    if plan.options.is_poisson() {
        return vec![Box::new(counts::CountSearch)];
    }
    if let Some(structure) = &plan.structure {
        return vec![Box::new(given_rank::GivenRank(structure.clone()))];
    }
    let mut search_space: Vec<Box<dyn Contender>> = Vec::new();
    if plan.prepares() {
        search_space.push(Box::new(Means));
    }
    for kind in &plan.kinds {
        match kind {
            ModelKind::Tucker => search_space.push(Box::new(tucker::TuckerSearch::default())),
            ModelKind::Cp => search_space.push(Box::new(cp::CpSearch::default())),
            ModelKind::Tubal => {
                search_space.push(Box::new(rank_search::RankSearch::new(rank_search::Family::Tubal)))
            }
            // Its models are CP models with ties, so it would add nothing beside that family.
            ModelKind::Ll1 if plan.kinds.len() > 1 => {}
            ModelKind::Ll1 => search_space.push(Box::new(ll1::Ll1Search)),
            // Kriging itself comes after the halving, and these are its starts.
            ModelKind::Kriging => {
                search_space.extend([Box::new(Smoothing) as Box<dyn Contender>, Box::new(Interpolation)]);
                if plan.kinds.len() == 1 {
                    search_space.push(Box::new(cp::CpSearch::default()));
                }
            }
            ModelKind::Auto => {}
        }
    }
    if plan.takes_outsiders() {
        search_space.extend(plan.options.contenders.iter().map(|fresh| fresh()));
    }
    search_space.sort_by_key(|contender| !contender.starts_first());
    search_space
}
