//! Kriging as a solver.

use ndarray::ArrayD;
use sensing::{Entries, Problem};
use solver_core::{Run, Solver};
use tensor_core::random::Stream;
use tensor_core::{AllReduce, Error, Field, Result, memory};

use crate::Pass;
use crate::grid::Grid;
use crate::interpolation::smooth_grid;
use crate::sweep::Sweep;

/// Completion by the conditional mean under a Gaussian prior that is learned from the data.
///
/// **Model.** A tile is `x = mean + c ×₁ Q₁ᵀ ⋯ ×_d Q_dᵀ` with square orthogonal factors, one for each
/// [`Mode`](crate::Mode). The entries of the core c are independent, and their variances S are a
/// whole tensor. Low rank is the case where most are zero, and smoothness the case where they fall with frequency.
///
/// **Update.** A tile minimizes `Σ c² / S` over its missing entries by preconditioned conjugate
/// gradients. Between such fills it moves S by a fixed-point step on the marginal likelihood, and
/// takes its learned bases afresh. Overlapping tiles are blended under a window. The [`Pass`]es run
/// in turn, each from the fill of the last, and one iteration is a batch of tiles.
///
/// The model keeps the observed entries, so its residual is zero. In that place a run reports how
/// far its last whole pass moved the fill, relative to the data.
///
/// **Cost.** For each entry of a tile and each step, four times the sum of the tile's sides in
/// single-precision multiply-adds. An ordered side above 256 takes a fast transform instead. The
/// tensor is held [densely](crate::check_dense). Processes each hold all of it, and share the tiles.
///
/// **Choose** it for real data with an ordered mode. It needs a low-rank start where learned modes
/// carry the structure, or where gaps are long: the prior is learned from the start, and tends to confirm it.
#[derive(Clone, Debug)]
#[must_use]
pub struct Kriging {
    passes: Vec<Pass>,
    start: Option<Field>,
}

impl Kriging {
    /// With one or more passes, usually from large tiles to small ones.
    pub fn new(passes: impl IntoIterator<Item = Pass>) -> Self {
        Self { passes: passes.into_iter().collect(), start: None }
    }

    /// Starts from this fill. The default is [`smooth`](crate::smooth).
    pub fn start_from(self, fill: Field) -> Self {
        Self { start: Some(fill), ..self }
    }

    fn first_fill(&self, problem: &Problem<Entries>) -> Result<(Grid, &Pass)> {
        let last = self
            .passes
            .last()
            .ok_or_else(|| Error::invalid("the list of passes", "empty", "it needs one or more"))?;
        self.passes.iter().try_for_each(|pass| pass.check(problem.shape()))?;
        let mut grid = Grid::new(problem)?;
        match &self.start {
            Some(start) => grid.adopt(start)?,
            None => smooth_grid(&mut grid),
        }
        Ok((grid, last))
    }

    /// Draws from the distribution of the error of `fill`, under the priors that the last pass learns from it.
    ///
    /// A draw is zero at the observed entries. The mean square of several estimates each entry's
    /// conditional variance. A tile with no observed entry gets the variance of the whole tensor.
    pub fn error_draws(
        &self,
        problem: &Problem<Entries>,
        fill: &Field,
        count: usize,
        seed: u64,
    ) -> Result<Vec<ArrayD<f64>>> {
        let solver = self.clone().start_from(fill.clone());
        let (grid, pass) = solver.first_fill(problem)?;
        memory::check_fits("the error draws", &[grid.values.len(), count.saturating_add(1)])?;
        let (mut sweep, mut squares) = (Sweep::new(&grid.shape, pass)?, vec![0.0_f32; grid.values.len()]);
        let mut draws = vec![vec![0.0; grid.values.len()]; count];
        while count > 0 && !sweep.is_finished() {
            let batch = sweep.next_batch(problem, &grid, count, |tile, number| {
                tile.draw_errors(
                    pass.rounds,
                    pass.steps,
                    count,
                    &mut Stream::new(seed, &format!("tile {number}")),
                )
            })?;
            let tiling = &sweep.tiling;
            for (number, errors) in batch {
                tiling.scatter(&tiling.corners[number], &errors, |at, _, weight| {
                    squares[at] += weight * weight
                });
                for (draw, errors) in draws.iter_mut().zip(errors.chunks_exact(tiling.layout.len())) {
                    tiling.scatter(&tiling.corners[number], errors, |at, error, weight| {
                        draw[at] += f64::from(weight * error)
                    });
                }
            }
        }
        // The tiles' draws are independent, so it is the squares of their weights that must add up to one.
        let normalized = |mut draw: Vec<f64>| {
            for ((error, &squares), &observed) in draw.iter_mut().zip(&squares).zip(&grid.observed) {
                *error *= if observed { 0.0 } else { grid.deviation / f64::from(squares).sqrt() };
            }
            Ok(ArrayD::from_shape_vec(grid.shape.as_slice(), draw)?)
        };
        draws.into_iter().map(normalized).collect()
    }
}

impl Solver<Problem<Entries>> for Kriging {
    type Model = Field;

    fn start<'a>(&'a self, problem: &'a Problem<Entries>) -> Result<Box<dyn Run<Model = Field> + 'a>> {
        let (grid, _) = self.first_fill(problem)?;
        Ok(Box::new(KrigingRun { problem, passes: &self.passes, grid, current: None, change: 1.0 }))
    }
}

struct KrigingRun<'a> {
    problem: &'a Problem<Entries>,
    /// Those that are not finished.
    passes: &'a [Pass],
    grid: Grid,
    /// The first of them if it has begun, with each entry's weighted sum and its weight.
    current: Option<(Sweep, Vec<[f32; 2]>)>,
    change: f64,
}

impl KrigingRun<'_> {
    fn adopt(&mut self, blend: &[[f32; 2]]) {
        let mut squares = 0.0;
        self.grid.fill(|at, old| {
            let new = Some(blend[at][0] / blend[at][1]).filter(|new| new.is_finite()).unwrap_or(old);
            squares += f64::from(new - old).powi(2);
            new
        });
        let observed_share = self.problem.measurement_count() as f64 / blend.len() as f64;
        self.change = self.problem.relative(squares * observed_share * self.grid.deviation.powi(2)).min(1.0);
    }
}

impl Run for KrigingRun<'_> {
    type Model = Field;

    fn step(&mut self) -> Result<()> {
        let Some((pass, later)) = self.passes.split_first() else { return Ok(()) };
        let (mut sweep, mut blend) = match self.current.take() {
            Some(current) => current,
            None => (Sweep::new(&self.grid.shape, pass)?, memory::zeroed(self.grid.values.len())),
        };
        let batch = sweep.next_batch(self.problem, &self.grid, 1, |tile, _| {
            tile.krige(pass.rounds, pass.steps).map(|()| tile.values.to_vec())
        })?;
        for (number, values) in batch {
            sweep.tiling.scatter(&sweep.tiling.corners[number], &values, |at, value, weight| {
                let [sum, total]: [f32; 2] = blend[at];
                blend[at] = [sum + weight * value, total + weight];
            });
        }
        if sweep.is_finished() {
            self.adopt(&blend);
            self.passes = later;
        } else {
            self.current = Some((sweep, blend));
        }
        Ok(())
    }

    fn residual(&self) -> f64 {
        self.change
    }

    fn model(&self) -> Result<Field> {
        Ok(self.grid.to_field()?.kriged(true))
    }

    fn patience(&self) -> usize {
        usize::MAX
    }

    fn is_finished(&self) -> bool {
        self.passes.is_empty()
    }

    fn peers(&self) -> Option<&dyn AllReduce> {
        Some(self.problem)
    }
}
