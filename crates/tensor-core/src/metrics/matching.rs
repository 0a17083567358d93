//! Pairing estimated components with true ones, whatever their order and scale.

use std::f64::consts::{FRAC_PI_2, PI};

use ndarray::{Array2, ArrayRef2};

use super::spectral::angle;
use crate::{Error, Result};

/// The pairing of components that has the least total angle.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Matching {
    /// For each true component, the index of its estimate.
    pub partners: Vec<usize>,
    /// For each true component, the angle to its estimate in radians, from 0 to π/2.
    pub angles: Vec<f64>,
}

impl Matching {
    /// The mean of the angles.
    pub fn mean_angle(&self) -> f64 {
        self.angles.iter().sum::<f64>() / self.angles.len().max(1) as f64
    }
}

/// Pairs the columns of two matrices, such as estimated and reference spectra.
/// The estimate may have more columns than the truth.
pub fn match_columns(estimate: &ArrayRef2<f64>, truth: &ArrayRef2<f64>) -> Result<Matching> {
    match_terms(&[estimate.to_owned()], &[truth.to_owned()])
}

/// Pairs terms that have a column in each of several matrices, as CP terms do.
/// The angle between two terms is the largest of their angles in any one matrix.
pub fn match_terms(estimate: &[Array2<f64>], truth: &[Array2<f64>]) -> Result<Matching> {
    Error::check_shape("the list of estimated factors", &[estimate.len()], &[truth.len().max(1)])?;
    let (terms, candidates) = (truth.first().map_or(0, Array2::ncols), estimate[0].ncols());
    let mut costs = Array2::<f64>::zeros((terms, candidates));
    for (estimate, truth) in estimate.iter().zip(truth) {
        Error::check_shape("a true factor", truth.shape(), &[truth.nrows(), terms])?;
        Error::check_shape("an estimated factor", estimate.shape(), &[truth.nrows(), candidates.max(terms)])?;
        for ((term, candidate), cost) in costs.indexed_iter_mut() {
            let between = angle(&truth.column(term), &estimate.column(candidate)).unwrap_or(FRAC_PI_2);
            let flipped =
                || angle(&truth.column(term), &-&estimate.column(candidate)).unwrap_or(PI - between);
            *cost = cost.max(if between > FRAC_PI_2 { flipped() } else { between });
        }
    }
    let partners = cheapest_assignment(&costs);
    Ok(Matching {
        angles: partners.iter().enumerate().map(|(term, &partner)| costs[(term, partner)]).collect(),
        partners,
    })
}

/// Gives each row a column of its own at the least total cost. Rows join one by one, each along
/// the shortest chain of reassignments, found by Bellman–Ford.
fn cheapest_assignment(costs: &Array2<f64>) -> Vec<usize> {
    let (rows, columns) = costs.dim();
    let mut owners: Vec<Option<usize>> = vec![None; columns];
    for row in 0..rows {
        let (mut distances, mut came_from) = (costs.row(row).to_vec(), vec![None; columns]);
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (taken, owner) in
                owners.iter().enumerate().filter_map(|(column, owner)| Some((column, (*owner)?)))
            {
                for other in 0..columns {
                    let through = distances[taken] - costs[(owner, taken)] + costs[(owner, other)];
                    if through < distances[other] - 1e-12 {
                        (distances[other], came_from[other], changed) = (through, Some(taken), true);
                    }
                }
            }
        }
        let mut next = (0..columns)
            .filter(|&column| owners[column].is_none())
            .min_by(|&a, &b| distances[a].total_cmp(&distances[b]));
        while let Some(column) = next {
            next = came_from[column];
            owners[column] = next.map_or(Some(row), |previous| owners[previous]);
        }
    }
    (0..rows).filter_map(|row| owners.iter().position(|&owner| owner == Some(row))).collect()
}
