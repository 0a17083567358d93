//! Choosing where the sweeps start.

use ndarray::{Array2, ArrayViewD, Axis, IxDyn, s};
use tensor_core::linalg::matmul;
use tensor_core::random::Stream;
use tensor_core::{Result, st_hosvd};

use super::DenseSweep;
use super::algebraic::{from_pencil, from_spectra, purest_fibres};
use super::sketch::Sketch;
use crate::als::accelerated::Accelerated;
use crate::als::sweep::{Fit, Sweep};
use crate::als::trials::{TRIAL_BUDGET, TRIAL_GAIN, TRIAL_SWEEPS, best_trial};
use crate::settings::Settings;
use crate::terms::{Terms, core_shape, make_non_negative};
use crate::update::Update;

/// Starts tried on a sketch once the first has levelled off, and the share of its objective that one must stay under.
const LATER_TRIALS: usize = 2;
const CLEAR_WIN: f64 = 0.97;

impl DenseSweep<'_> {
    fn tensor(&self) -> Result<ArrayViewD<'_, f64>> {
        Ok(self.fibres.view().into_shape_with_order(IxDyn(&self.shape))?)
    }

    /// The caller's start made feasible, or one computed from the data.
    pub(crate) fn starting_terms(&mut self, given: Option<Terms>) -> Result<Terms> {
        let mut stream = Stream::new(self.settings.seed, "dense start");
        let mut terms = match (given, self.settings.update) {
            (Some(terms), _) => terms.with_empty_ones_drawn(&mut stream),
            (None, Update::LeastSquares) => self.unconstrained_start(&mut stream)?,
            (None, Update::NonNegative) => self.non_negative_start(&mut stream)?,
            (None, Update::Multiplicative) => self.uniform_start(&mut stream)?,
        };
        if self.settings.update != Update::LeastSquares {
            make_non_negative(&mut terms);
        }
        if self.extra_band() > 0.0 {
            self.scale_maps_toward_one(&mut terms)?;
        }
        Ok(terms)
    }

    /// Uniform factors, scaled to the data's norm.
    fn uniform_start(&self, stream: &mut Stream) -> Result<Terms> {
        let mut terms = Terms::from_fn(&self.shape, &self.settings.ranks, |shape| stream.uniform(shape));
        let last = terms.last();
        let energy =
            (terms.design_gram(last, 0.0) * matmul(&terms.factors[last].t(), &terms.factors[last])?).sum();
        terms.factors[0] *= (self.fibres.len() as f64 / energy).sqrt();
        Ok(terms)
    }

    /// Works on the HOSVD core, which holds all that the terms can fit and is small.
    fn unconstrained_start(&self, stream: &mut Stream) -> Result<Terms> {
        let ranks = &self.settings.ranks;
        let sizes = core_shape(&self.shape, ranks);
        // The last mode usually shrinks most, so it goes first.
        let (core, bases) =
            st_hosvd(&self.tensor()?.t(), &sizes.iter().rev().copied().collect::<Vec<_>>())?.into_parts();
        let core = core.t().as_standard_layout().into_owned();
        let settings = Settings {
            trials: self.settings.trials,
            // Sweeps alone tell CP's starts apart, at a tenth of the cost.
            is_second_order: self.settings.is_second_order && ranks.iter().any(|&rank| rank > 1),
            ..Settings::new(ranks.clone(), Update::LeastSquares)
        };
        let small = DenseSweep::new(core.view(), &settings)?;
        let normalized = &core / small.unit;
        let mut best = best_trial(
            &small,
            small.trial_sweeps(),
            settings.trials,
            settings.trials > 1,
            stream,
            |trial, stream| {
                let algebraic =
                    if trial % 3 < 2 && trial < 6 { from_pencil(&normalized, ranks, stream)? } else { None };
                Ok(algebraic.unwrap_or_else(|| Terms::from_fn(&sizes, ranks, |shape| stream.gaussian(shape))))
            },
        )?;
        for (factor, basis) in best.factors.iter_mut().zip(bases.iter().rev()) {
            *factor = matmul(basis, factor)?;
        }
        best.factors[0] *= small.unit / self.unit;
        Ok(best)
    }

    /// The multiply-adds of a sweep, about.
    pub(super) fn sweep_work(&self) -> usize {
        let (terms, columns) = (self.settings.ranks.len(), self.settings.ranks.iter().sum::<usize>());
        4 * self.fibres.len() * terms
            + 4 * self.fibres.nrows() * columns
            + 8 * columns * columns * self.shape.iter().sum::<usize>()
    }

    /// How many sweeps the trials may take in all.
    fn trial_sweeps(&self) -> usize {
        TRIAL_BUDGET / self.sweep_work()
    }

    fn non_negative_start(&mut self, stream: &mut Stream) -> Result<Terms> {
        let sketch = Sketch::new(self.fibres.view(), self.unit, self.settings.ranks.len())?;
        if self.trial_sweeps() >= TRIAL_SWEEPS {
            return best_trial(
                self,
                self.trial_sweeps(),
                self.settings.trials,
                false,
                stream,
                |trial, stream| self.non_negative_trial(trial, &sketch, stream),
            );
        }
        // With room for only one trial, its sweeps may as well be the run's own.
        let terms = self.non_negative_trial(0, &sketch, stream)?;
        self.sketch = sketch.is_small().then_some(sketch);
        Ok(terms)
    }

    /// Real mixtures are best started from their purest fibres. The unconstrained answer serves
    /// where it is non-negative already, and random starts where neither does.
    fn non_negative_trial(&self, trial: usize, sketch: &Sketch, stream: &mut Stream) -> Result<Terms> {
        let ranks = &self.settings.ranks;
        let has_pure_fibres =
            ranks.len() <= self.fibres.ncols().min(self.fibres.nrows()) && ranks.iter().any(|&rank| rank > 1);
        let mut terms = match trial + usize::from(!has_pure_fibres) {
            0 => self.purest_start(sketch)?,
            1 => self.unconstrained_start(stream)?,
            _ => self.uniform_start(stream)?,
        };
        make_non_negative(&mut terms);
        if self.extra_band() > 0.0 {
            self.scale_maps_toward_one(&mut terms)?;
        }
        Ok(terms)
    }

    /// Drops the sketch. While it makes sweeps cheap, the starts that were passed over get their
    /// turn, and the best is returned if it clearly beats `fit`.
    pub(super) fn last_trials(&mut self, fit: Fit) -> Result<Option<(Terms, Fit)>> {
        let (mut stream, mut best) = (Stream::new(self.settings.seed, "later starts"), None::<(Terms, Fit)>);
        for (trial, sketch) in (1..=LATER_TRIALS).zip(self.sketch.iter().cycle()) {
            let mut other = Accelerated::new(&*self, self.non_negative_trial(trial, sketch, &mut stream)?)?;
            other.settle(TRIAL_SWEEPS, TRIAL_GAIN)?;
            let found = self.measure(&other.terms)?;
            if found.objective < best.as_ref().map_or(CLEAR_WIN * fit.objective, |(_, best)| best.objective) {
                best = Some((other.terms, found));
            }
        }
        self.sketch = None;
        Ok(best)
    }

    /// Fibres are compared within the leading subspace, where most of their noise is gone.
    fn purest_start(&self, sketch: &Sketch) -> Result<Terms> {
        let ranks = &self.settings.ranks;
        let (basis, coordinates) = (
            sketch.basis.slice(s![.., ..ranks.len()]),
            sketch.coordinates.slice(s![..ranks.len(), ..]).to_owned(),
        );
        let pure = coordinates.select(Axis(1), &purest_fibres(&coordinates, ranks.len())?);
        let mut terms = from_spectra(coordinates.t(), &self.shape, ranks, pure)?;
        let last = terms.last();
        terms.factors[last] = matmul(&basis, &terms.factors[last])?;
        Ok(terms)
    }

    /// Moves scale between each map and its spectrum so that the maps add up to about one.
    fn scale_maps_toward_one(&self, terms: &mut Terms) -> Result<()> {
        let maps = terms.maps()?;
        let mut scales = Array2::from_elem(
            (1, maps.nrows()),
            maps.ncols() as f64 / maps.abs().sum().max(f64::MIN_POSITIVE),
        );
        let even = scales[(0, 0)];
        Update::NonNegative.apply(
            &mut scales,
            &matmul(&maps, &maps.t())?,
            &maps.sum_axis(Axis(1)).insert_axis(Axis(0)),
        )?;
        scales.mapv_inplace(|scale| scale.max(0.1 * even));
        let (last, owners) = (terms.last(), terms.owners());
        terms.factors[0] *= &scales.select(Axis(1), &owners);
        terms.factors[last] /= &scales;
        Ok(())
    }
}
