//! The materials as the vertices of the cloud of pixels, which are given as rows of coordinates.

use ndarray::{Array1, Array2, Axis, concatenate, s};
use tensor_core::Result;
use tensor_core::linalg::{eigh, gram, matmul, norm, pseudo_inverse, squared_distance};

use super::{amounts, volume};
use crate::dense::purest_fibres;
use crate::terms::column_energies;

/// A pixel this many times further from the subspace than the median is a fault or a stray object, and no vertex.
const STRAY: f64 = 10.0;
/// Rounds in which each extreme pixel may be exchanged for one that widens the simplex.
const EXCHANGES: usize = 5;
/// A pixel is pure if the others' share is within its scatter, and is at most this.
const MAX_IMPURITY: f64 = 0.15;
const MAX_AVERAGES: usize = 20;
/// Under white noise, a few steps of mean shift at this many deviations undo the bias of taking an extreme pixel.
const BANDWIDTH: f64 = 1.5;
const SHIFTS: usize = 2;
/// The smallest simplex means nothing once noise moves an abundance by this much.
const MAX_BLUR: f64 = 0.15;
/// Its vertex replaces the purest pixels if the others' share of those is more than this many times that.
const CLEARLY_MIXED: f64 = 1.5;
/// Those pixels still count as pure if that share is below this.
const NEARLY_PURE: f64 = 0.08;

pub(super) struct Found {
    /// A column for each material.
    pub(super) vertices: Array2<f64>,
    /// For each, the pixels of which it is the mean, if materials vary.
    pub(super) members: Vec<Vec<usize>>,
    pub(super) is_pure: Vec<bool>,
}

/// The pixels that may be vertices, unless fewer than `least` would be left.
pub(super) fn without_strays(pixels: Vec<usize>, misfits: &Array1<f64>, least: usize) -> Vec<usize> {
    let mut own: Vec<f64> = pixels.iter().map(|&pixel| misfits[pixel]).collect();
    let median = *own.select_nth_unstable_by(pixels.len() / 2, f64::total_cmp).1;
    let kept: Vec<usize> =
        pixels.iter().copied().filter(|&pixel| misfits[pixel] <= STRAY * STRAY * median + 1e-10).collect();
    if kept.len() < least { pixels } else { kept }
}

pub(super) fn find(pixels: &Array2<f64>, scatter: f64, varies: bool) -> Result<Found> {
    let count = pixels.ncols();
    let mut found =
        Found { vertices: Array2::zeros((count, count)), members: Vec::new(), is_pure: vec![true; count] };
    if count == 1 {
        return Ok(Found {
            vertices: pixels.sum_axis(Axis(0)).insert_axis(Axis(1)) / pixels.nrows() as f64,
            ..found
        });
    }
    // Shading makes bright pixels look extreme, and dividing it out makes dark and noisy ones look so.
    let heights = pixels.dot(&pixels.sum_axis(Axis(0))).abs();
    let level = pixels
        / &heights.mapv(|height| height.max(1e-3 * heights[0]).max(f64::MIN_POSITIVE)).insert_axis(Axis(1));
    let mut least = f64::INFINITY;
    for points in [pixels, &level] {
        let start = pixels.select(Axis(0), &extreme_points(points)?).reversed_axes();
        let (vertices, members) = if varies {
            means_of_pure(pixels, start, scatter)?
        } else {
            (shifted(pixels, start, scatter), Vec::new())
        };
        let misfit = squared_distance(&matmul(&amounts::solve(&vertices, pixels)?, &vertices.t())?, pixels)?;
        if misfit < least {
            (least, found.vertices, found.members) = (misfit, vertices, members);
        }
    }
    if let Some((outer, blurs)) =
        if varies { None } else { volume::smallest_simplex(pixels, &found.vertices, scatter)? }
        && blurs.iter().all(|&blur| blur < MAX_BLUR)
    {
        let shares = matmul(&pseudo_inverse(&outer, 1e-12)?, &found.vertices)?;
        for (material, shares) in shares.columns().into_iter().enumerate() {
            let impurity = 1.0 - shares[material] / shares.sum();
            if impurity > (CLEARLY_MIXED * blurs[material]).max(1e-3) {
                found.vertices.column_mut(material).assign(&outer.column(material));
                found.is_pure[material] = impurity < NEARLY_PURE;
            }
        }
    }
    Ok(found)
}

/// N-FINDR: the points that span the largest simplex, from those that successive projection gives.
fn extreme_points(points: &Array2<f64>) -> Result<Vec<usize>> {
    let (count, centred) = (points.ncols(), points - &(points.sum_axis(Axis(0)) / points.nrows() as f64));
    let flat = matmul(&centred, &eigh(&gram(&centred))?.1.slice(s![.., ..count - 1]))?;
    let lift = Array2::from_elem((flat.nrows(), 1), flat.fold(0.0_f64, |peak, value| peak.max(value.abs())));
    let lifted = concatenate(Axis(1), &[flat.view(), lift.view()])?;
    let mut chosen = purest_fibres(&lifted.t().to_owned(), count)?;
    for vertex in (0..count).cycle().take(EXCHANGES * count) {
        let heights =
            lifted.dot(&pseudo_inverse(&lifted.select(Axis(0), &chosen), 1e-12)?.column(vertex)).abs();
        chosen[vertex] = (0..heights.len()).max_by(|&a, &b| heights[a].total_cmp(&heights[b])).unwrap_or(0);
    }
    Ok(chosen)
}

/// Each vertex moves to the mean of the pixels that noise could have brought there, at any brightness.
fn shifted(pixels: &Array2<f64>, mut vertices: Array2<f64>, noise: f64) -> Array2<f64> {
    let energies = column_energies(&pixels.t());
    for mut vertex in vertices.columns_mut() {
        for _ in 0..SHIFTS {
            let distances = &energies - (pixels.dot(&vertex) / norm(&vertex).max(f64::MIN_POSITIVE)).pow2();
            let nearest = distances.fold(f64::INFINITY, |nearest, &distance| nearest.min(distance));
            let weights = ((nearest - distances) / (2.0 * (BANDWIDTH * noise).powi(2))).exp();
            vertex.assign(&(weights.dot(pixels) / weights.sum()));
        }
    }
    vertices
}

/// Each vertex becomes the mean of its pure pixels, until those stay the same. Their number follows from the data.
fn means_of_pure(
    pixels: &Array2<f64>,
    mut vertices: Array2<f64>,
    scatter: f64,
) -> Result<(Array2<f64>, Vec<Vec<usize>>)> {
    let mut members: Vec<Vec<usize>> = Vec::new();
    for _ in 0..MAX_AVERAGES {
        let norms = column_energies(&vertices).sqrt().mapv(|norm| norm.max(f64::MIN_POSITIVE));
        let directions = &vertices / &norms;
        let (mixtures, blurs) = (
            amounts::solve(&directions, pixels)?,
            column_energies(&pseudo_inverse(&directions, 1e-12)?.t()).sqrt() * scatter,
        );
        let totals = mixtures.sum_axis(Axis(1)) + f64::MIN_POSITIVE;
        let of_material = |material: usize| {
            let shares = &mixtures.column(material) / &totals;
            // Each other material shows up at about its own deviation.
            let impurity = ((blurs.sum() - blurs[material]) / norms[material]).min(MAX_IMPURITY);
            let least = (1.0 - impurity).min(shares.fold(0.0, |best, &share| share.max(best)));
            (0..shares.len()).filter(|&pixel| shares[pixel] >= least).collect()
        };
        let next: Vec<Vec<usize>> = (0..norms.len()).map(of_material).collect();
        if next == std::mem::replace(&mut members, next.clone()) {
            break;
        }
        for (mut vertex, own) in vertices.columns_mut().into_iter().zip(&members) {
            vertex.assign(&(pixels.select(Axis(0), own).sum_axis(Axis(0)) / own.len() as f64));
        }
    }
    Ok((vertices, members))
}
