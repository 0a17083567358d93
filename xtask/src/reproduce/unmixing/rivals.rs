//! The two classic ways to find pure pixels, written apart from the product's.

use anyhow::Result;
use ndarray::{Array2, Axis, s};
use tensor_core::linalg::{eigh, gram, matmul, pseudo_inverse, qr};
use tensor_core::random::Stream;

fn leading(pixels: &Array2<f64>, count: usize) -> Result<Array2<f64>> {
    Ok(eigh(&gram(pixels))?.1.slice(s![.., ..count]).to_owned())
}

fn furthest(heights: ndarray::Array1<f64>) -> usize {
    heights.abs().into_iter().enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(pixel, _)| pixel)
}

/// The pixels on their leading principal components, with a constant as the last coordinate.
fn lifted(pixels: &Array2<f64>, count: usize) -> Result<Array2<f64>> {
    let centred = pixels - &(pixels.sum_axis(Axis(0)) / pixels.nrows() as f64);
    let mut points = matmul(&centred, &leading(&centred, count)?)?;
    let reach =
        points.map_axis(Axis(1), |point| point.dot(&point).sqrt()).fold(0.0, |reach, &own| own.max(reach));
    points.column_mut(count - 1).fill(reach);
    Ok(points)
}

/// The chosen pixels as they are, and without their noise outside the leading subspace.
fn spectra(pixels: &Array2<f64>, chosen: &[usize]) -> Result<[Array2<f64>; 2]> {
    let (raw, basis) = (pixels.select(Axis(0), chosen).reversed_axes(), leading(pixels, chosen.len())?);
    Ok([matmul(&basis, &matmul(&basis.t(), &raw)?)?, raw])
}

/// Winter (1999), from random pixels.
pub fn n_findr(pixels: &Array2<f64>, count: usize, seed: u64) -> Result<Vec<Array2<f64>>> {
    let (points, mut chosen) =
        (lifted(pixels, count)?, Stream::new(seed, "n-findr").subset(pixels.nrows(), count));
    for vertex in (0..10 * count).map(|step| step % count) {
        chosen[vertex] =
            furthest(points.dot(&pseudo_inverse(&points.select(Axis(0), &chosen), 1e-14)?.column(vertex)));
    }
    Ok(spectra(pixels, &chosen)?.into())
}

/// Nascimento and Bioucas-Dias (2005), in both its projections: that for low noise, and that for high.
pub fn vca(pixels: &Array2<f64>, count: usize, seed: u64) -> Result<Vec<Array2<f64>>> {
    let (projected, mut stream, mut found) =
        (matmul(pixels, &leading(pixels, count)?)?, Stream::new(seed, "vca"), Vec::new());
    for points in [
        &projected / &projected.dot(&projected.sum_axis(Axis(0))).insert_axis(Axis(1)),
        lifted(pixels, count)?,
    ] {
        let mut chosen = vec![furthest(points.dot(&stream.gaussian(count)))];
        while chosen.len() < count {
            let (span, direction) = (qr(&points.select(Axis(0), &chosen).t())?.0, stream.gaussian(count));
            chosen.push(furthest(points.dot(&(&direction - span.dot(&direction.dot(&span))))));
        }
        found.extend(spectra(pixels, &chosen)?);
    }
    Ok(found)
}
