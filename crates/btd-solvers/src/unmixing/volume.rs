//! The smallest simplex that holds the pixels up to their noise.
//!
//! With Q the inverse of the vertices, it lowers `−log |det Q| + Σᵣ λᵣ mean(min(qᵣ·x, 0)²) / 2`. Each weight λᵣ is
//! tuned until the pixels beyond facet r lie as far out as noise would put them.

use ndarray::{Array1, Array2, Axis, s};
use tensor_core::Result;
use tensor_core::linalg::{gram, least_squares, matmul, pseudo_inverse, solve_gram, svd};

use crate::terms::column_energies;

/// The pixels that take part, at most.
const MAX_PIXELS: usize = 1 << 14;
/// Newton steps. The weights start soft, and are tuned after every second step but the first few.
const STEPS: usize = 60;
const UNTUNED_STEPS: usize = 4;
const FIRST_WEIGHT: f64 = 300.0;
const MAX_HALVINGS: usize = 14;
/// The root-mean-square depth of the pixels beyond a facet, in deviations: 1 if they lie on it, and 0.82 if they fill the simplex.
const DEPTH: f64 = 0.9;

/// The vertices, from a start within them, and the deviation that noise gives each abundance. None if the start is flat.
pub(super) fn smallest_simplex(
    pixels: &Array2<f64>,
    start: &Array2<f64>,
    noise: f64,
) -> Result<Option<(Array2<f64>, Array1<f64>)>> {
    let (count, pixels) = (start.ncols(), pixels.slice(s![..;pixels.nrows().div_ceil(MAX_PIXELS), ..]));
    let mut facets = pseudo_inverse(start, 1e-12)?;
    // The amounts are scaled to a sum of about one, which every step keeps.
    let levels = least_squares(&matmul(&pixels, &facets.t())?, &Array1::ones(pixels.nrows()))?;
    if levels.iter().all(|&level| level > 0.0) {
        facets *= &levels.insert_axis(Axis(1));
    }
    if !log_volume(&facets)?.is_finite() {
        return Ok(None);
    }
    let (mut weights, blurs) = (Array1::from_elem(count, FIRST_WEIGHT), |facets: &Array2<f64>| {
        column_energies(&facets.t()).sqrt() * noise
    });
    for step in 0..STEPS {
        let shares = matmul(&pixels, &facets.t())?;
        let beyond = |facet: usize| {
            shares.select(
                Axis(0),
                &(0..shares.nrows()).filter(|&pixel| shares[(pixel, facet)] < 0.0).collect::<Vec<_>>(),
            )
        };
        let beyond: Vec<Array2<f64>> = (0..count).map(beyond).collect();
        if step >= UNTUNED_STEPS && step % 2 == 0 {
            for (facet, (own, blur)) in beyond.iter().zip(blurs(&facets)).enumerate() {
                let depth = own.column(facet).pow2().mean().unwrap_or(0.0).sqrt();
                weights[facet] *= if own.nrows() > 2 * count {
                    (depth / (DEPTH * blur)).clamp(0.5, 2.0).powi(2)
                } else {
                    0.5
                };
            }
        }
        let direction = newton_direction(&beyond, &(&weights / shares.nrows() as f64))?;
        let cost = |change: &Array2<f64>| -> Result<f64> {
            let depths = column_energies(&matmul(&shares, &change.t())?.mapv_into(|share| share.min(0.0)));
            Ok(depths.dot(&weights) / (2 * shares.nrows()) as f64 - log_volume(change)?)
        };
        let before = cost(&Array2::eye(count))?;
        for halvings in 0..MAX_HALVINGS {
            let change = Array2::<f64>::eye(count) + &direction / f64::from(1 << halvings);
            if cost(&change)? <= before {
                facets = matmul(&change, &facets)?;
                break;
            }
        }
    }
    Ok(Some((pseudo_inverse(&facets, 1e-14)?, blurs(&facets))))
}

fn log_volume(matrix: &Array2<f64>) -> Result<f64> {
    Ok(svd(matrix)?.values.ln().sum())
}

/// The change D in `Q ← (I + D) Q`, whose columns sum to zero. The determinant's curvature is taken as the identity.
fn newton_direction(beyond: &[Array2<f64>], weights: &Array1<f64>) -> Result<Array2<f64>> {
    let (count, identity) = (beyond.len(), Array2::<f64>::eye(beyond.len()));
    let (mut inverses, mut direction) = (Vec::new(), Array2::zeros((count, count)));
    for (facet, own) in beyond.iter().enumerate() {
        let curvature = gram(own) * weights[facet];
        inverses.push(solve_gram(&(&curvature + &identity), &identity)?);
        direction
            .row_mut(facet)
            .assign(&inverses[facet].dot(&(&identity.row(facet) - &curvature.row(facet))));
    }
    let total = inverses.iter().fold(Array2::zeros((count, count)), |total, inverse| total + inverse);
    let multiplier = solve_gram(&total, &direction.sum_axis(Axis(0)).insert_axis(Axis(0)))?;
    direction
        .rows_mut()
        .into_iter()
        .zip(&inverses)
        .for_each(|(mut row, inverse)| row -= &inverse.dot(&multiplier.row(0)));
    Ok(direction)
}
