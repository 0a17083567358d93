//! The stochastic steps of Midas-LL1.

use estimators::{FiniteSum, GradientEstimator, Inertia};
use ndarray::{Array1, Array2, ArrayView3, ArrayViewMut2, aview_mut1, aview1};
use pulp::Arch;
use rayon::prelude::*;
use tensor_core::random::Stream;
use tensor_core::{Contiguous, Error, Result, memory};

use super::fibres::{FibreSum, Layout};
use super::settings::Midas;
use crate::terms::Terms;

/// What each mode has of its own.
struct Block<'a> {
    sum: FibreSum<'a>,
    estimator: Box<dyn GradientEstimator>,
    inertia: Inertia,
}

pub(super) struct Steps<'a> {
    solver: &'a Midas,
    layout: Layout,
    blocks: Vec<Block<'a>>,
    /// All three factors. During a step, one of them is extrapolated.
    point: Array1<f64>,
    /// Room for that factor as it was, and for its gradient.
    before: Vec<f64>,
    gradient: Vec<f64>,
    per_epoch: usize,
    stream: Stream,
}

fn external(error: estimators::Error) -> Error {
    Error::External(Box::new(error))
}

impl<'a> Steps<'a> {
    pub(super) fn new(
        solver: &'a Midas,
        tensor: ArrayView3<'a, f64>,
        unit: f64,
        terms: &Terms,
        mut stream: Stream,
    ) -> Result<Self> {
        let batch_size = solver.batch_size.unwrap_or(2 * solver.ranks.iter().copied().max().unwrap_or(1));
        Error::check_positive("the batch size", batch_size as f64)?;
        let layout = Layout {
            shapes: [0, 1, 2].map(|mode| terms.factors[mode].t().dim()),
            blocks: terms.blocks().collect(),
        };
        memory::check_fits("the remembered changes", &[solver.inertial_steps, layout.range(2).end])?;
        let block = |(mode, mut stream): (usize, Stream)| {
            let sum = FibreSum::new(tensor, unit, mode, &layout, batch_size, &mut stream)?;
            Ok(Block { sum, estimator: solver.estimator.fresh(), inertia: Inertia::new(0, 0) })
        };
        let blocks: Vec<Block> =
            [0, 1, 2].map(|mode| (mode, stream.fork())).into_par_iter().map(block).collect::<Result<_>>()?;
        let stored = blocks
            .iter()
            .map(|block| block.estimator.stored_values(&block.sum))
            .fold(0, usize::saturating_add);
        memory::check_fits("the gradient estimator (SVRG needs far less than SAGA)", &[stored])?;

        let per_epoch =
            (3 * tensor.len()).div_ceil(batch_size.saturating_mul(tensor.shape().iter().sum())).max(3);
        let room = vec![0.0; layout.range(2).end];
        let mut steps = Self {
            solver,
            layout,
            blocks,
            point: Array1::zeros(0),
            before: room.clone(),
            gradient: room,
            per_epoch,
            stream,
        };
        steps.restart(terms);
        Ok(steps)
    }

    /// Goes to these terms, with no memory.
    pub(super) fn restart(&mut self, terms: &Terms) {
        self.point = terms.factors.iter().flat_map(|factor| factor.t()).copied().collect();
        for (block, factor) in self.blocks.iter_mut().zip(&terms.factors) {
            block.inertia = Inertia::new(self.solver.inertial_steps, factor.len());
            block.estimator = block.estimator.fresh();
        }
    }

    /// Takes an epoch of steps of this size, and returns the factors.
    pub(super) fn epoch(&mut self, step: f64) -> Result<Vec<Array2<f64>>> {
        let begin = |block: &mut Block| block.estimator.begin_epoch(&mut block.sum, &self.point);
        self.blocks.par_iter_mut().try_for_each(begin).map_err(external)?;
        for _ in 0..self.per_epoch {
            let mode = self.stream.index(3);
            self.update(mode, step)?;
        }
        let point = self.point.as_slice().contiguous()?;
        let factor = |mode| self.layout.factor(point, mode);
        (0..3).map(|mode| Ok(factor(mode)?.t().as_standard_layout().into_owned())).collect()
    }

    fn update(&mut self, mode: usize, step: f64) -> Result<()> {
        let (Block { sum, estimator, inertia }, range) = (&mut self.blocks[mode], self.layout.range(mode));
        let (before, gradient) = (&mut self.before[..range.len()], &mut self.gradient[..range.len()]);
        let (alpha, beta) = self.solver.inertia;
        let divisor = if self.solver.printed_scaling { self.layout.shapes[mode].1 as f64 } else { 1.0 };
        let momentum = inertia.momentum().as_slice().contiguous()?;

        let factor = &mut self.point.as_slice_mut().contiguous()?[range.clone()];
        Arch::new().dispatch(
            #[inline(always)]
            || extrapolate(factor, before, beta, momentum),
        );
        let batch = self.stream.index(sum.batch_count());
        estimator.estimate(sum, batch, &self.point, &mut aview_mut1(gradient)).map_err(external)?;

        let factor = &mut self.point.as_slice_mut().contiguous()?[range];
        Arch::new().dispatch(
            #[inline(always)]
            || descend(factor, before, alpha, momentum, step / divisor, gradient),
        );
        self.solver.prox[mode].apply_to_columns(
            &mut ArrayViewMut2::from_shape(self.layout.shapes[mode], &mut *factor)?.reversed_axes(),
            step,
        );
        inertia.record(&aview1(before), &aview1(factor)).map_err(external)
    }
}

#[inline(always)]
fn extrapolate(factor: &mut [f64], before: &mut [f64], beta: f64, momentum: &[f64]) {
    for ((value, before), momentum) in factor.iter_mut().zip(before).zip(momentum) {
        (*before, *value) = (*value, *value + beta * momentum);
    }
}

#[inline(always)]
fn descend(factor: &mut [f64], before: &[f64], alpha: f64, momentum: &[f64], step: f64, gradient: &[f64]) {
    for (((value, before), momentum), gradient) in factor.iter_mut().zip(before).zip(momentum).zip(gradient) {
        *value = before + alpha * momentum - step * gradient;
    }
}
