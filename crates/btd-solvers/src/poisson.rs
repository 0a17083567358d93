//! CP models of counts, by maximum likelihood.

use ndarray::{Axis, Zip};
use rayon::prelude::*;
use sensing::{Entries, Operator, Problem, SparseTensor};
use solver_core::{Run, Solver};
use tensor_core::random::Stream;
use tensor_core::{AllReduce, Contiguous, Cp, Error, Result};

use crate::Als;
use crate::als::accelerated::{Accelerated, AlsRun};
use crate::als::sweep::{Fit, Sweep};
use crate::als::trials::best_trial;
use crate::slices::{Design, Slices, Weight};
use crate::sparse::trial_sweeps;
use crate::terms::{Terms, make_non_negative};

/// An entry is held above this share of its column's mean. A multiplicative update could not lift it from zero.
const FLOOR: f64 = 1e-9;
/// Momentum multiplies an entry by at most this factor in one sweep.
const MAX_LEAP: f64 = 20.0;
/// In completion each entry of a factor has a gamma prior worth this many counts.
const PRIOR_COUNTS: f64 = 0.1;

/// A non-negative CP model of the rates of Poisson counts, on a [`SparseTensor`] or on observed entries.
///
/// **Update.** With Π the Khatri–Rao product of the other factors, `A ← A ∘ ((X ⊘ A Πᵀ) Π) ⊘ (1 Π)`, which
/// never lowers the likelihood. The residual is the root of the deviance over that of a constant rate.
///
/// **Cost.** O(m R) for each mode, for m listed entries. Zeros that are not listed cost nothing.
///
/// **Choose** it for counts, most of all small ones: least squares spends its terms on the largest. It runs distributed.
///
/// **Departures from the paper.** Each factor has one update in a sweep, and a sweep starts from a point
/// extrapolated in the logarithms. Entries are held just above zero. On observed entries, a weak prior
/// keeps the rates of slices with few counts away from zero and infinity.
///
/// **Reference.** Chi and Kolda, "On tensors, sparsity, and nonnegative factorizations" (2012).
#[derive(Clone, Debug)]
#[must_use]
pub struct CpApr(Als<Cp>);

impl CpApr {
    /// With `rank` terms.
    pub fn new(rank: usize) -> Self {
        Self(Als::cp(rank))
    }

    /// The seed of the start. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self(self.0.seed(seed))
    }

    /// Starts from this model, which may have another number of terms.
    pub fn start_from(self, model: Cp) -> Self {
        Self(self.0.start_from(model))
    }

    fn run<'a>(
        &'a self,
        problem: &'a Problem<Entries>,
        has_zeros: bool,
    ) -> Result<Box<dyn Run<Model = Cp> + 'a>> {
        let (settings, shape) = (&self.0.settings, problem.shape());
        settings.check::<Cp>(shape)?;
        let (sweep, mut stream) = (
            Counts::new(problem, has_zeros, settings.ranks.len())?,
            Stream::new(settings.seed, "start of the rates"),
        );
        let draw = |_, stream: &mut Stream| {
            Ok(Terms::from_fn(shape, &settings.ranks, |size| (stream.uniform(size) + 0.5) * sweep.typical))
        };
        let terms = match self.0.adopted(shape, 1.0)? {
            Some(mut terms) => {
                make_non_negative(&mut terms);
                terms.balance(true, |_, factor| {
                    factor.sum_axis(Axis(0)).pow2() / factor.nrows().pow(2) as f64
                });
                for (factor, drawn) in terms.factors.iter_mut().zip(draw(0, &mut stream)?.factors) {
                    for (mut column, drawn) in factor.columns_mut().into_iter().zip(drawn.columns()) {
                        let lift = if column.sum() > 0.0 { FLOOR } else { 0.5 };
                        column.scaled_add(lift, &drawn);
                    }
                }
                terms
            }
            None => best_trial(
                &sweep,
                trial_sweeps(problem, settings.ranks.len()),
                settings.trials,
                false,
                &mut stream,
                draw,
            )?,
        };
        Ok(Box::new(AlsRun::new(1.0, false, Accelerated::new(sweep, terms)?)))
    }
}

impl<'t> Solver<SparseTensor<'t>> for CpApr {
    type Model = Cp;

    fn start<'a>(&'a self, tensor: &'a SparseTensor<'t>) -> Result<Box<dyn Run<Model = Cp> + 'a>> {
        self.run(tensor.entries(), true)
    }
}

impl Solver<Problem<Entries>> for CpApr {
    type Model = Cp;

    fn start<'a>(&'a self, problem: &'a Problem<Entries>) -> Result<Box<dyn Run<Model = Cp> + 'a>> {
        self.run(problem, false)
    }
}

struct Counts<'a> {
    problem: &'a Problem<Entries>,
    slices: Vec<Slices>,
    /// Whether the entries that are not listed are zeros, rather than unknown.
    has_zeros: bool,
    /// The value of every factor's entries in the model of a constant rate, and half of that model's deviance.
    typical: f64,
    null_deviance: f64,
}

impl<'a> Counts<'a> {
    fn new(problem: &'a Problem<Entries>, has_zeros: bool, rank: usize) -> Result<Self> {
        let (counts, shape) = (problem.measurements(), problem.shape());
        let sums = problem.sum_array(counts.fold(ndarray::Array1::zeros(3), |mut sums, &count| {
            sums[0] += count;
            sums[1] += if count > 0.0 { count * count.ln() } else { 0.0 };
            sums[2] += f64::from(count < 0.0);
            sums
        }))?;
        if sums[2] > 0.0 {
            return Err(Error::invalid(
                "the number of negative values",
                sums[2],
                "the Poisson loss is for counts",
            ));
        }
        let cells = if has_zeros {
            shape.iter().map(|&size| size as f64).product()
        } else {
            problem.measurement_count() as f64
        };
        let rate = (sums[0] / cells).max(f64::MIN_POSITIVE.sqrt());
        let null_deviance = sums[1] - sums[0] * rate.ln();
        Ok(Self {
            problem,
            slices: Slices::of_each_mode(problem, 1.0)?,
            has_zeros,
            typical: (rate / rank as f64).powf(1.0 / shape.len() as f64),
            // Equal counts have none.
            null_deviance: if null_deviance > 1e-9 * sums[0] { null_deviance } else { sums[0].max(1.0) },
        })
    }

    fn prior(&self) -> f64 {
        if self.has_zeros { 0.0 } else { PRIOR_COUNTS }
    }
}

/// The product of the factors' column sums, without those of one mode.
fn masses(terms: &Terms, without: Option<usize>) -> ndarray::Array1<f64> {
    let others = terms.factors.iter().enumerate().filter(|&(mode, _)| Some(mode) != without);
    others.fold(ndarray::Array1::ones(terms.ranks.len()), |product, (_, factor)| {
        product * factor.sum_axis(Axis(0))
    })
}

impl Sweep for Counts<'_> {
    fn measure(&self, terms: &Terms) -> Result<Fit> {
        const TASK: usize = 1 << 14;
        let (rates, counts) = (
            self.problem.operator().apply_cp(&terms.to_cp()?)?,
            self.problem.measurements().as_standard_layout(),
        );
        let of_entry = |(&count, &rate): (&f64, &f64)| {
            if count > 0.0 { count * ((count / rate).ln() - 1.0) } else { 0.0 }
        };
        let tasks = counts
            .as_slice()
            .contiguous()?
            .par_chunks(TASK)
            .zip(rates.as_slice().contiguous()?.par_chunks(TASK));
        let parts: Vec<f64> =
            tasks.map(|(counts, rates)| counts.iter().zip(rates).map(of_entry).sum()).collect();
        let mass =
            if self.has_zeros { masses(terms, None).sum() } else { self.problem.sum_value(rates.sum())? };
        let deviance = (self.problem.sum_value(parts.iter().sum())? + mass).abs();
        let entries = terms.factors.iter().filter(|_| !self.has_zeros).flatten();
        let penalty = self.prior()
            * entries.map(|value| value / self.typical).map(|ratio| ratio - 1.0 - ratio.ln()).sum::<f64>();
        Ok(Fit {
            residual: (deviance / self.null_deviance).sqrt(),
            objective: ((deviance + penalty) / self.null_deviance).sqrt(),
        })
    }

    fn sweep(&self, terms: &mut Terms) -> Result<Fit> {
        for (mode, slices) in self.slices.iter().enumerate() {
            let design = Design::new(&terms.factors, mode, Vec::new());
            let explained =
                self.problem.sum_array(slices.sums(&design, Weight::Ratio(&terms.factors[mode])))?;
            let exposure = match self.has_zeros {
                true => masses(terms, Some(mode)).insert_axis(Axis(0)),
                false => self.problem.sum_array(slices.sums(&design, Weight::One))?,
            };
            let (factor, prior) = (&mut terms.factors[mode], self.prior());
            Zip::from(&mut *factor).and(&explained).and_broadcast(&exposure).for_each(
                |value, explained, exposure| {
                    *value = (*value * explained + prior)
                        / (exposure + prior / self.typical).max(f64::MIN_POSITIVE);
                },
            );
            let floors = factor.sum_axis(Axis(0)) * (FLOOR / factor.nrows() as f64);
            factor.zip_mut_with(&floors, |value, &floor| *value = value.max(floor).max(f64::MIN_POSITIVE));
        }
        self.measure(terms)
    }

    fn extrapolated(&self, terms: &Terms, weight: f64, earlier: &Terms) -> Terms {
        let mut beyond = terms.clone();
        for (factor, earlier) in beyond.factors.iter_mut().zip(&earlier.factors) {
            factor.zip_mut_with(earlier, |value, earlier| {
                // A rational function close to the ratio's power, and far cheaper.
                let ratio = (*value / earlier).clamp(MAX_LEAP.recip(), MAX_LEAP);
                *value *= ((1.0 + weight) * ratio + 1.0 - weight) / ((1.0 - weight) * ratio + 1.0 + weight);
            });
        }
        beyond
    }

    fn peers(&self) -> Option<&dyn AllReduce> {
        Some(self.problem)
    }
}
