//! Sweeps over a sparse tensor, whose unlisted entries are zeros.

use ndarray::Array2;
use sensing::{Entries, Problem};
use tensor_core::linalg::{dot, gram};
use tensor_core::random::Stream;
use tensor_core::{AllReduce, Result};

use crate::als::sweep::{Fit, Sweep};
use crate::als::trials::{TRIAL_BUDGET, best_trial};
use crate::settings::Settings;
use crate::slices::{Design, Slices, Weight};
use crate::terms::{Terms, column_energies, make_non_negative, unit_of};
use crate::update::Update;

/// Terms are fitted to the tensor divided by `unit`, whose norm is 1.
pub(crate) struct SparseSweep<'a> {
    problem: &'a Problem<Entries>,
    settings: &'a Settings,
    slices: Vec<Slices>,
    pub(crate) unit: f64,
}

/// How many sweeps over listed entries the trials may take in all. The constant stands for loads.
pub(crate) fn trial_sweeps(problem: &Problem<Entries>, rank: usize) -> usize {
    let (order, rows) = (problem.shape().len(), problem.shape().iter().sum::<usize>());
    TRIAL_BUDGET / (problem.measurement_count() * order * order * (rank + 8) + 8 * rows * rank * rank)
}

impl<'a> SparseSweep<'a> {
    pub(crate) fn new(problem: &'a Problem<Entries>, settings: &'a Settings) -> Result<Self> {
        let unit = unit_of(problem.norm(), 1);
        Ok(Self { problem, settings, slices: Slices::of_each_mode(problem, unit)?, unit })
    }

    /// The caller's start made feasible, or the best of some random ones.
    pub(crate) fn starting_terms(&self, given: Option<Terms>) -> Result<Terms> {
        let (Settings { ranks, seed, trials, update, .. }, shape) = (self.settings, self.problem.shape());
        let (mut stream, sweeps) =
            (Stream::new(*seed, "sparse start"), trial_sweeps(self.problem, ranks.len()));
        let mut terms = if let Some(terms) = given {
            terms.with_empty_ones_drawn(&mut stream)
        } else {
            let scale = (ranks.len() as f64).powf(-1.0 / shape.len() as f64);
            let draw = |_, stream: &mut Stream| {
                Ok(Terms::from_fn(shape, ranks, |size| {
                    stream.uniform(size) * (scale / (size.0 as f64).sqrt())
                }))
            };
            best_trial(self, sweeps, *trials, *update == Update::LeastSquares, &mut stream, draw)?
        };
        if *update == Update::NonNegative {
            make_non_negative(&mut terms);
        }
        Ok(terms)
    }

    fn right_sides(&self, terms: &Terms, mode: usize) -> Result<Array2<f64>> {
        self.problem
            .sum_array(self.slices[mode].sums(&Design::new(&terms.factors, mode, Vec::new()), Weight::Value))
    }

    /// From the normal equations of a factor. Without the zeros there is no other way, so it is accurate to about 1e-8.
    fn fit(&self, factor: &Array2<f64>, design_gram: &Array2<f64>, right_sides: &Array2<f64>) -> Result<Fit> {
        let squares = f64::from(self.problem.norm() > 0.0) - 2.0 * dot(right_sides, factor)?
            + dot(design_gram, &gram(factor))?;
        let residual = squares.max(0.0).sqrt();
        Ok(Fit { residual, objective: residual })
    }
}

impl Sweep for SparseSweep<'_> {
    fn measure(&self, terms: &Terms) -> Result<Fit> {
        let last = terms.last();
        self.fit(&terms.factors[last], &terms.design_gram(last, 0.0), &self.right_sides(terms, last)?)
    }

    fn sweep(&self, terms: &mut Terms) -> Result<Fit> {
        let update = |terms: &mut Terms, mode: usize| -> Result<_> {
            let (design_gram, right_sides) = (terms.design_gram(mode, 0.0), self.right_sides(terms, mode)?);
            self.settings.update.apply(&mut terms.factors[mode], &design_gram, &right_sides)?;
            Ok((design_gram, right_sides))
        };
        let last = terms.last();
        (0..last).try_for_each(|mode| update(terms, mode).map(drop))?;
        let (design_gram, right_sides) = update(terms, last)?;
        let fit = self.fit(&terms.factors[last], &design_gram, &right_sides)?;
        terms.balance(true, |_, factor| column_energies(factor));
        Ok(fit)
    }

    fn peers(&self) -> Option<&dyn AllReduce> {
        Some(self.problem)
    }
}
