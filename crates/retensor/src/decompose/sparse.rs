//! The solvers and the choice of a rank for a sparse tensor.

use btd_solvers::{Als, CpApr};
use ndarray::{Array2, ArrayD};
use sensing::SparseTensor;
use solver_core::Driver;
use tensor_core::{Model, Result};
use tucker_solvers::Hooi;

use super::Known;
use super::smallest::{MAX_COLUMNS, Prober};
use crate::data::{Fit, Fittable, Launch, Watcher, unfit};
use crate::plan::Plan;
use crate::recipe::{Recipe, Structure, feasible_tucker_ranks, rising_ranks};
use crate::session::{Effort, Session};
use crate::{ModelKind, SolverKind};

/// A further term must gain this share of the squared residual, and by Akaike's criterion more than noise would give it.
const WORTH_A_TERM: f64 = 0.01;
/// The rank rises past this many that do not.
const PATIENCE: usize = 1;
/// A residual below this is rounding error.
const ROUNDING: f64 = 1e-6;

impl Fittable for SparseTensor<'_> {
    fn fit(
        &self,
        recipe: &Recipe,
        start: Option<Model>,
        driver: &Driver,
        watcher: &mut Watcher<'_>,
    ) -> Result<Fit> {
        let (&Recipe { seed, non_negative, .. }, launch) = (recipe, Launch { start, driver, watcher });
        match (&recipe.structure, recipe.solver) {
            (Structure::Tucker(ranks), SolverKind::Hooi) => {
                launch.run(self, Hooi::new(ranks), Hooi::start_from)
            }
            (Structure::Cp(rank), SolverKind::Als) => {
                launch.run(self, Als::cp(*rank).non_negative(non_negative).seed(seed), Als::start_from)
            }
            (Structure::Cp(rank), SolverKind::CpApr) => {
                launch.run(self, CpApr::new(*rank).seed(seed), CpApr::start_from)
            }
            _ => Err(unfit(recipe)),
        }
    }
}

impl Known for SparseTensor<'_> {
    fn count(&self) -> usize {
        self.entries().measurement_count()
    }

    fn project(&self, factors: Vec<Array2<f64>>) -> Result<ArrayD<f64>> {
        SparseTensor::project(self, factors)
    }

    fn search(&self, session: &mut Session<'_>, plan: &Plan<'_>) -> Result<(Recipe, Fit)> {
        let (shape, is_cp) = (self.entries().shape(), plan.kinds[0] == ModelKind::Cp);
        let structure = |rank: usize| {
            if is_cp {
                Structure::Cp(rank)
            } else {
                Structure::Tucker(feasible_tucker_ranks(vec![rank; shape.len()], shape))
            }
        };
        let mut prober = Prober { session, plan, tensor: self };
        if plan.options.tolerance.is_some() {
            return prober.bisect(
                &structure,
                self.count().min(if is_cp { MAX_COLUMNS } else { MAX_COLUMNS >> shape.len().min(7) }),
            );
        }
        let (mut best, mut best_rank, mut misses) = (prober.probe(structure(1))?, 1, 0);
        for rank in rising_ranks().skip(1) {
            if misses > PATIENCE || best.1.residual() < ROUNDING || prober.session.interrupted.is_some() {
                break;
            }
            let added = structure(rank)
                .degrees_of_freedom(shape)
                .saturating_sub(best.0.structure.degrees_of_freedom(shape));
            let needed =
                (WORTH_A_TERM * (rank - best_rank) as f64).max(2.0 * added as f64 / self.count() as f64);
            let probe = prober.probe(structure(rank))?;
            let gain = 2.0 * (best.1.residual() / probe.1.residual()).ln();
            (best, best_rank, misses) =
                if gain > needed { (probe, rank, 0) } else { (best, best_rank, misses + 1) };
        }
        let (recipe, fit) = best;
        let finished =
            session.run(self, &recipe, Some(fit.model), Effort::FULL, None)?.following(&fit.history);
        Ok((recipe, finished))
    }
}
