//! A job with no validation data: the caller has left nothing to choose, or the data is too little.

use tensor_core::Result;

use super::candidates::kriging;
use crate::data::Measurements;
use crate::plan::Plan;
use crate::recipe::{Structure, feasible_tucker_ranks};
use crate::session::{Found, Session};
use crate::{ModelKind, Warning};

/// A fit this close, with measurements to spare, has found the rank.
const EXACT: f64 = 1e-6;
/// A fit that is not exact needs this many measurements for each unknown to be trusted over a smaller one.
const PER_UNKNOWN: usize = 2;

pub(super) fn solve(session: &mut Session<'_>, plan: &Plan<'_>, data: &dyn Measurements) -> Result<Found> {
    let is_open = plan.structure.is_none() && plan.plain_start().is_none();
    if is_open {
        session.warnings.push(Warning::NotValidated { measurements: data.count() });
    }
    if plan.kinds == [ModelKind::Kriging] {
        return kriging::run_unvalidated(session, plan, data);
    }
    if !is_open {
        return session.run_as_asked(plan, data, plan.structure.as_ref());
    }
    let shape = data.shape();
    let structure = |rank: usize| match plan.kinds[0] {
        ModelKind::Cp => Structure::Cp(rank),
        ModelKind::Tubal => Structure::Tubal(rank),
        ModelKind::Ll1 => Structure::Ll1(vec![rank; plan.term_count().unwrap_or(1)]),
        ModelKind::Tucker | ModelKind::Kriging | ModelKind::Auto => {
            Structure::Tucker(feasible_tucker_ranks(vec![rank; shape.len()], shape))
        }
    };
    let top = shape.iter().take(2).copied().min().unwrap_or(1);
    let top = if plan.kinds[0] == ModelKind::Tubal { top.min(data.largest_tubal_rank()) } else { top };
    let mut best = session.run_as_asked(plan, data, Some(&structure(1)))?;
    for structure in (2..=top).map(structure) {
        let unknowns = structure.degrees_of_freedom(shape);
        if best.fit.residual() <= EXACT || unknowns >= data.count() || session.interrupted.is_some() {
            break;
        }
        let next = session.run_as_asked(plan, data, Some(&structure))?;
        if next.fit.residual() <= EXACT
            || PER_UNKNOWN * unknowns <= data.count() && next.fit.residual() < best.fit.residual()
        {
            best = next;
        }
    }
    Ok(best)
}
