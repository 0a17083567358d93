//! Observed entries.

use std::cell::OnceCell;
use std::ops::Deref;

use btd_solvers::{Als, BlockModel, CpApr};
use ndarray::{Array1, Array2, Axis, array, concatenate};
use sensing::{Entries, Operator, Problem};
use solver_core::Driver;
use tensor_core::{AllReduce, Cp, Error, Factored, Model, Result};
use tubal_solvers::Tnn;

use super::empty_slices::EmptySlices;
use super::measured::fit_any;
use super::{Fit, Fittable, Launch, Measurements, Watcher, beside, predict};
use crate::SolverKind;
use crate::recipe::{Recipe, Structure};

/// Every model that comes out of a fit has its empty slices filled.
pub(crate) struct Observed<'a> {
    problem: Box<dyn Deref<Target = Problem<Entries>> + 'a>,
    pub(crate) mean: f64,
    pub(crate) empty: EmptySlices,
    centred: OnceCell<Problem<Entries>>,
}

impl<'a> Observed<'a> {
    pub(crate) fn new(problem: impl Deref<Target = Problem<Entries>> + 'a) -> Result<Self> {
        let totals = problem
            .operator()
            .slice_totals(problem.measurements())?
            .into_iter()
            .map(|totals| problem.sum_array(totals))
            .collect::<Result<Vec<_>>>()?;
        Ok(Self {
            mean: totals[0].column(0).sum() / problem.measurement_count() as f64,
            empty: EmptySlices::new(totals.iter().map(|totals| totals.column(1))),
            problem: Box::new(problem),
            centred: OnceCell::new(),
        })
    }

    pub(crate) fn problem(&self) -> &Problem<Entries> {
        &self.problem
    }

    fn centred(&self) -> Result<&Problem<Entries>> {
        if let Some(problem) = self.centred.get() {
            return Ok(problem);
        }
        let problem =
            beside(&self.problem, self.problem.operator().clone(), self.problem.measurements() - self.mean)?;
        Ok(self.centred.get_or_init(|| problem))
    }

    /// Adds the mean as a constant term.
    fn with_mean(&self, model: Cp) -> Result<Cp> {
        let factors = model
            .factors()
            .iter()
            .map(|factor| concatenate(Axis(1), &[factor.view(), Array2::ones((factor.nrows(), 1)).view()]));
        Ok(Cp::new(
            concatenate![Axis(0), *model.weights(), array![self.mean]],
            factors.collect::<Result<_, _>>()?,
        )?
        .normalized())
    }
}

/// Removes the constant term, if the model has one beside others.
fn without_mean(model: Cp) -> Result<Cp> {
    let is_constant = |term: usize| {
        model.factors().iter().all(|factor| {
            factor.column(term).iter().all(|&value| (value - factor[(0, term)]).abs() <= 1e-12 * value.abs())
        })
    };
    let Some(constant) = (0..model.rank()).find(|&term| is_constant(term)).filter(|_| model.rank() > 1)
    else {
        return Ok(model);
    };
    let kept: Vec<usize> = (0..model.rank()).filter(|&term| term != constant).collect();
    Cp::new(
        model.weights().select(Axis(0), &kept),
        model.factors().iter().map(|factor| factor.select(Axis(1), &kept)).collect(),
    )
}

fn als<M>(problem: &Problem<Entries>, solver: Als<M>, recipe: &Recipe, launch: Launch<'_, '_>) -> Result<Fit>
where
    M: BlockModel + Into<Model> + TryFrom<Model, Error = Error>,
{
    let solver = solver
        .seed(recipe.seed)
        .exchanges(recipe.is_rank_given)
        .non_negative(recipe.non_negative)
        .smoothness(&recipe.tuning.smoothness);
    launch.run(problem, recipe.tuning.ridge.into_iter().fold(solver, Als::ridge), Als::start_from)
}

impl Fittable for Observed<'_> {
    fn fit(
        &self,
        recipe: &Recipe,
        start: Option<Model>,
        driver: &Driver,
        watcher: &mut Watcher<'_>,
    ) -> Result<Fit> {
        let centred = recipe.tuning.centred
            && recipe.solver == SolverKind::Als
            && matches!(recipe.structure, Structure::Cp(2..));
        let finish = |model: Model| {
            self.empty
                .fill(if centred { self.with_mean(model.try_into()?)?.into() } else { model })
                .map(|(model, _)| model)
        };
        let start = start
            .map(|model| if centred { without_mean(model.try_into()?).map(Model::from) } else { Ok(model) })
            .transpose()?;
        let launch =
            Launch { start, driver, watcher: &mut |record, model| watcher(record, &|| finish(model()?)) };
        let mut fit = match (&recipe.structure, recipe.solver) {
            (Structure::Cp(rank), SolverKind::Als) if centred => {
                als(self.centred()?, Als::cp(rank - 1), recipe, launch)
            }
            (Structure::Cp(rank), SolverKind::Als) => als(self.problem(), Als::cp(*rank), recipe, launch),
            (Structure::Cp(rank), SolverKind::CpApr) => {
                launch.run(self.problem(), CpApr::new(*rank).seed(recipe.seed), CpApr::start_from)
            }
            (Structure::Ll1(ranks), SolverKind::Als) => als(self.problem(), Als::ll1(ranks), recipe, launch),
            (_, SolverKind::Tnn) => launch.run(self.problem(), Tnn::new(), |solver, _| solver),
            _ => fit_any(self.problem(), recipe, launch),
        }?;
        if centred {
            let spread = self.spread()?;
            fit.history.iter_mut().for_each(|record| record.residual *= spread);
        }
        Ok(Fit { model: finish(fit.model)?, ..fit })
    }
}

impl Measurements for Observed<'_> {
    fn shape(&self) -> &[usize] {
        self.problem.shape()
    }

    fn count(&self) -> usize {
        self.problem.measurement_count()
    }

    fn norm(&self) -> f64 {
        self.problem.norm()
    }

    fn peers(&self) -> &dyn AllReduce {
        self.problem()
    }

    fn as_problem(&self) -> Result<Problem<dyn Operator + '_>> {
        self.problem.select(&(0..self.problem.measurements().len()).collect::<Vec<_>>())
    }

    fn entries(&self) -> Option<&Problem<Entries>> {
        Some(&self.problem)
    }

    /// The norm of the values about their mean, relative to their own norm.
    fn spread(&self) -> Result<f64> {
        let share = 1.0 - self.problem.relative(self.mean.powi(2) * self.count() as f64).powi(2);
        // Unless the mean is nearly all of the data, Pythagoras keeps enough digits.
        if share > 1e-4 && self.norm() > 0.0 {
            return Ok(share.sqrt());
        }
        let squares = self.problem.measurements().fold(0.0, |sum, value| sum + (value - self.mean).powi(2));
        Ok(self.problem.relative(self.problem.sum_value(squares)?))
    }

    fn residual(&self, model: &Model) -> Result<f64> {
        crate::score(&self.problem, model)
    }

    fn errors(&self, model: &Model) -> Result<Array1<f64>> {
        Error::check_shape("the model", &model.shape(), self.shape())?;
        Ok(predict(self.problem.operator(), model)? - self.problem.measurements())
    }
}
