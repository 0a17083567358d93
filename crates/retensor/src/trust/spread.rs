//! The mean absolute error as the exponential of a linear function of the covariates, with an effect for each slice.

use ndarray::{Array1, Array2, ArrayView1, Axis};
use rayon::prelude::*;
use sensing::{Entries, Problem};
use tensor_core::linalg::{Cholesky, gram};
use tensor_core::{Error, Model, Result};

use super::covariates::{Covariates, Surroundings, of_slices};
use super::held::Held;
use super::intervals::Intervals;

/// An error counts for at most this many times its spread, so that bad readings do not widen every interval.
const CAP: f64 = 8.0;
/// In entries' worth of evidence that a covariate says nothing.
const RIDGE: f64 = 20.0;
/// A covariate that hardly varies among the held-out entries is not magnified to unit variance.
const LEAST_DEVIATION: f64 = 0.5;
/// A covariate is followed up to this many deviations from its mean.
const REACH: f64 = 5.0;
const MAX_STEPS: usize = 40;

/// One covariate's share of the spread's logarithm.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Term {
    pub(super) weight: f64,
    pub(super) mean: f64,
    pub(super) deviation: f64,
}

impl Term {
    fn standard(self, covariate: f64) -> f64 {
        ((covariate - self.mean) / self.deviation).clamp(-REACH, REACH)
    }

    pub(super) fn at(self, covariate: f64) -> f64 {
        self.weight * self.standard(covariate)
    }
}

pub(super) struct Spread {
    terms: Vec<Term>,
    /// For each slice of each mode. Those of the first mode have the intercept.
    effects: Vec<Array1<f64>>,
}

impl Spread {
    /// A gamma regression with a log link, by Fisher scoring, on the entries that are not for calibration.
    pub(super) fn fit(held: &Held, problem: &Problem<Entries>) -> Result<Self> {
        let own: Vec<usize> = (0..held.errors.len()).filter(|&row| !held.is_calibration[row]).collect();
        let (covariates, count) =
            (held.covariates.select(&own), problem.sum_value(own.len() as f64)?.max(1.0));
        let sizes = held.errors.select(Axis(0), &own).abs();
        let typical = (problem.sum_value(sizes.sum())? / count).max(1e-150);
        let sizes = sizes / typical + 1e-6;
        let means = problem.sum_array(covariates.rows.sum_axis(Axis(0)))? / count;
        let variances = problem.sum_array((&covariates.rows - &means).pow2().sum_axis(Axis(0)))? / count;
        let term = |(&mean, variance): (&f64, f64)| Term {
            weight: 0.0,
            mean,
            deviation: variance.sqrt().max(LEAST_DEVIATION),
        };
        let mut terms: Vec<Term> = means.iter().zip(variances).map(term).collect();
        let design = Array2::from_shape_fn((own.len(), terms.len() + 1), |(row, covariate)| {
            terms.get(covariate).map_or(1.0, |term| term.standard(covariates.rows[(row, covariate)]))
        });
        // The entries of one gap are not independent evidence.
        let dependence = held.gap_size.sqrt();
        let ridge = Array1::from_shape_fn(design.ncols(), |covariate| {
            if covariate < terms.len() { RIDGE * dependence } else { 1e-9 }
        });
        let information = problem.sum_array(gram(&design))? + Array2::from_diag(&ridge);
        let information = Cholesky::new(&information).ok_or_else(|| {
            Error::invalid("a held-out error's covariate", "not finite", "the model must be")
        })?;
        let (mut weights, mut scores) = (Array1::zeros(design.ncols()), Array1::zeros(own.len()));
        for _ in 0..MAX_STEPS {
            scores = (&sizes / design.dot(&weights).exp()).mapv(|ratio: f64| ratio.min(CAP) - 1.0);
            let step =
                information.solve(&(problem.sum_array(design.t().dot(&scores))? - &ridge * &weights))?;
            let largest = step.fold(0.0_f64, |largest, part| largest.max(part.abs()));
            weights.scaled_add(1.0 / largest.max(1.0), &step);
            if largest < 0.005 {
                break;
            }
        }
        terms.iter_mut().zip(&weights).for_each(|(term, &weight)| term.weight = weight);
        let effects = |(&size, slices)| slice_effects(size, slices, &mut scores, dependence, problem);
        let mut effects = problem
            .shape()
            .iter()
            .zip(covariates.places.columns())
            .map(effects)
            .collect::<Result<Vec<_>>>()?;
        effects[0] += weights[terms.len()] + typical.ln();
        Ok(Self { terms, effects })
    }

    pub(super) fn at(&self, covariates: &Covariates) -> Array1<f64> {
        let of_entry = |(row, index): (ArrayView1<'_, f64>, ArrayView1<'_, usize>)| {
            let terms = self.terms.iter().zip(row).map(|(term, &covariate)| term.at(covariate));
            terms
                .chain(self.effects.iter().zip(index).map(|(effects, &slice)| effects[slice]))
                .sum::<f64>()
                .exp()
        };
        covariates.rows.rows().into_iter().zip(covariates.places.rows()).map(of_entry).collect()
    }

    /// For a model that was fitted to `data`.
    pub(super) fn everywhere(
        &self,
        surroundings: &Surroundings,
        data: &Problem<Entries>,
        model: &Model,
    ) -> Result<Intervals> {
        let mut pairs = self.terms.chunks_exact(2).map(|pair| [pair[0], pair[1]]);
        let by_height = pairs.next().ok_or(Error::NoMeasurements)?;
        let mut by_slice = Vec::new();
        for ((slices, effects), [count, deviation]) in of_slices(data)?.iter().zip(&self.effects).zip(pairs) {
            by_slice.push(
                slices
                    .iter()
                    .zip(effects)
                    .map(|(covariates, effect)| {
                        effect + count.at(covariates[0]) + deviation.at(covariates[1])
                    })
                    .collect(),
            );
        }
        let (mut local, mut by_place) = (self.terms.iter().skip(2 + 2 * self.effects.len()), Vec::new());
        surroundings.local(data, model, |covariate| {
            by_place.resize(covariate.len(), 0.0);
            let Some(term) = local.next() else { return };
            by_place
                .par_iter_mut()
                .zip(covariate)
                .with_min_len(1 << 14)
                .for_each(|(sum, covariate)| *sum += term.at(f64::from(covariate.ln())) as f32);
        })?;
        Ok(Intervals::of_spread(
            by_slice,
            (surroundings.height, by_height),
            by_place,
            surroundings.is_non_negative,
        ))
    }
}

/// The logarithm of each slice's mean ratio, shrunk toward zero by empirical Bayes. Takes the effects out of `scores`.
fn slice_effects(
    size: usize,
    slices: ArrayView1<'_, usize>,
    scores: &mut Array1<f64>,
    dependence: f64,
    problem: &Problem<Entries>,
) -> Result<Array1<f64>> {
    let mut totals = Array2::<f64>::zeros((2, size));
    for (&slice, score) in slices.iter().zip(&*scores) {
        (totals[(0, slice)], totals[(1, slice)]) = (totals[(0, slice)] + score, totals[(1, slice)] + 1.0);
    }
    let totals = problem.sum_array(totals)?;
    let (sums, counts) = (totals.row(0), totals.row(1));
    let noise = dependence * problem.sum_value(scores.dot(scores))? / counts.sum();
    let excess = sums
        .iter()
        .zip(counts)
        .filter(|(_, count)| **count > 0.0)
        .map(|(sum, count)| sum * sum / count - noise)
        .sum::<f64>();
    if excess.is_nan() || excess <= 0.0 {
        return Ok(Array1::zeros(size));
    }
    let factors = 1.0 + &sums / (&counts + noise * counts.sum() / excess);
    scores.iter_mut().zip(slices).for_each(|(score, &slice)| *score = (*score + 1.0) / factors[slice] - 1.0);
    Ok(factors.ln())
}
