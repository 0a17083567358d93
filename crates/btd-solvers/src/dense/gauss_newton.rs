//! A damped Gauss–Newton step for all the factors at once.
//!
//! Sweeps crawl where terms are nearly collinear, since one factor cannot move far without the others. The step's
//! equations are solved by preconditioned conjugate gradients, whose products need only the factors' Gram matrices
//! (Sorber, Van Barel and De Lathauwer, 2013). Entries at their bound of zero stay there.

use std::cell::Cell;

use ndarray::{Array2, Axis, Zip};
use tensor_core::Result;
use tensor_core::linalg::{add_product, dot, gram, matmul, solve_gram};

use super::DenseSweep;
use crate::terms::Terms;
use crate::update::Update;

/// Conjugate gradients get the work of about this many sweeps, within these numbers of iterations.
const SWEEPS_OF_WORK: usize = 4;
const ITERATIONS: [usize; 2] = [40, 300];
/// Below this damping the steps have been very good, and are worth the most iterations.
const TRUSTED: f64 = 1e-7;
/// They end once the equations' squared residual has fallen to this share.
const SOLVED: f64 = 1e-6;
/// An entry below this share of its factor's largest is at the bound.
const AT_BOUND: f64 = 1e-12;

/// One matrix for each mode.
type Step = Vec<Array2<f64>>;

/// `JᵀJ` and the damping, in the model's CP form.
struct Equations {
    factors: Step,
    grams: Step,
    /// The damped diagonal blocks, and their inverses.
    blocks: Step,
    inverses: Step,
    /// Sums the columns of each term.
    owners: Array2<f64>,
    /// One where an entry may move and zero elsewhere, if any is bound.
    free: Step,
    /// Products with `JᵀJ` so far.
    products: Cell<usize>,
}

impl Equations {
    fn new(terms: &Terms, mut blocks: Step, damping: f64, free: Step) -> Result<Self> {
        let (factors, owners) = (terms.to_cp()?.into_parts().1, terms.owners());
        for block in &mut blocks {
            let shift = damping * block.diag().mean().unwrap_or(0.0);
            block.diag_mut().mapv_inplace(|value| value + shift);
        }
        Ok(Self {
            grams: factors.iter().map(|factor| gram(factor)).collect(),
            inverses: blocks
                .iter()
                .map(|block| solve_gram(block, &Array2::eye(block.nrows())))
                .collect::<Result<_>>()?,
            owners: Array2::eye(terms.ranks.len()).select(Axis(0), &owners),
            factors,
            blocks,
            free,
            products: Cell::new(0),
        })
    }

    /// Each mode's matrix times its block.
    fn blockwise(step: &Step, blocks: &Step) -> Result<Step> {
        step.iter().zip(blocks).map(|(own, block)| matmul(own, block)).collect()
    }

    fn restricted(&self, mut step: Step) -> Step {
        step.iter_mut().zip(&self.free).for_each(|(own, free)| *own *= free);
        step
    }

    fn times(&self, step: &Step) -> Result<Step> {
        self.products.update(|count| count + 1);
        let (last, mut out) = (step.len() - 1, Self::blockwise(step, &self.blocks)?);
        let mut overlaps = step
            .iter()
            .zip(&self.factors)
            .map(|(own, factor)| matmul(&own.t(), factor))
            .collect::<Result<Step>>()?;
        overlaps[last] = matmul(&self.owners, &overlaps[last])?;
        for (mode, out) in out.iter_mut().enumerate() {
            let mut coupling = Array2::zeros(self.grams[0].raw_dim());
            for other in (0..=last).filter(|&other| other != mode) {
                let rest = (0..=last).filter(|&third| third != mode && third != other);
                coupling +=
                    &rest.fold(overlaps[other].clone(), |product, third| product * &self.grams[third]);
            }
            let coupling = if mode == last { matmul(&coupling, &self.owners)? } else { coupling };
            add_product(out, &self.factors[mode], &coupling)?;
        }
        Ok(self.restricted(out))
    }

    fn solve(&self, right_side: Step, iterations: usize) -> Result<Step> {
        let inner =
            |left: &Step, right: &Step| left.iter().zip(right).map(|(a, b)| dot(a, b)).sum::<Result<f64>>();
        let add = |sum: &mut Step, weight: f64, term: &Step| {
            sum.iter_mut().zip(term).for_each(|(sum, term)| sum.scaled_add(weight, term))
        };
        let precondition =
            |step: &Step| Self::blockwise(step, &self.inverses).map(|step| self.restricted(step));
        let mut residual = self.restricted(right_side);
        let mut solution: Step = residual.iter().map(|own| Array2::zeros(own.raw_dim())).collect();
        let mut direction = precondition(&residual)?;
        let mut energy = inner(&residual, &direction)?;
        let enough = SOLVED * energy;
        for _ in 0..iterations {
            let image = self.times(&direction)?;
            let length = energy / inner(&direction, &image)?;
            if energy <= enough || !(length.is_finite() && length > 0.0) {
                break;
            }
            add(&mut solution, length, &direction);
            add(&mut residual, -length, &image);
            let mut next = precondition(&residual)?;
            let earlier = std::mem::replace(&mut energy, inner(&residual, &next)?);
            add(&mut next, energy / earlier, &direction);
            direction = next;
        }
        Ok(solution)
    }

    /// Sends to zero the entries that the `first` step would take beyond it, and solves again for the others.
    fn solve_within_bounds(
        &mut self,
        terms: &Terms,
        first: &Step,
        descent: Step,
        iterations: usize,
    ) -> Result<Step> {
        let mut forced = Vec::new();
        for ((factor, step), free) in terms.factors.iter().zip(first).zip(&mut self.free) {
            let crosses =
                Zip::from(factor).and(step).map_collect(|value, step| f64::from(value + step < 0.0));
            *free -= &crosses;
            forced.push(-crosses * factor);
        }
        let rest =
            descent.into_iter().zip(self.times(&forced)?).map(|(descent, image)| descent - image).collect();
        Ok(self
            .solve(rest, iterations)?
            .into_iter()
            .zip(forced)
            .map(|(step, forced)| step + forced)
            .collect())
    }
}

impl DenseSweep<'_> {
    /// The moved terms, and the work in sweeps. `damping` is relative to the mean of each diagonal block.
    pub(super) fn gauss_newton(&self, terms: &Terms, damping: f64) -> Result<(Terms, f64)> {
        let (last, is_bound) = (terms.last(), self.settings.update == Update::NonNegative);
        let contracted = self.contracted_with_spectra(&terms.factors[last])?;
        let (mut blocks, mut descent, mut free) = (Vec::new(), Vec::new(), Vec::new());
        for (mode, factor) in terms.factors.iter().enumerate() {
            let right_sides = if mode == last {
                self.contracted_with_maps(&terms.maps()?)
            } else {
                self.right_sides(&contracted, terms, mode)
            };
            blocks.push(terms.design_gram(mode, 0.0));
            descent.push(right_sides? - matmul(factor, &blocks[mode])?);
            if is_bound {
                let bound = AT_BOUND * factor.fold(0.0_f64, |largest, &value| largest.max(value));
                free.push(
                    Zip::from(factor)
                        .and(&descent[mode])
                        .map_collect(|&value, &push| f64::from(value > bound || push > 0.0)),
                );
            }
        }
        let columns = terms.factors[0].ncols();
        let product_work = 4 * columns * columns * self.shape.iter().sum::<usize>();
        let affordable = SWEEPS_OF_WORK * self.sweep_work() / product_work;
        let iterations = affordable.clamp(ITERATIONS[usize::from(damping < TRUSTED)], ITERATIONS[1]);
        let mut equations = Equations::new(terms, blocks, damping, free)?;
        let mut step = equations.solve(descent.clone(), iterations)?;
        if is_bound && damping < TRUSTED {
            step = equations.solve_within_bounds(terms, &step, descent, iterations)?;
        }
        let mut moved = terms.clone();
        for (factor, step) in moved.factors.iter_mut().zip(step) {
            factor.zip_mut_with(&step, |value, step| {
                *value = if is_bound { (*value + step).max(AT_BOUND * *value) } else { *value + step }
            });
        }
        Ok((moved, 1.0 + equations.products.get() as f64 * product_work as f64 / self.sweep_work() as f64))
    }
}
