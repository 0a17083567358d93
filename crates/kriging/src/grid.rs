//! The observed entries as a dense tensor.

use std::sync::Arc;

use sensing::{Entries, Problem};
use tensor_core::{AllReduce, Error, Factored, Field, Link, Result, Transform, memory};

/// With fewer entries observed than this share, a dense fit has nothing nearby to go on, and takes far more room than the data.
const MIN_SHARE: f64 = 0.002;
/// Dense `f64` tensors' worth of memory that a fit takes at its peak, its start and its result included.
const COPIES: usize = 4;
/// Entries that the processes put together at once.
const GATHER_BLOCK: usize = 1 << 18;

/// Fails unless the problem suits a dense fit: at least 0.2% of the entries are observed, and four
/// dense `f64` copies fit in memory. The message names the models that would work instead.
pub fn check_dense(problem: &Problem<Entries>) -> Result<()> {
    let (share, way_out) =
        (problem.gain()?, "use the cp or tucker model, which work on the observed entries alone");
    if share < MIN_SHARE {
        let requirement = format!("kriging needs at least {MIN_SHARE}; {way_out}");
        return Err(Error::invalid("the observed share of the entries", format!("{share:.2e}"), requirement));
    }
    let fits = memory::check_fits("kriging", &[problem.shape(), &[COPIES]].concat());
    if problem.sum_value(f64::from(fits.is_err()))? == 0.0 {
        return Ok(());
    }
    let cause = match fits {
        Err(Error::OutOfMemory { needed, available, .. }) => {
            format!("{:.1} GB of the {:.1} GB available", needed / 1e9, available / 1e9)
        }
        _ => "more than another process has".to_owned(),
    };
    Err(Error::invalid("the memory that kriging needs", cause, format!("it must fit; {way_out}")))
}

/// Every process's entries, with mean 0 and variance 1. Missing entries begin at zero.
pub(crate) struct Grid {
    pub(crate) shape: Vec<usize>,
    pub(crate) values: Arc<Vec<f32>>,
    pub(crate) observed: Vec<bool>,
    mean: f64,
    pub(crate) deviation: f64,
}

impl Grid {
    pub(crate) fn new(problem: &Problem<Entries>) -> Result<Self> {
        check_dense(problem)?;
        let (shape, given, count) =
            (problem.shape(), problem.measurements(), problem.measurement_count() as f64);
        let mean = problem.sum_value(given.sum())? / count;
        let variance = problem.sum_value(given.fold(0.0, |sum, value| sum + (value - mean).powi(2)))? / count;
        let deviation = if variance > 0.0 { variance.sqrt() } else { mean.abs().max(f64::MIN_POSITIVE) };
        let len = shape.iter().product();
        let (mut values, mut observed) = (memory::zeroed::<f32>(len), vec![false; len]);
        problem.operator().for_each(|entry, index| {
            let offset = index.iter().zip(shape).fold(0, |offset, (at, size)| offset * size + at);
            (values[offset], observed[offset]) = (((given[entry] - mean) / deviation) as f32, true);
        });
        if problem.peers().is_some() {
            for (values, observed) in values.chunks_mut(GATHER_BLOCK).zip(observed.chunks_mut(GATHER_BLOCK)) {
                let mut block: Vec<_> = values
                    .iter()
                    .zip(&*observed)
                    .map(|(&value, &own)| [f64::from(value), f64::from(own)])
                    .collect();
                problem.sum(block.as_flattened_mut())?;
                for ((value, observed), [sum, count]) in values.iter_mut().zip(observed).zip(block) {
                    (*value, *observed) = ((sum / count.max(1.0)) as f32, count > 0.0);
                }
            }
        }
        Ok(Self { shape: shape.to_vec(), values: Arc::new(values), observed, mean, deviation })
    }

    /// The size of a mode that a caller has named.
    pub(crate) fn size(&self, mode: usize) -> Result<usize> {
        let refusal = || {
            Error::invalid(
                "the mode",
                mode,
                format!("the tensor has {} modes, counted from 0", self.shape.len()),
            )
        };
        self.shape.get(mode).copied().ok_or_else(refusal)
    }

    /// The distance between neighbours along `mode`.
    pub(crate) fn stride(&self, mode: usize) -> usize {
        self.shape[mode + 1..].iter().product()
    }

    /// The offsets at which the fibres along `mode` begin.
    pub(crate) fn fibres(&self, mode: usize) -> impl Iterator<Item = usize> + use<> {
        let stride = self.stride(mode);
        (0..self.observed.len()).step_by(self.shape[mode] * stride).flat_map(move |slab| slab..slab + stride)
    }

    /// Replaces `known` by the positions and the values of one fibre's observed entries.
    pub(crate) fn known(&self, mode: usize, first: usize, known: &mut Vec<(usize, f32)>) {
        let stride = self.stride(mode);
        let observed = (0..self.shape[mode]).filter(|at| self.observed[first + at * stride]);
        known.clear();
        known.extend(observed.map(|at| (at, self.values[first + at * stride])));
    }

    /// Sets each missing entry to `guess(offset, value)`.
    pub(crate) fn fill(&mut self, mut guess: impl FnMut(usize, f32) -> f32) {
        for (offset, (value, &observed)) in
            Arc::make_mut(&mut self.values).iter_mut().zip(&self.observed).enumerate()
        {
            let guessed = guess(offset, *value);
            *value = if observed { *value } else { guessed };
        }
    }

    /// Takes the missing entries from `start`.
    pub(crate) fn adopt(&mut self, start: &Field) -> Result<()> {
        Error::check_shape("the starting model", &start.shape(), &self.shape)?;
        let (transform, mean, deviation) = (start.transform(), self.mean, self.deviation);
        if transform.mode().is_some() || transform.link() != Link::Identity {
            return self.adopt(&Field::from_dense(&start.to_dense()?.view())?);
        }
        let offset = (transform.gain() * transform.offsets()[0] - mean) / deviation;
        let scale = transform.gain() * transform.scales()[0] / deviation;
        self.fill(|at, _| (offset + scale * f64::from(start.values()[at])) as f32);
        // Squares of larger values would overflow.
        if self.values.iter().any(|value| value.is_nan() || value.abs() > 1e9) {
            return Err(Error::invalid(
                "the starting model",
                "far from the data",
                "it must be finite and in the data's units",
            ));
        }
        Ok(())
    }

    pub(crate) fn to_field(&self) -> Result<Field> {
        Field::new(
            &self.shape,
            self.values.clone(),
            Transform::new(0, vec![self.mean], vec![self.deviation])?,
        )
    }
}
