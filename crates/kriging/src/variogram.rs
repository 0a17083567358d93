//! How alike the entries along each mode are.

use sensing::{Entries, Problem};
use tensor_core::Result;
use tensor_core::random::Stream;

use crate::grid::Grid;

/// Observed entries to look at along each mode. More would not change a decision.
const SAMPLE: f64 = 30_000.0;
/// Pairs of neighbours that give their difference to within a few percent.
const PAIRS: f64 = 500.0;
/// Neighbours further apart than this are counted together.
const MAX_LAG: usize = 64;
/// A mode is ordered if neighbours differ by less than this share of what any two entries of a fibre do.
const ORDERED: f64 = 0.8;
/// In a shorter mode most entries are neighbours, so order cannot show.
const MIN_ORDERED_SIZE: usize = 5;

/// The semivariances along each mode: between the nearest observed entries, and between any two of a fibre.
#[derive(Clone, Debug)]
pub struct Variogram {
    shape: Vec<usize>,
    near: Vec<f64>,
    far: Vec<f64>,
}

impl Variogram {
    /// From a sample of the fibres along each mode.
    pub fn of(problem: &Problem<Entries>) -> Result<Self> {
        Ok(Self::of_grid(&Grid::new(problem)?))
    }

    pub(crate) fn of_grid(grid: &Grid) -> Self {
        let share = (SAMPLE / grid.observed.iter().filter(|&&observed| observed).count() as f64).min(1.0);
        let (near, far) = (0..grid.shape.len()).map(|mode| semivariances(grid, mode, share)).unzip();
        Self { shape: grid.shape.clone(), near, far }
    }

    /// The modes along which neighbours are clearly more alike than other entries, the smoothest first.
    pub fn ordered_modes(&self) -> Vec<usize> {
        let is_ordered = |&mode: &usize| {
            self.shape[mode] >= MIN_ORDERED_SIZE && self.near[mode] < ORDERED * self.far[mode]
        };
        let mut modes: Vec<usize> = (0..self.shape.len()).filter(is_ordered).collect();
        modes.sort_by(|&a, &b| self.near[a].total_cmp(&self.near[b]));
        modes
    }

    /// Whether some mode is ordered beyond doubt. A short one of a low-rank tensor can look so by chance.
    pub fn is_smooth(&self) -> bool {
        // The correlation of neighbours among n independent values scatters by 1/√n.
        let chance = |mode: usize| 3.0 / (self.shape[mode] as f64).sqrt();
        self.ordered_modes().into_iter().any(|mode| self.near[mode] < (1.0 - chance(mode)) * self.far[mode])
    }

    /// Half the mean squared difference of neighbours, as a share of the data's variance.
    pub(crate) fn near(&self, mode: usize) -> f64 {
        self.near[mode]
    }
}

fn semivariances(grid: &Grid, mode: usize, share: f64) -> (f64, f64) {
    let (size, stride) = (grid.shape[mode], grid.stride(mode));
    let fibres = grid.values.len() / size;
    // Sums of squares and their counts: for each lag, and about the fibres' means.
    let (mut lags, mut spread) = ([[0.0; 2]; MAX_LAG], [0.0; 2]);
    for fibre in Stream::new(0, "variogram").subset(fibres, ((share * fibres as f64) as usize).max(MAX_LAG)) {
        let first = fibre / stride * size * stride + fibre % stride;
        let (mut last, mut count, mut sum, mut squares): (Option<(usize, f64)>, f64, f64, f64) =
            (None, 0.0, 0.0, 0.0);
        for at in (0..size).filter(|at| grid.observed[first + at * stride]) {
            let value = f64::from(grid.values[first + at * stride]);
            if let Some((before, earlier)) = last.replace((at, value)) {
                let [squares, pairs] = &mut lags[(at - before).min(MAX_LAG) - 1];
                (*squares, *pairs) = (*squares + 0.5 * (value - earlier).powi(2), *pairs + 1.0);
            }
            (count, sum, squares) = (count + 1.0, sum + value, squares + value * value);
        }
        if count > 1.0 {
            spread = [spread[0] + squares - sum * sum / count, spread[1] + count - 1.0];
        }
    }
    let wanted = PAIRS.min(spread[1] / 4.0).max(1.0);
    let nearest = lags.iter().fold([0.0; 2], |total, lag| {
        if total[1] < wanted { [total[0] + lag[0], total[1] + lag[1]] } else { total }
    });
    (nearest[0] / nearest[1].max(1.0), spread[0] / spread[1].max(1.0))
}
