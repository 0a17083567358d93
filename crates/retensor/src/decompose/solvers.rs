//! Which solver each recipe means on a whole tensor.

use btd_solvers::{Als, Midas, Mvntf};
use estimators::Unconstrained;
use ndarray::{Array2, ArrayD, ArrayViewD, Ix3};
use solver_core::{Driver, Run, Solver, StopReason};
use tensor_core::metrics::relative_error;
use tensor_core::tproduct::truncated_tsvd;
use tensor_core::{Factored, Model, Result, Tubal, multi_mode_dot};
use tucker_solvers::Hooi;

use super::{Known, smallest};
use crate::SolverKind;
use crate::data::{Fit, Fittable, Launch, Watcher, unfit};
use crate::plan::Plan;
use crate::recipe::{Recipe, Structure};
use crate::session::Session;

/// The weight of the sum-to-one penalty. Sums then miss one by a few percent at most pixels.
const SUM_TO_ONE_WEIGHT: f64 = 0.1;

pub(super) struct Whole<'a>(pub(super) ArrayViewD<'a, f64>);

impl Known for Whole<'_> {
    fn count(&self) -> usize {
        self.0.len()
    }

    fn project(&self, factors: Vec<Array2<f64>>) -> Result<ArrayD<f64>> {
        multi_mode_dot(&self.0, factors.iter().map(|factor| factor.t()).enumerate())
    }

    fn search(&self, session: &mut Session<'_>, plan: &Plan<'_>) -> Result<(Recipe, Fit)> {
        smallest::search(session, plan, self)
    }
}

impl Fittable for Whole<'_> {
    fn fit(
        &self,
        recipe: &Recipe,
        start: Option<Model>,
        driver: &Driver,
        watcher: &mut Watcher<'_>,
    ) -> Result<Fit> {
        let Recipe { seed, non_negative, solver, .. } = *recipe;
        let is_direct = matches!(solver, SolverKind::Hosvd | SolverKind::Tsvd);
        let driver = &if is_direct { driver.clone().max_iterations(0) } else { driver.clone() };
        let (tensor, launch) = (&self.0, Launch { start: start.filter(|_| !is_direct), driver, watcher });
        let weight = if recipe.sum_to_one { SUM_TO_ONE_WEIGHT } else { 0.0 };
        let mut fit = match (&recipe.structure, solver) {
            (Structure::Tucker(ranks), SolverKind::Hooi | SolverKind::Hosvd) => {
                launch.run(tensor, Hooi::new(ranks), Hooi::start_from)
            }
            (Structure::Tubal(rank), SolverKind::Tsvd) => launch.run(tensor, Tsvd(*rank), |solver, _| solver),
            (Structure::Cp(rank), SolverKind::Als) => {
                launch.run(tensor, Als::cp(*rank).non_negative(non_negative).seed(seed), Als::start_from)
            }
            (Structure::Ll1(ranks), SolverKind::Als) => launch.run(
                tensor,
                Als::ll1(ranks).non_negative(non_negative).sum_to_one(weight).seed(seed),
                Als::start_from,
            ),
            (Structure::Ll1(ranks), SolverKind::Mvntf) => {
                launch.run(tensor, Mvntf::new(ranks).sum_to_one(weight).seed(seed), Mvntf::start_from)
            }
            (Structure::Ll1(ranks), SolverKind::Midas) => {
                let midas = Midas::new(ranks).seed(seed);
                launch.run(
                    tensor,
                    if non_negative {
                        midas
                    } else {
                        midas.prox(Unconstrained, Unconstrained, Unconstrained)
                    },
                    Midas::start_from,
                )
            }
            _ => Err(unfit(recipe)),
        }?;
        if is_direct {
            // A direct method has reached its answer, whatever the residual.
            fit.stop_reason = StopReason::Converged;
        }
        Ok(fit)
    }
}

/// The truncated t-SVD, as a solver whose start is its answer.
struct Tsvd(usize);

struct Answer(Tubal, f64);

impl Solver<ArrayViewD<'_, f64>> for Tsvd {
    type Model = Tubal;

    fn start<'a>(&'a self, tensor: &'a ArrayViewD<'_, f64>) -> Result<Box<dyn Run<Model = Tubal> + 'a>> {
        let model = truncated_tsvd(&tensor.view().into_dimensionality::<Ix3>()?, self.0)?;
        let residual = relative_error(&model.to_dense()?, tensor)?;
        Ok(Box::new(Answer(model, residual)))
    }
}

impl Run for Answer {
    type Model = Tubal;

    fn step(&mut self) -> Result<()> {
        Ok(())
    }

    fn residual(&self) -> f64 {
        self.1
    }

    fn model(&self) -> Result<Tubal> {
        Ok(self.0.clone())
    }
}
