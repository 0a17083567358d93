//! One pass over the sampled entries with a factored model: down the tree for its values, and
//! back up for the gradient. Work that entries share is done once, at their common node.

use std::ops::Range;

use ndarray::{Array1, ArrayRef1};
use rayon::prelude::*;
use tensor_core::{Contiguous, Result, memory};

use super::Entries;
use super::forms::{Family, Form, Parameters};
use super::tree::{Span, Tree, sum_over};
use crate::Operator;
use crate::kernels::Padded;
use crate::kernels::fibres::{self, Fibres, Task};
use crate::operator::check_measurements;

/// Children are taken in blocks whose vectors hold about this many values, to stay in cache.
const BLOCK_VALUES: usize = 1 << 11;

pub(super) fn evaluate(entries: &Entries, form: &impl Form) -> Result<Array1<f64>> {
    let mut out = memory::zeroed(entries.measurement_count());
    entries
        .spans
        .par_iter()
        .zip(entries.split(&mut out))
        .try_for_each(|(span, out)| walk(&entries.tree, form, span, Goal::Values(out)).map(drop))?;
    Ok(out.into())
}

pub(super) fn energy(entries: &Entries, form: &impl Form) -> Result<f64> {
    let parts = entries.spans.par_iter().map(|span| walk(&entries.tree, form, span, Goal::Energy));
    Ok(parts.collect::<Result<Vec<_>>>()?.iter().sum())
}

pub(super) fn misfit(
    entries: &Entries,
    form: &impl Form,
    measurements: &ArrayRef1<f64>,
) -> Result<(f64, Parameters)> {
    check_measurements(entries, measurements)?;
    let measurements = measurements.as_standard_layout();
    let values = measurements.as_slice().contiguous()?;
    let term = |spans: &[Span]| {
        let mut gradient = form.parameters().zeros_like();
        let squares = spans
            .first()
            .map_or(Ok(0.0), |span| walk(&entries.tree, form, span, Goal::Misfit(values, &mut gradient)))?;
        Ok((squares, gradient))
    };
    sum_over(&entries.spans, &term, &|first, second| {
        let ((squares, mut gradient), (more, other)) = (first?, second?);
        gradient.add(&other);
        Ok((squares + more, gradient))
    })
}

enum Goal<'a> {
    /// The span's own part of the output.
    Values(&'a mut [f64]),
    Energy,
    /// All the measurements, and the gradient to add to.
    Misfit(&'a [f64], &'a mut Parameters),
}

/// One level's room for a block of children.
struct Buffers {
    capacity: usize,
    vectors: Padded,
    gradients: Padded,
    scratch: Padded,
}

struct Walker<'a, F> {
    tree: &'a Tree,
    form: &'a F,
    span: &'a Span,
    goal: Goal<'a>,
    total: f64,
    scratch: Vec<f64>,
}

fn walk<'a, F: Form>(tree: &'a Tree, form: &'a F, span: &'a Span, goal: Goal<'a>) -> Result<f64> {
    let parameters = form.parameters();
    let buffers = |level: usize| {
        let capacity = (BLOCK_VALUES / form.width(level)).max(16).min(span[level].len());
        let room = |width| Padded::zeros(capacity, width);
        Buffers {
            capacity,
            vectors: room(form.width(level)),
            gradients: room(form.width(level)),
            scratch: room(parameters.factors[level].width),
        }
    };
    let mut buffers: Vec<Buffers> = (0..span.len() - 1).map(buffers).collect();
    let mut root_gradient = parameters.root.zeros_like();
    let mut walker = Walker { tree, form, span, goal, total: 0.0, scratch: Vec::new() };
    walker.visit(0, span[0].clone(), parameters.root.values(), root_gradient.values_mut(), &mut buffers)?;
    if let Goal::Misfit(_, gradient) = walker.goal {
        gradient.root = root_gradient;
    }
    Ok(walker.total)
}

impl<F: Form> Walker<'_, F> {
    /// Handles `nodes`, the children at `level` of the node whose vector is `parent`.
    fn visit(
        &mut self,
        level: usize,
        nodes: Range<usize>,
        parent: &[f64],
        parent_gradient: &mut [f64],
        buffers: &mut [Buffers],
    ) -> Result<()> {
        let Some((own, deeper)) = buffers.split_first_mut() else { return Ok(()) };
        let (width, end) = (own.vectors.width, nodes.end.min(self.span[level].end));
        for first in (nodes.start.max(self.span[level].start)..end).step_by(own.capacity) {
            let block = first..end.min(first + own.capacity);
            let indices = &self.tree.levels[level].indices[block.clone()];
            let mut family = Family { level, parent, indices, scratch: own.scratch.values_mut() };
            let vectors = &mut own.vectors.values_mut()[..block.len() * width];
            let gradients = &mut own.gradients.values_mut()[..block.len() * width];
            self.form.descend(&mut family, vectors)?;
            if deeper.is_empty() {
                self.visit_fibres(block, vectors, gradients);
            } else {
                gradients.fill(0.0);
                for ((node, vector), gradient) in
                    block.zip(vectors.chunks_exact(width)).zip(gradients.chunks_exact_mut(width))
                {
                    self.visit(level + 1, self.tree.levels[level].children(node), vector, gradient, deeper)?;
                }
            }
            if let Goal::Misfit(_, gradient) = &mut self.goal {
                self.form.ascend(&mut family, gradients, parent_gradient, &mut gradient.factors[level])?;
            }
        }
        Ok(())
    }

    fn visit_fibres(&mut self, block: Range<usize>, vectors: &[f64], sums: &mut [f64]) {
        let last = self.span.len() - 1;
        let starts = &self.tree.fibres().starts[block.start..=block.end];
        let first = starts[0] as usize;
        let task = match &mut self.goal {
            Goal::Values(out) => Task::Evaluate { vectors, out: &mut out[first - self.span[last].start..] },
            Goal::Energy => Task::Energy { vectors, scratch: &mut self.scratch },
            Goal::Misfit(values, gradient) => Task::Misfit {
                vectors,
                values: &values[first..],
                sums,
                gradient: &mut gradient.factors[last],
                scratch: &mut self.scratch,
            },
        };
        self.total += fibres::run(
            Fibres {
                starts,
                positions: self.tree.positions(),
                factor: &self.form.parameters().factors[last],
            },
            task,
        );
    }
}
