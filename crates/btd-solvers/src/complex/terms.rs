//! Complex rank-one terms, and the real CP model that equals their sum.
//!
//! With θⱼ = πj / (d + 1), a product of d complex numbers is 2ᵈ / (d + 1) · Σⱼ exp(i d θⱼ) ∏ₖ Re(aₖ exp(−i θⱼ)).
//! So each complex term of d modes is d + 1 real ones, with a last mode for the two parts.

use std::f64::consts::PI;

use ndarray::{Array2, Axis};
use tensor_core::random::Stream;
use tensor_core::tproduct::Complex64;
use tensor_core::{Cp, Error, Factored, Result};

/// Two terms whose cosine is above this are one term in two pieces.
const PARALLEL: f64 = 0.99;

/// A factor for each mode, with a column for each term.
pub(super) struct Terms(pub(super) Vec<Array2<Complex64>>);

fn turn(step: usize, order: usize) -> Complex64 {
    Complex64::cis(PI * step as f64 / (order + 1) as f64)
}

impl Terms {
    /// Their sum has entries of about this size.
    pub(super) fn random(shape: &[usize], count: usize, size: f64, seed: u64) -> Self {
        let mut stream = Stream::new(seed, "complex terms");
        let size = (size / (count as f64).sqrt()).powf(1.0 / shape.len() as f64) / 2_f64.sqrt();
        let mut factor = |rows: usize| {
            let parts = stream.gaussian((rows, count, 2));
            parts.map_axis(Axis(2), |parts| size * Complex64::new(parts[0], parts[1]))
        };
        Self(shape.iter().map(|&rows| factor(rows)).collect())
    }

    pub(super) fn count(&self) -> usize {
        self.0[0].ncols()
    }

    pub(super) fn append(&mut self, more: &Self) -> Result<()> {
        Ok(self.0.iter_mut().zip(&more.0).try_for_each(|(own, more)| own.append(Axis(1), more.view()))?)
    }

    /// The model of `scale` times their sum.
    pub(super) fn to_real(&self, scale: f64) -> Result<Cp> {
        let (order, count) = (self.0.len(), self.count() * (self.0.len() + 1));
        let turned = |factor: &Array2<Complex64>| {
            Array2::from_shape_fn((factor.nrows(), count), |(row, column)| {
                (factor[(row, column / (order + 1))] * turn(column % (order + 1), order).conj()).re
            })
        };
        let parts = Array2::from_shape_fn((2, count), |(part, column)| {
            let phase = turn(order * (column % (order + 1)), order);
            [phase.re, phase.im][part]
        });
        let weight = scale * 2_f64.powi(order as i32) / (order + 1) as f64;
        Cp::new(vec![weight; count].into(), self.0.iter().map(turned).chain([parts]).collect())
    }

    /// Undoes [`to_real`](Self::to_real), for terms whose sum is the model over `scale`.
    pub(super) fn from_real(model: &Cp, scale: f64) -> Result<Self> {
        let order = model.shape().len() - 1;
        if !model.rank().is_multiple_of(order + 1) {
            return Err(Error::invalid("the start's rank", model.rank(), "it must come from complex terms"));
        }
        let (second, weight) = (turn(1, order), model.weights()[0] * (order + 1) as f64 / scale);
        let size = weight.abs().powf(1.0 / order as f64) / 2.0;
        let factor = |turned: &Array2<f64>| {
            Array2::from_shape_fn((turned.nrows(), model.rank() / (order + 1)), |(row, term)| {
                let [real, next] = [0, 1].map(|step| turned[(row, term * (order + 1) + step)]);
                size * Complex64::new(real, (next - real * second.re) / second.im)
            })
        };
        Ok(Self(model.factors()[..order].iter().map(factor).collect()))
    }

    /// Gives each term columns of one root-mean-square size, and removes those whose entries are below `least`, or
    /// that repeat an earlier term. One term always stays.
    pub(super) fn tidy(&mut self, least: f64) {
        let size = |factor: &Array2<Complex64>, term: usize| {
            (factor.column(term).iter().map(Complex64::norm_sqr).sum::<f64>() / factor.nrows() as f64).sqrt()
        };
        let mut weights = Vec::new();
        for term in 0..self.count() {
            let weight: f64 = self.0.iter().map(|factor| size(factor, term)).product();
            let even = weight.powf(1.0 / self.0.len() as f64);
            for factor in self.0.iter_mut().filter(|_| weight > 0.0) {
                let gain = even / size(factor, term);
                factor.column_mut(term).mapv_inplace(|value| gain * value);
            }
            weights.push(weight);
        }
        let mut kept: Vec<usize> = Vec::new();
        let living: Vec<usize> = (0..self.count()).filter(|&term| weights[term] > least).collect();
        for term in living {
            let overlap = |other: usize| self.overlap(other, term) / weights[other];
            match kept.iter().find(|&&other| overlap(other).norm() > PARALLEL * weights[term]) {
                Some(&other) => {
                    let gain = 1.0 + overlap(other) / weights[other];
                    self.0[0].column_mut(other).mapv_inplace(|value| gain * value);
                    weights[other] *= gain.norm();
                }
                None => kept.push(term),
            }
        }
        kept.resize(kept.len().max(1), 0);
        self.0.iter_mut().for_each(|factor| *factor = factor.select(Axis(1), &kept));
    }

    /// The mean over all entries of the first term's conjugate times the second.
    fn overlap(&self, first: usize, second: usize) -> Complex64 {
        let along = |factor: &Array2<Complex64>| {
            factor.rows().into_iter().map(|row| row[first].conj() * row[second]).sum::<Complex64>()
                / factor.nrows() as f64
        };
        self.0.iter().map(along).product()
    }
}
