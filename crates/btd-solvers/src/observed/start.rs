//! Choosing where the sweeps over observed entries start.

use ndarray::{Array2, ArrayD};
use tensor_core::linalg::{gram, matmul, norm, qr};
use tensor_core::random::Stream;
use tensor_core::{Cp, Factored, Result};

use super::sample::Sample;
use super::sweep::{DORMANT, ObservedSweep};
use crate::als::accelerated::Accelerated;
use crate::als::sweep::Sweep;
use crate::dense::DenseSweep;
use crate::settings::Settings;
use crate::terms::{Terms, core_shape, make_non_negative};
use crate::update::Update;

/// Entries of the start's Tucker core, at most.
const MAX_CORE: usize = 1 << 17;
/// Sweeps of the CP fit that starts an LL1 one.
const UNTIED_SWEEPS: usize = 40;
/// Two terms cancel if the cosine between them is below this.
const CANCELLING: f64 = -0.7;

impl ObservedSweep<'_> {
    /// The caller's start, or the decomposition of the spectral start's core. Either way, terms too
    /// weak to survive the ridge get another chance.
    pub(crate) fn starting_terms(&mut self, given: Option<Terms>) -> Result<Terms> {
        let Settings { ranks, ridge, seed, .. } = self.settings;
        if given.is_none() && ridge.is_none() && ranks.iter().all(|&rank| rank == 1) {
            self.sample.replace(Sample::draw(self.problem, ranks.len(), self.unit, *seed)?);
        }
        let mut terms = given.map_or_else(|| self.spectral_terms(), Ok)?;
        if self.problem.norm() == 0.0 {
            terms.factors[0].fill(0.0);
            return Ok(terms);
        }
        if self.settings.update == Update::NonNegative {
            make_non_negative(&mut terms);
        }
        let fit = self.measure(&terms)?;
        self.residual = fit.residual;
        self.lower_noise(fit);
        let mut stream = Stream::new(self.settings.seed, "new terms");
        for mut column in terms
            .factors
            .iter_mut()
            .flat_map(|factor| factor.columns_mut())
            .filter(|column| !norm(column).is_normal())
        {
            let draws = if self.settings.update == Update::NonNegative {
                stream.uniform(column.len())
            } else {
                stream.gaussian(column.len())
            };
            column.assign(&(DORMANT * draws));
        }
        self.revive(&mut terms);
        Ok(terms)
    }

    /// A CP fit with a term for each column, as a core and its bases. It has far fewer local minima
    /// than LL1, and its core is clean enough for the terms to be told apart.
    fn untied_fit(&self, columns: usize) -> Result<(ArrayD<f64>, Vec<Array2<f64>>)> {
        let settings =
            Settings { seed: self.settings.seed, ..Settings::new(vec![1; columns], Update::LeastSquares) };
        let mut sweep = ObservedSweep::new(self.problem, &settings)?;
        let start = sweep.starting_terms(None)?;
        let mut run = Accelerated::new(sweep, start)?;
        (0..UNTIED_SWEEPS).try_for_each(|_| run.step())?;
        let model = run.terms.to_cp()?;
        let (bases, small) =
            model.factors().iter().map(|factor| qr(factor)).collect::<Result<(Vec<_>, Vec<_>)>>()?;
        Ok((Cp::new(model.weights() * self.unit, small)?.to_dense()?, bases))
    }

    fn spectral_terms(&self) -> Result<Terms> {
        let (shape, ranks) = (self.problem.shape(), &self.settings.ranks);
        let (columns, entries) = (ranks.iter().sum::<usize>(), |sizes: &[usize]| {
            sizes.iter().copied().fold(1, usize::saturating_mul)
        });
        let untied_sizes = core_shape(shape, &vec![1; columns]);
        let (core, bases) =
            if columns > ranks.len() && entries(&untied_sizes) <= MAX_CORE && self.problem.norm() > 0.0 {
                self.untied_fit(columns)?
            } else {
                let mut sizes = core_shape(shape, ranks);
                while entries(&sizes) > MAX_CORE {
                    sizes.iter_mut().max().into_iter().for_each(|largest| *largest -= 1);
                }
                self.problem.spectral_start(&sizes, self.settings.seed)?.into_parts()
            };
        // The core is noisy, so for CP a better fit to it is little better as a start. LL1 has more local minima.
        let trials = if ranks.iter().any(|&rank| rank > 1) {
            self.settings.trials
        } else if self.settings.ridge.is_some() {
            1
        } else {
            3
        };
        let settings = Settings {
            seed: self.settings.seed,
            trials,
            is_second_order: columns > ranks.len(),
            ..Settings::new(ranks.clone(), Update::LeastSquares)
        };
        let mut dense = DenseSweep::new(core.view(), &settings)?;
        let mut terms = dense.starting_terms(None)?;
        if columns == ranks.len() && trials > 1 {
            clear_cancelling_terms(&mut terms);
        }
        for (factor, basis) in terms.factors.iter_mut().zip(&bases) {
            *factor = matmul(basis, factor)?;
        }
        terms.factors[0] *= dense.unit / self.unit;
        Ok(terms)
    }
}

/// Where the core lacks a direction, some CP terms grow large and cancel, and sweeps are slow to
/// part them. Cleared, they are drawn anew.
fn clear_cancelling_terms(terms: &mut Terms) {
    let products = terms.design_gram(0, 0.0) * gram(&terms.factors[0]);
    let energies = products.diag();
    for (term, row) in products.rows().into_iter().enumerate() {
        if row
            .iter()
            .zip(energies)
            .any(|(product, energy)| *product < CANCELLING * (energy * energies[term]).sqrt())
        {
            terms.factors.iter_mut().for_each(|factor| factor.column_mut(term).fill(0.0));
        }
    }
}
