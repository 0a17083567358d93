//! CP completion with complex factors.

mod terms;

use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;
use sensing::{Entries, Problem};
use solver_core::{Run, Solver};
use tensor_core::linalg::{gram, solve_gram};
use tensor_core::tproduct::Complex64;
use tensor_core::{Cp, Error, Factored, Result};

use self::terms::Terms;

/// The ridge is this many times the residual, times the root of the values for each row of the factors.
const RIDGE: f64 = 0.4;
/// It is less by this factor for each mode beyond three, where it would otherwise remove true terms at the start.
const PER_MODE: f64 = 0.7;
/// From a random start the ridge takes the residual to be no less than a floor, which falls by this factor a sweep
/// until it ends. Spare terms would otherwise fit the data before they are removed.
const COOLING: f64 = 0.8;
const LAST_FLOOR: f64 = 1e-3;
/// A term below this share of the residual is removed.
const DEAD: f64 = 1e-3;
/// Once the floor is below `COOL`, so is a term with less than this many times the energy that its unknowns would
/// take from noise.
const ABOVE_NOISE: f64 = 4.0;
const COOL: f64 = 0.01;
/// A sweep that leaves more than this share of the residual has stalled.
const STALLED: f64 = 0.995;
/// A round of fresh terms that leaves less than this share of the residual is followed by another.
const WORTH_A_ROUND: f64 = 0.5;
const MAX_SWEEPS: usize = 300;

/// Completes a complex tensor as a sum of complex rank-one terms, by alternating least squares.
///
/// The problem's last mode holds the real and the imaginary part, and a value counts only if both are observed.
/// The result is the equal real model, with d + 1 terms for each complex one of d modes. A ridge that falls with the
/// residual removes spare terms, so give up to twice as many as the tensor has. It also removes true terms that are
/// far weaker than the others, so when the run stalls, fresh terms are fitted on the scale of what is left.
#[derive(Clone, Debug)]
#[must_use]
pub struct ComplexAls {
    terms: usize,
    seed: u64,
    start: Option<Cp>,
}

impl ComplexAls {
    /// With at most this many complex terms.
    pub fn new(terms: usize) -> Self {
        Self { terms, seed: 0, start: None }
    }

    /// The seed of the random start.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Goes on from a model that this solver gave, with its number of terms.
    pub fn start_from(self, model: Cp) -> Self {
        Self { start: Some(model), ..self }
    }
}

impl Solver<Problem<Entries>> for ComplexAls {
    type Model = Cp;

    fn start<'a>(&'a self, problem: &'a Problem<Entries>) -> Result<Box<dyn Run<Model = Cp> + 'a>> {
        problem.require_one_process("complex ALS")?;
        let [shape @ .., 2] = problem.shape() else {
            return Err(Error::invalid(
                "the shape",
                format!("{:?}", problem.shape()),
                "its last mode must be two parts",
            ));
        };
        Error::check_not_empty(&[self.terms])?;
        let samples = Samples::of(problem, shape)?;
        let terms = match &self.start {
            Some(start) => Error::check_shape("the starting model", &start.shape(), problem.shape())
                .and_then(|()| Terms::from_real(start, samples.scale))?,
            None => Terms::random(shape, self.terms, 1.0, self.seed),
        };
        let (residual, floor) = (samples.residual(&terms), f64::from(self.start.is_none()));
        Ok(Box::new(ComplexRun {
            solver: self,
            samples,
            terms,
            residual,
            floor,
            unit: 1.0,
            sweeps: 0,
            has_stalled: false,
        }))
    }
}

/// The observed values, divided by their root mean square.
struct Samples {
    values: Vec<Complex64>,
    scale: f64,
    /// A row for each value.
    coordinates: Array2<usize>,
    /// For each mode, the values in each of its slices.
    slices: Vec<Vec<Vec<usize>>>,
}

impl Samples {
    fn of(problem: &Problem<Entries>, shape: &[usize]) -> Result<Self> {
        let (mut values, mut coordinates, mut real) = (Vec::new(), Vec::new(), Vec::new());
        let mut slices: Vec<Vec<Vec<usize>>> = shape.iter().map(|&size| vec![Vec::new(); size]).collect();
        let parts = problem.measurements();
        problem.operator().for_each(|entry, index| {
            let place = &index[..shape.len()];
            if index[shape.len()] == 0 {
                place.clone_into(&mut real);
            } else if real == place {
                slices.iter_mut().zip(place).for_each(|(slices, &slice)| slices[slice].push(values.len()));
                coordinates.extend_from_slice(place);
                values.push(Complex64::new(parts[entry - 1], parts[entry]));
            }
        });
        if values.is_empty() {
            return Err(Error::NoMeasurements);
        }
        let scale = (problem.norm() / (values.len() as f64).sqrt()).max(f64::MIN_POSITIVE);
        let coordinates = Array2::from_shape_vec((values.len(), shape.len()), coordinates)?;
        Ok(Self {
            values: values.into_iter().map(|value| value / scale).collect(),
            scale,
            coordinates,
            slices,
        })
    }

    /// Each term at a sample, without its factor of the mode `skipped`.
    fn products(&self, terms: &Terms, sample: usize, skipped: Option<usize>, out: &mut [Complex64]) {
        out.fill(Complex64::ONE);
        for (mode, factor) in terms.0.iter().enumerate().filter(|&(mode, _)| Some(mode) != skipped) {
            let row = factor.row(self.coordinates[(sample, mode)]);
            out.iter_mut().zip(row).for_each(|(product, value)| *product *= value);
        }
    }

    fn residual(&self, terms: &Terms) -> f64 {
        let mut products = vec![Complex64::ZERO; terms.count()];
        let squares = self.values.iter().enumerate().map(|(sample, value)| {
            self.products(terms, sample, None, &mut products);
            (products.iter().sum::<Complex64>() - value).norm_sqr()
        });
        (squares.sum::<f64>() / self.values.len() as f64).sqrt()
    }

    /// The row of a mode's factor that fits the samples of one `slice` best.
    fn best_row(&self, terms: &Terms, mode: usize, slice: &[usize], ridge: f64) -> Result<Array1<Complex64>> {
        let count = terms.count();
        if slice.is_empty() {
            return Ok(Array1::zeros(count));
        }
        // The products and then the value, with their parts side by side.
        let (mut design, mut line) = (Vec::new(), vec![Complex64::ZERO; count + 1]);
        for &sample in slice {
            self.products(terms, sample, Some(mode), &mut line[..count]);
            line[count] = self.values[sample];
            design.extend(line.iter().flat_map(|value| [value.re, value.im]));
        }
        let sums = gram(&Array2::from_shape_vec((slice.len(), 2 * count + 2), design)?);
        // An entry of the real form of the Hermitian Gram matrix's conjugate, whose solution is the conjugate row.
        let hermitian = |row: usize, column: usize| {
            let sign = if row % 2 == column % 2 { 1.0 } else { -1.0 };
            sums[(row, column)] + sign * sums[(row ^ 1, column ^ 1)]
        };
        let mut system =
            Array2::from_shape_fn((2 * count, 2 * count), |(row, column)| hermitian(row, column));
        system.diag_mut().mapv_inplace(|value| value + ridge);
        let parts = solve_gram(
            &system,
            &Array2::from_shape_fn((1, 2 * count), |(_, row)| hermitian(row, 2 * count)),
        )?;
        Ok(Array1::from_shape_fn(count, |term| {
            Complex64::new(parts[(0, 2 * term)], -parts[(0, 2 * term + 1)])
        }))
    }
}

struct ComplexRun<'a> {
    solver: &'a ComplexAls,
    samples: Samples,
    terms: Terms,
    residual: f64,
    /// As a share of `unit`.
    floor: f64,
    /// The size of what this round's fresh terms were to fit.
    unit: f64,
    sweeps: usize,
    has_stalled: bool,
}

impl ComplexRun<'_> {
    fn sweep(&mut self) -> Result<()> {
        let Self { samples, terms, .. } = self;
        let (order, rows) = (terms.0.len(), samples.slices.iter().map(Vec::len).sum::<usize>());
        let per_row = samples.values.len() as f64 / rows as f64;
        // The Gram matrix of terms of the size `unit` has this power of it.
        let strength =
            RIDGE * PER_MODE.powi(order.saturating_sub(3) as i32) * self.unit.powf(2.0 - 2.0 / order as f64);
        let ridge = strength * (self.residual / self.unit).clamp(self.floor, 1.0) * per_row.sqrt();
        for (mode, slices) in samples.slices.iter().enumerate() {
            let best = slices.par_iter().map(|slice| samples.best_row(terms, mode, slice, ridge));
            let best = best.collect::<Result<Vec<_>>>()?;
            terms.0[mode].axis_iter_mut(Axis(0)).zip(best).for_each(|(mut row, best)| row.assign(&best));
        }
        let least = if self.floor < COOL { (ABOVE_NOISE / per_row).sqrt().max(DEAD) } else { DEAD };
        terms.tidy(least * self.residual.min(self.unit));
        self.residual = samples.residual(terms);
        Ok(())
    }

    /// Adds the terms that were removed, if the last round was worth it.
    fn begin_round(&mut self) -> Result<bool> {
        let spare = self.solver.terms.saturating_sub(self.terms.count());
        if spare == 0 || self.solver.start.is_some() || self.residual > WORTH_A_ROUND * self.unit {
            return Ok(false);
        }
        (self.unit, self.floor) = (self.residual.max(f64::MIN_POSITIVE), 1.0);
        let shape: Vec<usize> = self.samples.slices.iter().map(Vec::len).collect();
        let seed = self.solver.seed.wrapping_add(self.sweeps as u64);
        self.terms.append(&Terms::random(&shape, spare, self.unit, seed)).and(Ok(true))
    }
}

impl Run for ComplexRun<'_> {
    type Model = Cp;

    fn step(&mut self) -> Result<()> {
        let before = self.residual;
        self.sweep()?;
        self.floor = if self.floor > LAST_FLOOR { COOLING * self.floor } else { 0.0 };
        self.sweeps += 1;
        self.has_stalled = self.floor == 0.0 && self.residual >= STALLED * before && !self.begin_round()?;
        Ok(())
    }

    fn residual(&self) -> f64 {
        self.residual
    }

    fn model(&self) -> Result<Cp> {
        self.terms.to_real(self.samples.scale)
    }

    fn patience(&self) -> usize {
        usize::MAX
    }

    fn is_finished(&self) -> bool {
        self.has_stalled || self.sweeps >= MAX_SWEEPS
    }
}
