//! Factoring a tensor that is known in full.

mod diagnostics;
mod smallest;
mod solvers;
mod sparse;

pub use diagnostics::Diagnostics;
pub(crate) use diagnostics::degeneracy;
use ndarray::{Array2, ArrayD, ArrayRef, ArrayViewD, Dimension};
use sensing::{Entries, Problem, SparseTensor};
use solver_core::StopReason;
use tensor_core::{Error, Model, Result};

use self::solvers::Whole;
use crate::data::{Fit, Fittable};
use crate::plan::{Job, Plan};
use crate::recipe::{Recipe, Structure};
use crate::session::Session;
use crate::{ModelKind, Options, Outcome, Rank, SolverKind};

/// A tensor with nothing missing, however it is held.
trait Known: Fittable {
    /// The number of values held.
    fn count(&self) -> usize;

    /// The tensor times the transpose of one factor in each mode.
    fn project(&self, factors: Vec<Array2<f64>>) -> Result<ArrayD<f64>>;

    /// The fit at a rank chosen from the data.
    fn search(&self, session: &mut Session<'_>, plan: &Plan<'_>) -> Result<(Recipe, Fit)>;
}

/// Factors a tensor with no missing entries.
///
/// The default model is Tucker, or CP if it is to be non-negative. Without a rank it finds the
/// smallest one that meets the tolerance, or with no tolerance either, the one that separates the
/// signal from white noise. Terms come out normalized, largest first.
pub fn decompose<D: Dimension>(tensor: &ArrayRef<f64, D>, options: &Options) -> Result<Outcome> {
    decompose_view(tensor.view().into_dyn(), options)
}

fn decompose_view(tensor: ArrayViewD<'_, f64>, options: &Options) -> Result<Outcome> {
    let plan = Plan::new(Job::Decompose, options, tensor.shape(), false)?;
    if options.is_poisson() {
        Error::check_finite("the tensor", &tensor)?;
        let has_counts = tensor.iter().any(|&count| count != 0.0);
        return decompose_sparse(
            &Problem::from_dense(
                &tensor.mapv(|count| if count == 0.0 && has_counts { f64::NAN } else { count }),
            )?,
            options,
        );
    }
    run(&plan, &Whole(tensor))
}

/// Factors the tensor that has these entries and zeros everywhere else, as a FROSTT file does.
///
/// The default model is CP. It and Tucker never form the tensor, and run on entries that are split among
/// processes; the other models and `hosvd` form it. Without a rank or a tolerance, the rank rises while
/// each further term gains more than one fitted to noise would.
///
/// ```
/// use retensor::ndarray::array;
/// use retensor::sensing::Problem;
/// use retensor::{Factored, Loss, Options, decompose_sparse};
///
/// let counts = Problem::from_coordinates(&[9, 9, 9], &array![[0, 0, 0], [0, 1, 0], [5, 6, 7]], &array![4.0, 2.0, 9.0])?;
/// let outcome = decompose_sparse(&counts, &Options::new().rank(2).loss(Loss::Poisson))?;
/// assert!((outcome.model.to_dense()?[[5, 6, 7]] - 9.0).abs() < 1e-3);
/// # Ok::<(), retensor::Error>(())
/// ```
pub fn decompose_sparse(entries: &Problem<Entries>, options: &Options) -> Result<Outcome> {
    let Options { model, rank, solver, start, sum_to_one, .. } = options;
    let is_open = *model == ModelKind::Auto && solver.is_none() && start.is_none() && !sum_to_one;
    let options = &if is_open && matches!(rank, None | Some(Rank::Single(_))) {
        options.clone().model(ModelKind::Cp)
    } else {
        options.clone()
    };
    let plan = Plan::new(Job::Decompose, options, entries.shape(), entries.peers().is_some())?;
    if !matches!(plan.kinds[0], ModelKind::Cp | ModelKind::Tucker) || *solver == Some(SolverKind::Hosvd) {
        entries.require_one_process("a decomposition that forms the tensor")?;
        return run(&plan, &Whole(entries.back_projection()?.view()));
    }
    let tensor = SparseTensor::new(entries);
    let mut outcome = run(&plan, &tensor)?;
    // The run's own residual is then that of the deviance.
    if let (Model::Cp(model), true) = (&outcome.model, options.is_poisson()) {
        outcome.residual = tensor.residual(model)?;
    }
    Ok(outcome)
}

fn run(plan: &Plan<'_>, tensor: &impl Known) -> Result<Outcome> {
    let mut session = Session::new(plan.options);
    let mut found = if plan.structure.is_some() || plan.plain_start().is_some() {
        plan.plain_start().map(Structure::of).transpose()?;
        session.run_as_asked(plan, tensor, plan.structure.as_ref())?
    } else {
        tensor.search(&mut session, plan)?.into()
    };
    let diagnostics = diagnostics::check(&mut session, plan, tensor, &mut found.fit)?;
    let residual = found.fit.residual();
    if residual <= plan.options.tolerance.unwrap_or(0.0) {
        found.fit.stop_reason = StopReason::Converged;
    }
    Ok(Outcome { diagnostics, ..session.finish(found, residual) })
}
