//! Fibres that are unlike all the others, such as a hot pixel's spectrum or a faulty sensor's day.

use sensing::{Entries, Problem};
use tensor_core::{Field, Result};

use crate::grid::Grid;
use crate::interpolation::{between, interpolate_fibre};

/// A fibre needs this many observed entries to be judged.
const MIN_ENTRIES: usize = 6;
/// Its squared spikes must be this many times those of the other fibres at the same positions.
const STANDS_OUT: f32 = 10.0;

/// Moves the fibres along `mode` that `fill` fails on toward their own linear interpolation.
///
/// A model that cannot describe a fibre leaves a spike at each of its observed entries. If the fill
/// right beside those entries predicts them worse than the nearest other observed entries do, the
/// model knows less than interpolation, and the two are mixed by the inverse of their squared errors.
pub fn mend_rogue_fibres(problem: &Problem<Entries>, fill: &Field, mode: usize) -> Result<Field> {
    let mut grid = Grid::new(problem)?;
    grid.adopt(fill)?;
    let (size, stride, mut known) = (grid.size(mode)?, grid.stride(mode), Vec::new());
    let spike = |grid: &Grid, first: usize, (at, value): (usize, f32)| {
        (0.5 * (grid.values[first + (at - 1) * stride] + grid.values[first + (at + 1) * stride]) - value)
            .powi(2)
    };
    // Some positions are spiky in every fibre, as absorption bands are.
    let mut usual = vec![[0.0_f32; 2]; size];
    for first in grid.fibres(mode) {
        grid.known(mode, first, &mut known);
        for three in known.windows(3) {
            let [sum, count] = &mut usual[three[1].0];
            (*sum, *count) = (*sum + spike(&grid, first, three[1]), *count + 1.0);
        }
    }
    for first in grid.fibres(mode) {
        grid.known(mode, first, &mut known);
        let (mut spikes, mut expected, mut misses) = (0.0, 0.0, 0.0);
        for three in known.windows(3) {
            let (at, value) = three[1];
            spikes += spike(&grid, first, three[1]);
            expected += usual[at][0] / usual[at][1];
            misses += (between(three[0], three[2], at) - value).powi(2);
        }
        if known.len() >= MIN_ENTRIES && spikes > misses.max(STANDS_OUT * expected) {
            let (values, weight) = (std::sync::Arc::make_mut(&mut grid.values), spikes / (spikes + misses));
            interpolate_fibre(&known, size, |at, guess| {
                values[first + at * stride] += weight * (guess - values[first + at * stride])
            });
        }
    }
    Ok(grid.to_field()?.kriged(fill.is_kriged()))
}
