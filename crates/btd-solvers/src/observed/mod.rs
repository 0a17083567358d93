//! Sweeps over observed entries.

mod escape;
mod rows;
mod start;

use ndarray::Array1;
use sensing::{Entries, Operator, Problem};
use tensor_core::{AllReduce, Factored, Result};

use self::rows::Penalty;
use crate::als::sweep::{Fit, Sweep};
use crate::settings::Settings;
use crate::slices::{Design, Slices};
use crate::terms::{Terms, column_energies, unit_of};

/// The default ridge, as a share of the residual.
const NOISE_SHARE: f64 = 0.3;
/// Values of normal equations held at once.
const BLOCK_VALUES: usize = 1 << 22;
/// A term that shrinks below this share of the surviving size is held there, so that its direction can go on improving.
const DORMANT: f64 = 1e-12;

/// By these sweeps, a crushed term has turned toward what the others leave unexplained.
const REVIVAL_SWEEPS: [usize; 3] = [3, 7, 15];

/// Terms are fitted to the values divided by `unit`, whose mean square is 1.
pub(crate) struct ObservedSweep<'a> {
    problem: &'a Problem<Entries>,
    settings: &'a Settings,
    slices: Vec<Slices>,
    pub(crate) unit: f64,
    share: f64,
    /// The size of noise, relative to the data, that the penalty is set for.
    noise: f64,
    noise_at_revival: f64,
    sweeps: usize,
    escapes: escape::Escapes,
}

impl<'a> ObservedSweep<'a> {
    pub(crate) fn new(problem: &'a Problem<Entries>, settings: &'a Settings) -> Result<Self> {
        let unit = unit_of(problem.norm(), problem.measurement_count());
        let slices = Slices::of_each_mode(problem, unit)?;
        Ok(Self {
            problem,
            settings,
            slices,
            unit,
            share: problem.gain()?,
            noise: settings.ridge.unwrap_or(NOISE_SHARE),
            noise_at_revival: 0.0,
            sweeps: 0,
            escapes: escape::Escapes::default(),
        })
    }

    /// The norm of the strongest rank-one term that the noise alone would yield.
    fn noise_term(&self) -> f64 {
        self.noise * (self.problem.shape().iter().sum::<usize>() as f64 / self.share).sqrt()
    }

    /// A balanced term of norm w costs `λ d w^(2/d)`, against a gain of `p w²`. λ makes the two meet near the noise's term.
    fn penalty(&self, mode: usize) -> Penalty {
        let order = self.slices.len() as f64;
        let weight = self.share * self.noise_term().powf(2.0 - 2.0 / order);
        Penalty {
            ridge: weight,
            smoothness: weight * self.settings.smoothness.get(mode).copied().unwrap_or(0.0),
        }
    }

    fn fit(&self, terms: &Terms, residual: f64) -> Fit {
        let penalty: f64 = terms
            .factors
            .iter()
            .enumerate()
            .map(|(mode, factor)| self.penalty(mode).of_columns(factor).sum())
            .sum();
        Fit {
            residual,
            objective: (residual * residual + penalty / self.problem.measurement_count() as f64).sqrt(),
        }
    }

    fn predict(&self, terms: &Terms) -> Result<Array1<f64>> {
        let mut model = terms.to_cp()?;
        model.scale(self.unit);
        self.problem.operator().apply_cp(&model)
    }

    /// The default ridge only ever falls, so the objective does too.
    fn lower_noise(&mut self, fit: Fit) {
        if self.settings.ridge.is_none() {
            self.noise = self.noise.min(NOISE_SHARE * fit.residual);
        }
    }

    /// Zero is a local minimum for any term, so one that the ridge has crushed cannot return by itself.
    fn revive(&mut self, terms: &mut Terms) -> bool {
        self.noise_at_revival = self.noise;
        self.lift_terms(terms, 0.1 * self.noise_term(), 2.0 * self.noise_term())
    }

    /// Gives every column whose norm is below `floor` the norm `size`, and balances the modes.
    /// Returns whether there was such a column.
    fn lift_terms(&self, terms: &mut Terms, floor: f64, size: f64) -> bool {
        let last = terms.last();
        let mut norms =
            column_energies(&terms.factors[last]).select(ndarray::Axis(0), &terms.owners()).sqrt();
        terms.factors[..last].iter().for_each(|factor| norms *= &column_energies(factor).sqrt());
        terms.factors[0] *=
            &norms.mapv(|norm| if norm < floor && norm.is_normal() { size / norm } else { 1.0 });
        let relative = |mode| Penalty {
            ridge: 1.0,
            smoothness: self.settings.smoothness.get(mode).copied().unwrap_or(0.0),
        };
        terms.balance(true, |mode, factor| relative(mode).of_columns(factor));
        norms.iter().any(|&norm| norm < floor)
    }
}

impl Sweep for ObservedSweep<'_> {
    fn measure(&self, terms: &Terms) -> Result<Fit> {
        Ok(self.fit(terms, self.problem.relative(self.problem.squared_residual(&self.predict(terms)?)?)))
    }

    fn sweep(&self, terms: &mut Terms) -> Result<Fit> {
        for (mode, slices) in self.slices.iter().enumerate() {
            let model = terms.to_cp()?;
            let is_shared = mode == terms.last() && model.rank() > terms.ranks.len();
            let design = Design::new(
                model.factors(),
                mode,
                if is_shared { terms.blocks().collect() } else { Vec::new() },
            );
            let (size, block) = (self.problem.shape()[mode], BLOCK_VALUES.div_ceil(design.width().pow(2)));
            for first in (0..size).step_by(block) {
                let equations = self
                    .problem
                    .sum_array(slices.normal_equations(first..size.min(first + block), &design)?)?;
                rows::solve(
                    &mut terms.factors[mode],
                    first,
                    equations,
                    self.penalty(mode),
                    self.settings.update,
                )?;
            }
        }
        self.lift_terms(terms, DORMANT * self.noise_term(), DORMANT * self.noise_term());
        self.measure(terms)
    }

    fn adapt(&mut self, terms: &mut Terms, fit: Fit) -> Result<Fit> {
        let before = self.noise;
        self.lower_noise(fit);
        // Weaker terms are worth trying once the stronger ones have given what they can.
        let levelled_off = self.noise > 0.9 * before && self.noise < 0.8 * self.noise_at_revival;
        self.sweeps += 1;
        let is_due = self.settings.ridge.is_none() && REVIVAL_SWEEPS.contains(&self.sweeps);
        if (levelled_off || is_due) && self.revive(terms) {
            return self.sweep(terms);
        }
        self.escape_if_stuck(terms, self.fit(terms, fit.residual))
    }

    fn peers(&self) -> Option<&dyn AllReduce> {
        Some(self.problem)
    }
}
