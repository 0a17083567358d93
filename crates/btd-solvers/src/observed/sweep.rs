//! One sweep, and the ridge that it works under.

use std::cell::{OnceCell, RefCell};

use ndarray::Array1;
use sensing::{Entries, Operator, Problem};
use tensor_core::{Factored, Result};

use super::grams::{Grams, KeptGrams, corrected};
use super::rows::{self, Penalty};
use super::sample::Sample;
use crate::als::sweep::Fit;
use crate::settings::Settings;
use crate::slices::{Design, Slices, Weight};
use crate::terms::{Terms, column_energies, unit_of};

/// The default ridge, as a share of the residual.
const NOISE_SHARE: f64 = 0.3;
/// Values of normal equations held at once.
const BLOCK_VALUES: usize = 1 << 22;
/// A term that shrinks below this share of the surviving size is held there, so that its direction can go on improving.
pub(super) const DORMANT: f64 = 1e-12;

/// What the search for a way out of a local minimum remembers.
#[derive(Default)]
pub(super) struct Escapes {
    pub(super) last_residual: f64,
    /// The sweep at which to look again, and the looks in a row that brought nothing.
    pub(super) next_look: usize,
    pub(super) misses: u32,
}

/// Terms are fitted to the values divided by `unit`, whose mean square is 1.
pub(crate) struct ObservedSweep<'a> {
    pub(super) problem: &'a Problem<Entries>,
    pub(super) settings: &'a Settings,
    /// Made for the first sweep, which a start that already fits never gets.
    slices: OnceCell<Vec<Slices>>,
    /// While there is one, it stands in for them.
    pub(super) sample: RefCell<Option<Sample>>,
    /// That of the last sweep, or of the start.
    pub(super) residual: f64,
    pub(super) kept: RefCell<KeptGrams>,
    pub(crate) unit: f64,
    pub(super) share: f64,
    /// The size of noise, relative to the data, that the penalty is set for.
    pub(super) noise: f64,
    pub(super) noise_at_revival: f64,
    pub(super) sweeps: usize,
    pub(super) escapes: Escapes,
}

impl<'a> ObservedSweep<'a> {
    pub(crate) fn new(problem: &'a Problem<Entries>, settings: &'a Settings) -> Result<Self> {
        let unit = unit_of(problem.norm(), problem.measurement_count());
        Ok(Self {
            problem,
            settings,
            slices: OnceCell::new(),
            sample: RefCell::default(),
            residual: 0.0,
            kept: RefCell::default(),
            unit,
            share: problem.gain()?,
            noise: settings.ridge.unwrap_or(NOISE_SHARE),
            noise_at_revival: 0.0,
            sweeps: 0,
            escapes: Escapes::default(),
        })
    }

    /// The norm of the strongest rank-one term that the noise alone would yield.
    pub(super) fn noise_term(&self) -> f64 {
        self.noise * (self.problem.shape().iter().sum::<usize>() as f64 / self.share).sqrt()
    }

    /// A balanced term of norm w costs `λ d w^(2/d)`, against a gain of `p w²`. λ makes the two meet near the noise's term.
    fn penalty(&self, mode: usize) -> Penalty {
        let order = self.problem.shape().len() as f64;
        let weight = self.share * self.noise_term().powf(2.0 - 2.0 / order);
        Penalty {
            ridge: weight,
            smoothness: weight * self.settings.smoothness.get(mode).copied().unwrap_or(0.0),
        }
    }

    pub(super) fn fit(&self, terms: &Terms, residual: f64) -> Fit {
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

    pub(super) fn predict(&self, terms: &Terms) -> Result<Array1<f64>> {
        let mut model = terms.to_cp()?;
        model.scale(self.unit);
        self.problem.operator().apply_cp(&model)
    }

    /// The default ridge only ever falls, so the objective does too.
    pub(super) fn lower_noise(&mut self, fit: Fit) {
        if self.settings.ridge.is_none() {
            self.noise = self.noise.min(NOISE_SHARE * fit.residual);
        }
    }

    /// Zero is a local minimum for any term, so one that the ridge has crushed cannot return by itself.
    pub(super) fn revive(&mut self, terms: &mut Terms) -> bool {
        self.noise_at_revival = self.noise;
        self.lift_terms(terms, 0.1 * self.noise_term(), 2.0 * self.noise_term())
    }

    /// Gives every column whose norm is below `floor` the norm `size`, and balances the modes.
    /// Returns whether there was such a column.
    pub(super) fn lift_terms(&self, terms: &mut Terms, floor: f64, size: f64) -> bool {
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

    pub(super) fn fit_of(&self, terms: &Terms) -> Result<Fit> {
        Ok(self.fit(terms, self.problem.relative(self.problem.squared_residual(&self.predict(terms)?)?)))
    }

    fn slices(&self) -> Result<&[Slices]> {
        if let Some(slices) = self.slices.get() {
            return Ok(slices);
        }
        let slices = Slices::of_each_mode(self.problem, self.unit)?;
        Ok(self.slices.get_or_init(|| slices))
    }

    /// Updates each factor in turn.
    pub(super) fn sweep_with(&self, terms: &mut Terms, mut grams: Grams<'_>) -> Result<Fit> {
        let sample = self.sample.borrow();
        let (slices, share) = match &*sample {
            Some(sample) => (&sample.slices[..], sample.share),
            None => (self.slices()?, 1.0),
        };
        for (mode, slices) in slices.iter().enumerate() {
            let model = terms.to_cp()?;
            let is_shared = mode == terms.last() && model.rank() > terms.ranks.len();
            let design = Design::new(
                model.factors(),
                mode,
                if is_shared { terms.blocks().collect() } else { Vec::new() },
            );
            let (size, block) = (self.problem.shape()[mode], BLOCK_VALUES.div_ceil(design.width().pow(2)));
            let factor = &mut terms.factors[mode];
            for first in (0..size).step_by(block) {
                let equations = match &grams {
                    Grams::Reuse(kept) => {
                        let descent =
                            self.problem.sum_array(slices.sums(&design, Weight::Residual(factor)))?;
                        corrected(&kept[mode], factor, &descent)
                    }
                    _ => self
                        .problem
                        .sum_array(slices.normal_equations(first..size.min(first + block), &design)?)?,
                };
                if let (Grams::Keep(kept), true) = (&mut grams, size <= block) {
                    kept.push(equations.clone());
                }
                rows::solve(factor, first, equations, self.penalty(mode).times(share), self.settings.update)?;
            }
        }
        self.lift_terms(terms, DORMANT * self.noise_term(), DORMANT * self.noise_term());
        self.fit_of(terms)
    }
}
