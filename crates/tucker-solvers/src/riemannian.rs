//! Riemannian gradient descent and conjugate gradients.

use sensing::{Misfit, Operator, Problem};
use solver_core::{Run, Solver};
use tensor_core::{AllReduce, Result, Truncate, Tucker, TuckerRank};

use crate::curvature::Curvature;
use crate::growth;
use crate::manifold::{Tangent, TangentSpace};

/// How often a step that raises the residual is halved before it is given up.
const MAX_HALVINGS: usize = 8;
/// A stage ends when an iteration leaves more than this share of the squared residual.
const STAGE_SETTLED: f64 = 0.9;
/// The same after a dominant component, whose remaining error would hide the next one.
const LONE_STAGE_SETTLED: f64 = 0.98;

/// Descent on the manifold of tensors of fixed multilinear rank.
///
/// **Update.** With P the projection on the tangent space at X, the gradient is `ξ = P A*(A X − y)`.
/// RGrad moves along `η = ξ`. RCG adds the last direction, carried over by P, with the
/// Polak–Ribière+ weight. Then `X ← H_r(X − α η)` with the exact step `α = ⟨ξ, η⟩ / ‖A η‖²`.
///
/// P scales each factor's gradient by the inverse Gram matrix of the core, which is Kasai and Mishra's
/// preconditioned metric (2016). So the rate does not depend on the core's condition.
///
/// **Cost.** Two passes over the measurements, and an HOSVD of a core of twice the rank. For m
/// sampled entries in f fibres of a third-order tensor, a pass is O(m r + f r² + n r³). While RCG converges
/// fast and `‖A η‖ / ‖η‖` holds steady, it takes that ratio from the last iteration, and needs one pass.
///
/// **Choose** RCG unless you have a reason not to. It runs on distributed problems.
///
/// **Departures from the papers.** `H_r`, in the start and the retraction, is the sequentially
/// truncated HOSVD, which is cheaper than the printed plain one and has the same error bound. The start
/// is rescaled to fit the measurements; on sampled entries its Gram matrices lose their diagonal. A step that
/// raises the residual is halved. Weak components join in stages; see [`staged`](Self::staged).
///
/// **References.** Cai, Miao, Wang and Xian, "Provable near-optimal low-multilinear-rank tensor
/// recovery", Algorithm 3. Kressner, Steinlechner and Vandereycken, "Low-rank tensor completion by
/// Riemannian optimization" (2014).
#[derive(Clone, Debug)]
#[must_use]
pub struct Riemannian {
    rank: TuckerRank,
    conjugate: bool,
    staged: bool,
    seed: u64,
    start: Option<Tucker>,
}

impl Riemannian {
    /// Conjugate gradients, with one rank for each mode.
    pub fn rcg(ranks: &[usize]) -> Self {
        Self { rank: TuckerRank::new(ranks), conjugate: true, staged: true, seed: 0, start: None }
    }

    /// Steepest descent, with one rank for each mode.
    pub fn rgrad(ranks: &[usize]) -> Self {
        Self { conjugate: false, ..Self::rcg(ranks) }
    }

    /// Whether to start with the strong components only, and raise the rank as progress slows.
    /// It is on by default, and is what makes badly conditioned tensors recoverable.
    pub fn staged(self, staged: bool) -> Self {
        Self { staged, ..self }
    }

    /// The seed of the spectral start. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Starts from this model, which may have another rank, instead of the spectral start.
    pub fn start_from(self, model: Tucker) -> Self {
        Self { start: Some(model), ..self }
    }
}

impl<O: Operator + ?Sized> Solver<Problem<O>> for Riemannian {
    type Model = Tucker;

    fn start<'a>(&'a self, problem: &'a Problem<O>) -> Result<Box<dyn Run<Model = Tucker> + 'a>> {
        self.rank.check(problem.shape())?;
        problem.gain()?;
        let ranks = self.rank.ranks();
        let model = match &self.start {
            Some(start) => growth::adopt(start, problem.shape(), ranks)?,
            None if self.staged => growth::first_stage(problem, ranks, self.seed)?,
            None => problem.spectral_start(ranks, self.seed)?,
        };
        Ok(Box::new(Descent {
            solver: self,
            problem,
            is_lone: growth::is_scarce(problem) && model.ranks().iter().all(|&rank| rank == 1),
            current: Iterate::at(problem, model)?,
            last: None,
            curvature: Curvature::default(),
            settled: false,
        }))
    }
}

/// A point, with its Riemannian gradient.
struct Iterate {
    space: TangentSpace,
    gradient: Tangent,
    squared_residual: f64,
}

impl Iterate {
    fn at<O: Operator + ?Sized>(problem: &Problem<O>, model: Tucker) -> Result<Self> {
        let space = TangentSpace::at(model)?;
        let Misfit { gradient, squared_residual, .. } = space.misfit(problem)?;
        Ok(Self { space, gradient, squared_residual })
    }
}

/// What conjugate gradients keeps of the last iteration.
struct LastStep {
    direction: Tucker,
    gradient: Tucker,
    gradient_energy: f64,
}

struct Descent<'a, O: ?Sized> {
    solver: &'a Riemannian,
    problem: &'a Problem<O>,
    current: Iterate,
    last: Option<LastStep>,
    curvature: Curvature,
    /// Whether the current rank has given most of what it can.
    settled: bool,
    /// Whether the last stage added one component alone.
    is_lone: bool,
}

impl<O: Operator + ?Sized> Descent<'_, O> {
    fn is_growing(&self) -> bool {
        self.current.space.point().ranks() != self.solver.rank.ranks()
    }

    fn direction(&self, gradient_energy: f64) -> Result<Tangent> {
        let Iterate { space, gradient, .. } = &self.current;
        let mut direction = gradient.clone();
        if let Some(last) = &self.last {
            let (earlier, carried) = rayon::join(
                || space.project_tucker(&last.gradient),
                || space.project_tucker(&last.direction),
            );
            let (overlap, carried) = (space.inner(gradient, &earlier?)?, carried?);
            let weight = (gradient_energy - overlap) / last.gradient_energy;
            let still_descends = gradient_energy + weight * space.inner(gradient, &carried)? > 0.0;
            if weight > 0.0 && still_descends {
                direction.add_scaled(weight, &carried)?;
            }
        }
        Ok(direction)
    }

    /// The first of the steps α, α/2, α/4 … that does not raise the residual, and where it leads.
    fn descend(&self, mut step: f64, direction: &Tangent) -> Result<Option<(f64, Iterate)>> {
        for _ in 0..if step.is_finite() { MAX_HALVINGS } else { 0 } {
            let next = Iterate::at(self.problem, self.current.space.retract(-step, direction)?)?;
            if next.squared_residual <= self.current.squared_residual {
                return Ok(Some((step, next)));
            }
            step /= 2.0;
        }
        Ok(None)
    }
}

impl<O: Operator + ?Sized> Run for Descent<'_, O> {
    type Model = Tucker;

    fn step(&mut self) -> Result<()> {
        if self.settled && self.is_growing() {
            let (grown, is_lone) = growth::next_stage(
                self.problem,
                self.current.space.point(),
                self.current.squared_residual,
                self.is_lone,
                self.solver.rank.ranks(),
                self.solver.seed,
            )?;
            (self.current, self.last, self.is_lone) = (Iterate::at(self.problem, grown)?, None, is_lone);
        }
        let Iterate { space, gradient, squared_residual } = &self.current;
        let gradient_energy = space.inner(gradient, gradient)?;
        let direction = self.direction(gradient_energy)?;
        let embedded = space.embed(&direction)?;
        let (slope, length) = (space.inner(gradient, &direction)?, space.inner(&direction, &direction)?);
        let guess =
            self.curvature.guess().filter(|_| self.solver.conjugate).map(|curvature| curvature * length);
        let energy = guess.map_or_else(|| self.problem.energy_tucker(&embedded), Ok)?;
        let Some((step, next)) = self.descend(slope / energy, &direction)? else {
            (self.last, self.settled, self.curvature) = (None, true, Curvature::default());
            return Ok(());
        };
        // The squared residual is a parabola in the step, so its new value checks the guess.
        let seen = (next.squared_residual - squared_residual + 2.0 * step * slope) / (step * step);
        self.curvature
            .record(guess.map_or(energy, |_| seen) / length, next.squared_residual / squared_residual);
        self.settled = next.squared_residual
            > if self.is_lone { LONE_STAGE_SETTLED } else { STAGE_SETTLED } * squared_residual;
        if self.solver.conjugate {
            self.last =
                Some(LastStep { direction: embedded, gradient: space.embed(gradient)?, gradient_energy });
        }
        self.current = next;
        Ok(())
    }

    fn residual(&self) -> f64 {
        self.problem.relative(self.current.squared_residual)
    }

    fn model(&self) -> Result<Tucker> {
        self.current.space.point().padded(self.solver.rank.ranks())
    }

    fn peers(&self) -> Option<&dyn AllReduce> {
        Some(self.problem)
    }
}
