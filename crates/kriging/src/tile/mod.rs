//! Learning the prior of one tile, and filling the tile under it.

mod prior;
mod smoother;
mod transform;

use tensor_core::Result;
use tensor_core::random::Stream;

use self::prior::{Precision, Prior};
use self::smoother::Smoother;
pub(crate) use self::transform::{Basis, LONG};
use crate::kernels::vector::{combine, dot, sum, update};
use crate::kernels::{Buffer, Layout};

/// Added to the first variances, for data of unit variance: a start is smoother than the truth.
const FIRST_FLOOR: f32 = 1e-4;
/// Variances stay above this, or single precision could not solve for the fill.
const FLOOR: f32 = 1e-6;
/// A round changes a variance by this factor at most, since each rests on few coefficients.
const MAX_CHANGE: f32 = 5.0;
/// A fill is done when it lies this many posterior deviations from the conditional mean.
const TOLERANCE: f64 = 0.02;
/// Observed entries whose mean square about the tile's mean is below this are a constant region.
const CONSTANT: f64 = 1e-10;
/// An error draw starts from nothing, so it gets this many times the steps of a fill.
const DRAW_STEPS: usize = 10;

/// Room to fit one tile after another. Its values have unit variance over the whole tensor.
#[derive(Clone)]
pub(crate) struct Tile {
    pub(crate) values: Buffer,
    /// One where an entry is missing, and zero elsewhere.
    pub(crate) missing: Buffer,
    prior: Prior,
    smoother: Smoother,
    seen: Buffer,
    expected: Buffer,
}

/// What a tile's entries allowed.
#[derive(Clone, Copy)]
enum Fitted {
    Prior(Precision),
    /// It is complete or constant.
    Certain,
    Unobserved,
}

impl Tile {
    /// The number of buffers that it holds.
    pub(crate) const BUFFERS: usize = 10;

    pub(crate) fn new(layout: &Layout, bases: &[Basis]) -> Self {
        Self {
            values: layout.buffer(),
            missing: layout.buffer(),
            prior: Prior::new(layout, bases),
            smoother: Smoother::new(layout, bases),
            seen: layout.buffer(),
            expected: layout.buffer(),
        }
    }

    /// Improves the missing values. A tile with nothing to learn from keeps them.
    pub(crate) fn krige(&mut self, rounds: usize, steps: usize) -> Result<()> {
        self.fit(rounds, steps).map(drop)
    }

    /// Fits the tile, and returns `count` draws of its fill's error, one after another.
    pub(crate) fn draw_errors(
        &mut self,
        rounds: usize,
        steps: usize,
        count: usize,
        stream: &mut Stream,
    ) -> Result<Vec<f32>> {
        let (fitted, len) = (self.fit(rounds, steps)?, self.values.len());
        let mut draws = vec![0.0; count * len];
        for draw in draws.chunks_exact_mut(len) {
            match fitted {
                Fitted::Prior(precision) => {
                    let precision = Precision { steps: DRAW_STEPS.saturating_mul(steps), ..precision };
                    self.prior.draw_error(draw, &self.missing, precision, stream);
                }
                Fitted::Certain => {}
                // Nothing is known but the spread of the whole tensor.
                Fitted::Unobserved => draw
                    .iter_mut()
                    .zip(stream.gaussian(len))
                    .for_each(|(error, normal)| *error = normal as f32),
            }
        }
        Ok(draws)
    }

    fn fit(&mut self, rounds: usize, steps: usize) -> Result<Fitted> {
        let (entries, missing) =
            (dot(&self.prior.inside, &self.prior.inside), dot(&self.missing, &self.missing));
        let (observed, mean) = (entries - missing, (dot(&self.values, &self.prior.inside) / entries) as f32);
        if observed == 0.0 {
            return Ok(Fitted::Unobserved);
        }
        combine(&mut self.seen, &self.values, &self.prior.inside, |_, value, inside| value - mean * inside);
        let energy = sum(&self.seen, &self.missing, |value, missing| value * value * (1.0 - missing));
        if missing == 0.0 || energy < CONSTANT * observed {
            return Ok(Fitted::Certain);
        }
        std::mem::swap(&mut self.values, &mut self.seen);
        let precision = Precision { goal: TOLERANCE.powi(2) * observed.min(missing), steps };
        self.prior.level = (energy / observed) as f32;
        for round in 0..rounds {
            if round > 0 {
                self.update_variances();
            }
            self.prior.transform.learn(&self.values)?;
            if round == 0 {
                self.guess_variances();
            }
            self.prior.precondition(observed);
            self.prior.fill(&mut self.values, &self.missing, precision);
        }
        update(&mut self.values, &self.prior.inside, |value, inside| value + mean * inside);
        Ok(Fitted::Prior(precision))
    }

    /// S = smooth((Tx)²) + floor.
    fn guess_variances(&mut self) {
        self.seen.copy_from_slice(&self.values);
        self.prior.transform.forward(&mut self.seen);
        update(&mut self.seen, &self.missing, |coefficient, _| coefficient * coefficient);
        self.smoother.apply(&mut self.seen);
        update(&mut self.prior.variances, &self.seen, |_, energy| energy + FIRST_FLOOR);
    }

    /// A fixed-point step on the marginal likelihood: S ← S · smooth((Tx)² / S) / smooth(S / (S + t)).
    /// The divisor is what the dividend would be if S were right and the gaps scattered.
    fn update_variances(&mut self) {
        self.seen.copy_from_slice(&self.values);
        self.prior.transform.forward(&mut self.seen);
        let (variances, level) = (&mut self.prior.variances, self.prior.level);
        update(&mut self.seen, variances, |coefficient, variance| coefficient * coefficient / variance);
        update(&mut self.expected, variances, |_, variance| variance / (variance + level));
        self.smoother.apply(&mut self.seen);
        self.smoother.apply(&mut self.expected);
        combine(variances, &self.seen, &self.expected, |variance, seen, expected| {
            (variance * (seen / (expected + f32::MIN_POSITIVE)).clamp(1.0 / MAX_CHANGE, MAX_CHANGE))
                .max(FLOOR)
        });
    }
}
