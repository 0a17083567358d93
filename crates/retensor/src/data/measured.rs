//! Measurements by any operator, and local ones.

use btd_solvers::CpRank;
use ndarray::Array1;
use sensing::{Entries, Operator, Problem, Slicewise};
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
fn predict<O: Operator + ?Sized>(operator: &O, model: &Model) -> Result<Array1<f64>> {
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

/// The same for entries, where no kind of model needs its dense tensor.
pub(crate) fn predict_entries(entries: &Entries, model: &Model) -> Result<Array1<f64>> {
    let mut values = Array1::zeros(entries.measurement_count());
    match model {
        Model::Field(field) => {
            entries.for_each(|entry, index| values[entry] = field.get(index).unwrap_or(f64::NAN))
        }
        Model::Transformed(model) => {
            let inner = predict_entries(entries, model.model())?;
            entries.for_each(|entry, index| values[entry] = model.transform().apply(inner[entry], index));
        }
        factored => return predict(entries, factored),
    }
    Ok(values)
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

    fn tubal_rank_limit(&self) -> usize {
        let shape = self.shape();
        AltPgdMin::largest_rank([shape[0], shape[1], shape[2]], self.operator().per_slice())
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

    fn as_problem(&self) -> Result<Problem<dyn Operator + '_>> {
        self.select(&(0..self.measurements().len()).collect::<Vec<_>>())
    }

    fn errors(&self, model: &Model) -> Result<Array1<f64>> {
        let predicted = predict(self.operator(), model)?;
        Error::check_shape("the operator's output", predicted.shape(), self.measurements().shape())?;
        Ok(predicted - self.measurements())
    }
}
