//! Factoring a tensor that is known in full.

mod smallest;
mod solvers;

use ndarray::{ArrayRef, ArrayViewD, Dimension};
use solver_core::StopReason;
use tensor_core::Result;

use self::solvers::Whole;
use crate::plan::{Job, Plan};
use crate::session::Session;
use crate::{Options, Outcome};

/// Factors a tensor with no missing entries.
///
/// The default model is Tucker, or CP if it is to be non-negative. Without a rank it finds the
/// smallest one that meets the tolerance, or with no tolerance either, the one that separates the
/// signal from white noise. Terms come out normalized, largest first.
pub fn decompose<D: Dimension>(tensor: &ArrayRef<f64, D>, options: &Options) -> Result<Outcome> {
    decompose_view(tensor.view().into_dyn(), options)
}

fn decompose_view(tensor: ArrayViewD<'_, f64>, options: &Options) -> Result<Outcome> {
    let mut session = Session::new(options);
    let plan = Plan::new(Job::Decompose, options, tensor.shape(), false)?;
    let whole = Whole(tensor);
    let mut found = if plan.structure.is_some() || plan.plain_start().is_some() {
        if let Some(start) = plan.plain_start() {
            crate::recipe::Structure::of(start)?;
        }
        session.run_as_asked(&plan, &whole, plan.structure.as_ref())?
    } else {
        smallest::search(&mut session, &plan, &whole)?.into()
    };
    let residual = found.fit.residual();
    if residual <= options.tolerance.unwrap_or(0.0) {
        found.fit.stop_reason = StopReason::Converged;
    }
    Ok(session.finish(found, residual))
}
