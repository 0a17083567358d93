//! Virtual coils: the principal components of the samples over the coils.

use std::f64::consts::LN_2;

use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use operators::{Complex32, Complex64, Element};
use rayon::prelude::*;
use tensor_core::linalg::{Svd, adjoint, matmul, svd};
use tensor_core::{Error, Result};

/// Samples whose products one task adds up.
const CHUNK: usize = 4096;

/// Shares of the energy: signal that may always be lost, signal that may be lost from virtual coils where the noise is
/// stronger than it, and all that may be taken for noise.
const NEGLIGIBLE: f64 = 5e-5;
const BURIED: f64 = 1e-3;
const MOST_NOISE: f64 = 0.05;

/// From coils × samples, the matrix of virtual coils × coils, with orthonormal rows, that keeps all that is not noise.
///
/// The virtual coils are the principal components, strongest first. The weakest one gives the level of the noise, and
/// what a coil has above that level is its signal. Coils are dropped from the weakest up while the signal lost is under
/// 0.005% of the energy, or under 0.1% if each has less signal than noise. At least 95% of the energy is always kept.
pub fn compression(samples: ArrayView2<'_, Complex32>) -> Result<Array2<Complex32>> {
    let Svd { left, values, .. } = principal_components(samples)?;
    let (mixing, total) = (adjoint(&left).mapv(Complex32::narrow), values.sum());
    let noise = noise_energy(samples, &mixing, &values);
    let (mut kept, mut dropped) = (values.len(), 0.0);
    while kept > 1 {
        dropped += values[kept - 1];
        let signal = dropped - noise * (values.len() - kept + 1) as f64;
        let allowed = if values[kept - 1] <= 2.0 * noise { BURIED } else { NEGLIGIBLE };
        if signal > allowed * total || dropped > MOST_NOISE * total {
            break;
        }
        kept -= 1;
    }
    Ok(mixing.slice(s![..kept, ..]).as_standard_layout().into_owned())
}

/// Of the coils' Gram matrix, so the values are energies.
pub(super) fn principal_components(samples: ArrayView2<'_, Complex32>) -> Result<Svd<Complex64>> {
    Error::check_not_empty(samples.shape())?;
    let products = samples.axis_chunks_iter(Axis(1), CHUNK).into_par_iter().map(|chunk| {
        let chunk = chunk.mapv(Element::widen);
        matmul(&chunk, &adjoint(&chunk))
    });
    let zeros = Array2::<Complex64>::zeros((samples.nrows(), samples.nrows()));
    let gram = products.collect::<Result<Vec<_>>>()?.into_iter().fold(zeros, |sum, product| sum + product);
    if !gram.iter().all(|value| value.is_finite()) {
        Error::check_finite("the array of coils × samples", &samples.mapv(|value| value.widen().l1_norm()))?;
    }
    svd(&gram)
}

/// That of one virtual coil.
fn noise_energy(
    samples: ArrayView2<'_, Complex32>,
    mixing: &Array2<Complex32>,
    energies: &Array1<f64>,
) -> f64 {
    let (coils, count) = samples.dim();
    if count < 4 * coils {
        return 0.0;
    }
    let mut weakest = Array1::<Complex32>::zeros(count);
    for (&weight, coil) in mixing.row(coils - 1).iter().zip(samples.rows()) {
        weakest.scaled_add(weight, &coil);
    }
    // Signal gathers near the centre of k-space, so the median leaves it out. For noise it is ln 2 times the mean.
    let mut powers: Vec<f64> = weakest.iter().map(|value| value.widen().norm_sqr()).collect();
    let median = *powers.select_nth_unstable_by(count / 2, f64::total_cmp).1;
    // By Marchenko and Pastur, the weakest component of pure noise is weaker than the rest by this factor.
    let shortfall = (1.0 - (coils as f64 / count as f64).sqrt()).powi(2);
    energies[coils - 1].min(median / LN_2 * count as f64) / shortfall
}
