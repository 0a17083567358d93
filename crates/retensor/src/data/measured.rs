//! Measurements by any operator, and local ones.

use btd_solvers::CpRank;
use ndarray::Array1;
use sensing::{Operator, Problem, Slicewise};
use solver_core::Driver;
use tensor_core::{AllReduce, Error, Factored, Model, Result, Truncate, TubalRank, TuckerRank};
use tubal_solvers::{AltPgdMin, TubalRcg};
use tucker_solvers::{Riemannian, StoTam, Thresholding};

use super::{Fit, Fittable, Launch, Measurements, Watcher, unfit};
use crate::SolverKind;
use crate::recipe::{Recipe, Structure};

/// The solvers that take any operator.
pub(super) fn fit_any<O: Operator + ?Sized>(
    problem: &Problem<O>,
    recipe: &Recipe,
    launch: Launch<'_, '_>,
) -> Result<Fit> {
    let seed = recipe.seed;
    match (&recipe.structure, recipe.solver) {
        (Structure::Tucker(ranks), SolverKind::Rcg) => {
            launch.run(problem, Riemannian::rcg(ranks).seed(seed), Riemannian::start_from)
        }
        (Structure::Tucker(ranks), SolverKind::Rgrad) => {
            launch.run(problem, Riemannian::rgrad(ranks).seed(seed), Riemannian::start_from)
        }
        (Structure::Tucker(ranks), SolverKind::StoTam) => {
            launch.run(problem, StoTam::new(ranks).seed(seed), StoTam::start_from)
        }
        (Structure::Tubal(rank), SolverKind::Rcg) => {
            launch.run(problem, TubalRcg::new(*rank).seed(seed), TubalRcg::start_from)
        }
        (Structure::Tucker(ranks), _) => threshold(problem, TuckerRank::new(ranks), recipe, launch),
        (Structure::Cp(rank), _) => threshold(problem, CpRank::new(*rank), recipe, launch),
        (Structure::Tubal(rank), _) => threshold(problem, TubalRank::new(*rank), recipe, launch),
        (Structure::Ll1(_), _) => Err(unfit(recipe)),
    }
}

fn threshold<O: Operator + ?Sized, T: Truncate>(
    problem: &Problem<O>,
    rank: T,
    recipe: &Recipe,
    launch: Launch<'_, '_>,
) -> Result<Fit>
where
    T::Model: Into<Model> + TryFrom<Model, Error = Error>,
{
    let solver = match recipe.solver {
        SolverKind::Niht => Thresholding::niht(rank),
        SolverKind::Tiht => Thresholding::tiht(rank),
        SolverKind::StoTiht => Thresholding::stotiht(rank),
        SolverKind::Tsvrg => Thresholding::tsvrg(rank),
        _ => return Err(unfit(recipe)),
    };
    launch.run(problem, solver.seed(recipe.seed), Thresholding::start_from)
}

/// This process's measurements of a model.
pub(crate) fn predict<O: Operator + ?Sized>(operator: &O, model: &Model) -> Result<Array1<f64>> {
    match model {
        Model::Tucker(model) => operator.apply_tucker(model),
        Model::Cp(model) => operator.apply_cp(model),
        Model::Tubal(model) => operator.apply_tubal(model),
        Model::Ll1(model) => operator.apply_cp(&model.to_cp()?),
        Model::Average(average) => average
            .members()
            .iter()
            .try_fold(Array1::zeros(operator.measurement_count()), |sum, (weight, member)| {
                Ok(sum + *weight * predict(operator, member)?)
            }),
        other => operator.apply(&other.to_dense()?),
    }
}

impl Fittable for Problem<dyn Operator + '_> {
    fn fit(
        &self,
        recipe: &Recipe,
        start: Option<Model>,
        driver: &Driver,
        watcher: &mut Watcher<'_>,
    ) -> Result<Fit> {
        fit_any(self, recipe, Launch { start, driver, watcher })
    }
}

impl Fittable for Problem<Slicewise<'_>> {
    fn fit(
        &self,
        recipe: &Recipe,
        start: Option<Model>,
        driver: &Driver,
        watcher: &mut Watcher<'_>,
    ) -> Result<Fit> {
        let solver = match (&recipe.structure, recipe.solver) {
            (Structure::Tubal(rank), SolverKind::AltScalePgdMin) => AltPgdMin::scaled(*rank),
            (Structure::Tubal(rank), SolverKind::AltPgdMin) => AltPgdMin::plain(*rank),
            _ => return Err(unfit(recipe)),
        };
        Launch { start, driver, watcher }.run(self, solver.seed(recipe.seed), AltPgdMin::start_from)
    }
}

impl<O: Operator + ?Sized> Measurements for Problem<O>
where
    Self: Fittable,
{
    fn shape(&self) -> &[usize] {
        Problem::shape(self)
    }

    fn count(&self) -> usize {
        self.measurement_count()
    }

    fn norm(&self) -> f64 {
        Problem::norm(self)
    }

    fn peers(&self) -> &dyn AllReduce {
        self
    }

    fn errors(&self, model: &Model) -> Result<Array1<f64>> {
        let predicted = predict(self.operator(), model)?;
        Error::check_shape("the operator's output", predicted.shape(), self.measurements().shape())?;
        Ok(predicted - self.measurements())
    }
}
