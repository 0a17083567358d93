//! The epochs of Midas-LL1.

use ndarray::{Array2, ArrayView3, ArrayViewD, Axis};
use rayon::prelude::*;
use solver_core::Run;
use tensor_core::random::Stream;
use tensor_core::{Error, Ll1, Result};

use super::settings::Midas;
use super::steps::Steps;
use crate::block_model::{adopt, check_ranks};
use crate::dense::{expanded_distance, last_right_sides, squared_distance};
use crate::terms::{Terms, checked_norm, column_energies};

const PAPER_STEP: f64 = 0.1;
const START_SIZE: f64 = 0.1;
/// With the default step, an epoch that multiplies the residual by more than this is undone.
const BLOW_UP: f64 = 2.0;

/// Terms are fitted to the tensor divided by `unit`.
struct Target<'a> {
    tensor: ArrayView3<'a, f64>,
    unit: f64,
    norm: f64,
}

impl Target<'_> {
    fn residual_of(&self, terms: &Terms) -> Result<f64> {
        let (maps, whole) = (terms.maps()?, if self.norm > 0.0 { self.norm / self.unit } else { 1.0 });
        if self.tensor.is_standard_layout() {
            let fibres = self.tensor.into_shape_with_order((maps.ncols(), self.tensor.dim().2))?;
            let right_sides = last_right_sides(fibres.view(), self.unit, &maps)?;
            if let Some(squares) = expanded_distance(
                (self.norm / self.unit).powi(2),
                &terms.design_gram(2, 0.0),
                &terms.factors[2],
                &right_sides,
            )? {
                return Ok(squares.sqrt() / whole);
            }
        }
        let slabs =
            self.tensor.outer_iter().into_par_iter().zip(maps.axis_chunks_iter(Axis(1), self.tensor.dim().1));
        let squares: Vec<f64> = slabs
            .map(|(slab, maps)| squared_distance(slab, self.unit, maps, &terms.factors[2]))
            .collect::<Result<_>>()?;
        Ok(squares.iter().sum::<f64>().sqrt() / whole)
    }
}

pub(super) struct Epochs<'a> {
    target: Target<'a>,
    steps: Steps<'a>,
    step: f64,
    is_step_fixed: bool,
    terms: Terms,
    residual: f64,
    /// The next epoch's factors, if it has been run already.
    ahead: Option<Vec<Array2<f64>>>,
}

impl<'a> Epochs<'a> {
    pub(super) fn start(solver: &'a Midas, tensor: ArrayViewD<'a, f64>) -> Result<Self> {
        check_ranks::<Ll1>(tensor.shape(), &solver.ranks)?;
        let (step, norm) = (solver.step.unwrap_or(PAPER_STEP), checked_norm(&tensor)?);
        Error::check_positive("the step size", step)?;
        Error::check_non_negative(
            "the size of the inertial weights",
            solver.inertia.0.abs() + solver.inertia.1.abs(),
        )?;
        let unit = if norm > 0.0 {
            tensor.fold(0.0, |peak, value| if value.abs() > peak { value.abs() } else { peak })
        } else {
            1.0
        };

        let mut stream = Stream::new(solver.seed, "midas");
        let terms = match &solver.start {
            Some(start) => {
                let mut terms = adopt(start, tensor.shape(), &solver.ranks, unit)?;
                terms.balance(true, |_, factor| column_energies(factor) / factor.nrows() as f64);
                terms
            }
            None => Terms::from_fn(tensor.shape(), &solver.ranks, |shape| stream.uniform(shape) * START_SIZE),
        };
        let target = Target { tensor: tensor.into_dimensionality()?, unit, norm };
        Ok(Self {
            steps: Steps::new(solver, target.tensor, unit, &terms, stream)?,
            residual: target.residual_of(&terms)?,
            is_step_fixed: solver.step.is_some(),
            ahead: None,
            target,
            step,
            terms,
        })
    }
}

impl Run for Epochs<'_> {
    type Model = Ll1;

    /// The steps use one thread, so the next epoch runs beside the pass that measures this one.
    fn step(&mut self) -> Result<()> {
        let factors = self.ahead.take().map_or_else(|| self.steps.epoch(self.step), Ok)?;
        let terms = Terms { factors, ranks: self.terms.ranks.clone() };
        let (ahead, residual) =
            rayon::join(|| self.steps.epoch(self.step), || self.target.residual_of(&terms));
        let residual = residual?;
        if self.is_step_fixed || residual <= BLOW_UP * self.residual {
            (self.terms, self.residual, self.ahead) = (terms, residual, Some(ahead?));
        } else {
            self.step /= 2.0;
            self.steps.restart(&self.terms);
        }
        Ok(())
    }

    fn residual(&self) -> f64 {
        self.residual
    }

    fn model(&self) -> Result<Ll1> {
        crate::block_model::to_model(&self.terms, self.target.unit, false)
    }

    fn patience(&self) -> usize {
        30
    }
}
