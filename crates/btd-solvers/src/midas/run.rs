//! The epochs of Midas-LL1.

use estimators::{FiniteSum, GradientEstimator, Inertia};
use ndarray::{Array1, ArrayView3, ArrayViewD, Axis, s};
use rayon::prelude::*;
use solver_core::Run;
use tensor_core::random::Stream;
use tensor_core::{Error, Ll1, Result, memory};

use super::Midas;
use super::fibres::{FibreSum, Layout};
use crate::dense::squared_distance;
use crate::terms::{Terms, adopt, check_ranks, checked_norm, column_energies};

const PAPER_STEP: f64 = 0.1;
const START_SIZE: f64 = 0.1;
/// With the default step, an epoch that multiplies the residual by more than this is undone.
const BLOW_UP: f64 = 2.0;

/// What each mode has of its own.
struct Block<'a> {
    sum: FibreSum<'a>,
    estimator: Box<dyn GradientEstimator>,
    inertia: Inertia,
    value: Array1<f64>,
    next: Array1<f64>,
}

pub(super) struct Epochs<'a> {
    solver: &'a Midas,
    tensor: ArrayView3<'a, f64>,
    unit: f64,
    norm: f64,
    layout: Layout,
    blocks: [Block<'a>; 3],
    /// All three factors. During a step, one of them is extrapolated.
    point: Array1<f64>,
    steps_per_epoch: usize,
    step: f64,
    stream: Stream,
    terms: Terms,
    residual: f64,
}

fn external(error: estimators::Error) -> Error {
    Error::External(Box::new(error))
}

impl<'a> Epochs<'a> {
    pub(super) fn start(solver: &'a Midas, tensor: ArrayViewD<'a, f64>) -> Result<Self> {
        check_ranks::<Ll1>(tensor.shape(), &solver.ranks)?;
        let (step, norm) = (solver.step.unwrap_or(PAPER_STEP), checked_norm(&tensor)?);
        let batch_size = solver.batch_size.unwrap_or(2 * solver.ranks.iter().copied().max().unwrap_or(1));
        Error::check_positive("the step size", step)?;
        Error::check_positive("the batch size", batch_size as f64)?;
        Error::check_non_negative(
            "the size of the inertial weights",
            solver.inertia.0.abs() + solver.inertia.1.abs(),
        )?;
        let unit = if norm > 0.0 { tensor.fold(0.0_f64, |peak, value| peak.max(value.abs())) } else { 1.0 };
        let mut stream = Stream::new(solver.seed, "midas");
        let terms = match &solver.start {
            Some(start) => {
                let mut terms = adopt(start, tensor.shape(), &solver.ranks, unit)?;
                terms.balance(true, |_, factor| column_energies(factor) / factor.nrows() as f64);
                terms
            }
            None => Terms::from_fn(tensor.shape(), &solver.ranks, |shape| stream.uniform(shape) * START_SIZE),
        };
        let tensor: ArrayView3<f64> = tensor.into_dimensionality()?;
        let layout = Layout {
            shapes: [0, 1, 2].map(|mode| terms.factors[mode].dim()),
            blocks: terms.blocks().collect(),
        };
        memory::check_fits("the remembered changes", &[solver.inertial_steps, layout.range(2).end])?;
        let blocks = [0, 1, 2].map(|mode| {
            let sum = FibreSum::new(tensor, unit, mode, &layout, batch_size, &mut stream);
            let zeros = Array1::zeros(sum.gradient_len());
            Block {
                sum,
                estimator: solver.estimator.fresh(),
                inertia: Inertia::new(0, 0),
                value: zeros.clone(),
                next: zeros,
            }
        });
        let stored = blocks
            .iter()
            .map(|block| block.estimator.stored_values(&block.sum))
            .fold(0, usize::saturating_add);
        memory::check_fits("the gradient estimator (SVRG needs far less than SAGA)", &[stored])?;
        let steps_per_epoch =
            (3 * tensor.len()).div_ceil(batch_size.saturating_mul(tensor.shape().iter().sum())).max(3);
        let point = Array1::zeros(0);
        let mut run = Self {
            solver,
            tensor,
            unit,
            norm,
            layout,
            blocks,
            point,
            steps_per_epoch,
            step,
            stream,
            terms,
            residual: 0.0,
        };
        run.residual = run.residual_of(&run.terms)?;
        run.restart();
        Ok(run)
    }

    /// Goes back to the last accepted terms, with no memory.
    fn restart(&mut self) {
        self.point = self.terms.factors.iter().flatten().copied().collect();
        for (block, factor) in self.blocks.iter_mut().zip(&self.terms.factors) {
            block.value.assign(&factor.flatten());
            block.inertia = Inertia::new(self.solver.inertial_steps, factor.len());
            block.estimator = block.estimator.fresh();
        }
    }

    fn residual_of(&self, terms: &Terms) -> Result<f64> {
        let maps = terms.maps()?;
        let slabs =
            self.tensor.outer_iter().into_par_iter().zip(maps.axis_chunks_iter(Axis(1), self.tensor.dim().1));
        let squares: Vec<f64> = slabs
            .map(|(slab, maps)| squared_distance(slab, self.unit, maps, &terms.factors[2]))
            .collect::<Result<_>>()?;
        Ok(squares.iter().sum::<f64>().sqrt() * self.unit / if self.norm > 0.0 { self.norm } else { 1.0 })
    }

    fn update(&mut self, mode: usize) -> Result<()> {
        let (Block { sum, estimator, inertia, value, next }, range) =
            (&mut self.blocks[mode], self.layout.range(mode));
        let (alpha, beta) = self.solver.inertia;
        self.point.slice_mut(s![range.clone()]).scaled_add(beta, inertia.momentum());
        let batch = self.stream.index(sum.batch_count());
        estimator.estimate(sum, batch, &self.point, next).map_err(external)?;
        let step = self.step;
        for ((next, value), momentum) in next
            .as_slice_mut()
            .unwrap_or_default()
            .iter_mut()
            .zip(value.as_slice().unwrap_or_default())
            .zip(inertia.momentum().as_slice().unwrap_or_default())
        {
            *next = value + alpha * momentum - step * *next;
        }
        self.solver.prox[mode].apply_to_columns(
            &mut next.view_mut().into_shape_with_order(self.layout.shapes[mode])?,
            self.step,
        );
        inertia.record(value, next).map_err(external)?;
        std::mem::swap(value, next);
        self.point.slice_mut(s![range]).assign(value);
        Ok(())
    }
}

impl Run for Epochs<'_> {
    type Model = Ll1;

    fn step(&mut self) -> Result<()> {
        for block in &mut self.blocks {
            block.estimator.begin_epoch(&mut block.sum, &self.point).map_err(external)?;
        }
        for _ in 0..self.steps_per_epoch {
            let mode = self.stream.index(3);
            self.update(mode)?;
        }
        let factors = (0..3)
            .map(|mode| Ok(self.layout.factor(self.point.as_slice().unwrap_or_default(), mode)?.to_owned()));
        let terms = Terms { factors: factors.collect::<Result<_>>()?, ranks: self.terms.ranks.clone() };
        let residual = self.residual_of(&terms)?;
        if self.solver.step.is_some() || residual <= BLOW_UP * self.residual {
            (self.terms, self.residual) = (terms, residual);
        } else {
            self.step /= 2.0;
            self.restart();
        }
        Ok(())
    }

    fn residual(&self) -> f64 {
        self.residual
    }

    fn model(&self) -> Result<Ll1> {
        self.terms.to_model(self.unit, false)
    }

    fn patience(&self) -> usize {
        30
    }
}
