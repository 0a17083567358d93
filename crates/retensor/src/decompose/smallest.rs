//! The smallest rank that meets a tolerance.

use ndarray::{ArrayD, ArrayViewD, Axis, Slice};
use tensor_core::linalg::norm;
use tensor_core::{Error, Result, mode_singular_values, st_hosvd};

use super::solvers::Whole;
use crate::data::{Fit, Fittable};
use crate::plan::Plan;
use crate::recipe::{Recipe, Structure, feasible_tucker_ranks};
use crate::session::{Effort, Session};
use crate::{Candidate, ModelKind, Warning};

/// The most CP terms, or columns of an LL1 factor, that a search tries.
pub(super) const MAX_COLUMNS: usize = 256;
/// Singular values from a Gram matrix are rounding error below this share of the largest.
const ROUNDING: f64 = 1e-7;
const PROBE: Effort = Effort { iterations: 300, min_improvement: 2e-3 };

pub(super) fn search(session: &mut Session<'_>, plan: &Plan<'_>, whole: &Whole<'_>) -> Result<(Recipe, Fit)> {
    let (tensor, kind) = (&whole.0, plan.kinds[0]);
    Error::check_finite("the tensor", tensor)?;
    // Ranks are read from squares of the values.
    if let size @ (..1e-100 | 1e100..) = norm(tensor)
        && size > 0.0
    {
        return Err(Error::invalid(
            "the norm of the data",
            format!("{size:e}"),
            "it must be between 1e-100 and 1e100; rescale the data",
        ));
    }
    let shape = tensor.shape();
    let tucker_ranks = || {
        plan.options
            .tolerance
            .map_or_else(|| ranks_above_noise(tensor), |tolerance| ranks_within(tensor, tolerance))
    };
    if kind == ModelKind::Tucker {
        let mut prober = Prober { session, plan, tensor: whole };
        let best = prober.probe(Structure::Tucker(tucker_ranks()?))?;
        let Some(tolerance) = plan.options.tolerance else { return Ok(best) };
        return prober.lower_tucker(best, tolerance, shape);
    }
    let mut budget = usize::MAX;
    if plan.options.tolerance.is_none() {
        // Aim for what the Tucker model leaves as noise, with no more parameters than it has.
        let ranks = tucker_ranks()?;
        let kept = (norm(st_hosvd(tensor, &ranks)?.core()) / norm(tensor)).powi(2);
        session.tolerance = (1.02 * (1.0 - kept).max(0.0).sqrt()).max(ROUNDING);
        budget =
            if kind == ModelKind::Cp { Structure::Tucker(ranks).degrees_of_freedom(shape) } else { budget };
    }
    let terms = if kind == ModelKind::Ll1 {
        plan.term_count().map_or_else(|| tucker_ranks().map(|ranks| ranks[2].min(16)), Ok)?
    } else {
        1
    };
    let (structure, top): (&dyn Fn(usize) -> Structure, usize) = match kind {
        ModelKind::Cp => (
            &Structure::Cp,
            (tensor.len() / shape.iter().max().unwrap_or(&1))
                .min(MAX_COLUMNS)
                .min(2 + budget / shape.iter().sum::<usize>() * 2),
        ),
        ModelKind::Tubal => (&Structure::Tubal, shape[0].min(shape[1])),
        _ => (
            &|rank| Structure::Ll1(vec![rank; terms]),
            shape[0].min(shape[1]).min(MAX_COLUMNS.div_ceil(terms)),
        ),
    };
    Prober { session, plan, tensor: whole }.bisect(structure, top)
}

pub(super) struct Prober<'a, 's> {
    pub(super) session: &'a mut Session<'s>,
    pub(super) plan: &'a Plan<'a>,
    pub(super) tensor: &'a dyn Fittable,
}

impl Prober<'_, '_> {
    pub(super) fn probe(&mut self, structure: Structure) -> Result<(Recipe, Fit)> {
        let recipe = self.plan.recipe(structure);
        let fit = self.session.run(self.tensor, &recipe, None, PROBE, None)?;
        self.session.candidates.push(Candidate { description: recipe.to_string(), error: fit.residual() });
        Ok((recipe, fit))
    }

    /// Doubles the rank until the tolerance is met, then halves the interval.
    pub(super) fn bisect(
        &mut self,
        structure: &dyn Fn(usize) -> Structure,
        top: usize,
    ) -> Result<(Recipe, Fit)> {
        let tolerance = self.session.tolerance;
        let (mut failing, mut rank, mut best) = (0, 1, self.probe(structure(1))?);
        while best.1.residual() > tolerance && rank < top && self.session.interrupted.is_none() {
            (failing, rank) = (rank, (2 * rank).min(top));
            best = std::cmp::min_by(best, self.probe(structure(rank))?, |a, b| {
                a.1.residual().total_cmp(&b.1.residual())
            });
        }
        if best.1.residual() > tolerance {
            self.session
                .warnings
                .extend(self.plan.options.tolerance.map(|tolerance| Warning::ToleranceNotMet { tolerance }));
            return Ok(best);
        }
        while rank - failing > 1 && self.session.interrupted.is_none() {
            let middle = (failing + rank) / 2;
            let probe = self.probe(structure(middle))?;
            if probe.1.residual() <= tolerance {
                (best, rank) = (probe, middle);
            } else {
                failing = middle;
            }
        }
        Ok(best)
    }

    /// Iterating may meet the tolerance at a rank where truncation alone does not.
    fn lower_tucker(
        &mut self,
        mut best: (Recipe, Fit),
        tolerance: f64,
        shape: &[usize],
    ) -> Result<(Recipe, Fit)> {
        for mode in 0..shape.len() {
            while let (Structure::Tucker(mut ranks), None) =
                (best.0.structure.clone(), self.session.interrupted)
            {
                ranks[mode] -= 1;
                let lower = Structure::Tucker(feasible_tucker_ranks(ranks, shape));
                let probe = if lower == best.0.structure { None } else { Some(self.probe(lower)?) };
                let Some(probe) = probe.filter(|probe| probe.1.residual() <= tolerance) else { break };
                best = probe;
            }
        }
        if best.1.residual() > tolerance {
            self.session.warnings.push(Warning::ToleranceNotMet { tolerance });
        }
        Ok(best)
    }
}

/// For each unfolding, the singular values above the threshold of Gavish and Donoho (2014) for white noise of unknown level.
fn ranks_above_noise(tensor: &ArrayViewD<'_, f64>) -> Result<Vec<usize>> {
    let rank = |(mode, &size): (usize, &usize)| {
        let values = mode_singular_values(tensor, mode)?;
        let other = tensor.len() / size;
        let aspect = size.min(other) as f64 / size.max(other) as f64;
        let factor = ((0.56 * aspect - 0.95) * aspect + 1.82) * aspect + 1.43;
        // The median stands for the noise, which fails if the mode is short or is exactly of high rank.
        let is_noise_free = values.len() < 5 || values[values.len() - 1] < ROUNDING * values[0];
        let floor = if is_noise_free { ROUNDING * values[0] } else { factor * values[values.len() / 2] };
        Ok(values.iter().filter(|&&value| value > floor).count())
    };
    Ok(feasible_tucker_ranks(
        tensor.shape().iter().enumerate().map(rank).collect::<Result<_>>()?,
        tensor.shape(),
    ))
}

/// Drops the HOSVD core's outer slices, each time the one that saves most parameters for the energy it loses.
fn ranks_within(tensor: &ArrayViewD<'_, f64>, tolerance: f64) -> Result<Vec<usize>> {
    let shape = tensor.shape();
    let (mut core, _): (ArrayD<f64>, _) =
        st_hosvd(tensor, &feasible_tucker_ranks(shape.to_vec(), shape))?.into_parts();
    let mut allowance = (tolerance * norm(tensor)).powi(2);
    loop {
        let outer = |mode: usize| {
            let slice = core.index_axis(Axis(mode), core.shape()[mode] - 1);
            let energy = norm(&slice).powi(2);
            (energy / (slice.len() + shape[mode]) as f64, energy, mode)
        };
        let removable = (0..shape.len())
            .filter(|&mode| core.shape()[mode] > 1)
            .map(outer)
            .filter(|&(_, energy, _)| energy <= allowance);
        let Some((_, energy, mode)) = removable.min_by(|a, b| a.0.total_cmp(&b.0)) else {
            return Ok(feasible_tucker_ranks(core.shape().to_vec(), shape));
        };
        allowance -= energy;
        core.slice_axis_inplace(Axis(mode), Slice::from(..-1));
    }
}
