//! Synthetic scenes with known spectra.

use anyhow::Result;
use ndarray::{Array1, Array2, Array3, Axis, s};
use tensor_core::linalg::{matmul, norm};
use tensor_core::random::Stream;

const SIDE: usize = 70;
const BANDS: usize = 120;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Smooth patches with pure middles.
    Patches,
    /// The same, with one material only on 1% of the pixels.
    Rare,
    /// The same under a brightness from 0.6 to 1.4.
    Shaded,
    /// Smooth, and no pixel purer than 80%.
    Mixed,
    /// Uniform over the simplex up to that purity, with no spatial order.
    Scattered,
}

pub const KINDS: [Kind; 5] = [Kind::Patches, Kind::Rare, Kind::Shaded, Kind::Mixed, Kind::Scattered];

/// The scene, and its spectra.
pub fn synthetic(
    kind: Kind,
    materials: usize,
    decibels: f64,
    seed: u64,
) -> Result<(Array3<f64>, Array2<f64>)> {
    let mut stream = Stream::new(seed, &format!("{kind:?} {materials} {decibels}"));
    let bumps = stream.uniform((materials, 5, 3));
    let spectra = Array2::from_shape_fn((BANDS, materials), |(band, material)| {
        let height = |bump: ndarray::ArrayView1<f64>| {
            0.5 * bump[0] * (-((band as f64 / BANDS as f64 - bump[1]) / (0.04 + 0.2 * bump[2])).powi(2)).exp()
        };
        0.15 + bumps.slice(s![material, .., ..]).rows().into_iter().map(height).sum::<f64>()
    });
    let blur = Array2::from_shape_fn((SIDE, SIDE + 24), |(row, source)| {
        (-(row as f64 + 12.0 - source as f64).powi(2) / 32.0).exp()
    });
    let mut shares = Array2::zeros((SIDE * SIDE, materials));
    for mut map in shares.columns_mut() {
        let field = matmul(&matmul(&blur, &stream.gaussian((SIDE + 24, SIDE + 24)))?, &blur.t())?.into_flat();
        map.assign(&(&field * (if kind == Kind::Mixed { 1.5 } else { 3.0 } / field.std(0.0))).exp());
    }
    for (pixel, mut own) in shares.rows_mut().into_iter().enumerate() {
        if kind == Kind::Rare {
            own[0] = if pixel / SIDE < 7 && pixel % SIDE < 7 { 1e12 } else { 0.0 };
        }
        if kind == Kind::Scattered {
            let draw = || {
                Some(-stream.uniform(materials).ln())
                    .filter(|draw| draw.iter().all(|&share| share < 0.8 * draw.sum()))
            };
            own.assign(&std::iter::repeat_with(draw).flatten().next().unwrap_or_default());
        }
        let total = own.sum();
        if kind == Kind::Mixed {
            own.mapv_inplace(|share| share.min(4.0 * (total - share)));
        }
        own /= own.sum();
    }
    let brightness = if kind == Kind::Shaded {
        stream.uniform(SIDE * SIDE) * 0.8 + 0.6
    } else {
        Array1::ones(SIDE * SIDE)
    };
    let clean = matmul(&shares, &spectra.t())? * brightness.insert_axis(Axis(1));
    let noise = stream.gaussian(clean.raw_dim())
        * (norm(&clean) / (clean.len() as f64).sqrt() * 10_f64.powf(-decibels / 20.0));
    Ok(((clean + noise).to_shape((SIDE, SIDE, BANDS))?.into_owned(), spectra))
}
