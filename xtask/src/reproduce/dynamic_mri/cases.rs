//! The series and their masks.

use anyhow::{Result, ensure};
use ndarray::{Array3, ArrayD, Axis, Ix3, s};
use retensor::operators::{Complex64, Map};
use tensor_core::random::Stream;

use crate::reproduce::findings::Lab;

const SERIES: [&str; 5] = ["dce", "cine", "pincat", "brain_t2", "rat_cine"];
const PATTERNS: [&str; 2] = ["cart8", "rad16"];

/// A series' whole k-space and what was measured of it, as rows × columns × frames.
pub struct Case {
    pub name: &'static str,
    pub pattern: String,
    pub kspace: Array3<Complex64>,
    pub mask: Array3<bool>,
}

/// Each series of the data folder under each of its masks, or else the shipped sample under three drawn ones.
pub fn load(lab: &mut Lab) -> Result<Vec<Case>> {
    let mut cases = Vec::new();
    for name in SERIES {
        let Some(series) = lab.try_load(&format!("mri/{name}.npy"))? else { continue };
        let kspace = spectra(&complex(series)?.permuted_axes([1, 2, 0]))?;
        for pattern in PATTERNS {
            let Some(mask) = lab.try_load(&format!("mri/{name}_{pattern}.npy"))? else { continue };
            let mask = mask.mapv(|value| value != 0.0).into_dimensionality::<Ix3>()?.permuted_axes([1, 2, 0]);
            ensure!(mask.dim() == kspace.dim(), "mri/{name}_{pattern}.npy must have the shape of its series");
            cases.push(Case { name, pattern: pattern.to_owned(), kspace: kspace.clone(), mask });
        }
    }
    if !cases.is_empty() {
        return Ok(cases);
    }
    let kspace = spectra(&lab.load("mri/*.npy")?.0.slice(s![.., .., ..24]).mapv(Complex64::from))?;
    let drawn = |seed: u64| {
        let (_, columns, frames) = kspace.dim();
        let draws = Stream::new(seed, "columns").uniform((columns, frames));
        let mask = Array3::from_shape_fn(kspace.dim(), |(_, column, frame)| {
            draws[(column, frame)] < 0.2 || column.abs_diff(columns / 2) < 2
        });
        Case { name: "pines", pattern: format!("columns{seed}"), kspace: kspace.clone(), mask }
    };
    Ok((0..3).map(drawn).collect())
}

/// From a real series, or one with a last mode of two parts.
pub fn complex(series: ArrayD<f64>) -> Result<Array3<Complex64>> {
    let values = match series.shape() {
        [_, _, _, 2] => series.map_axis(Axis(3), |parts| Complex64::new(parts[0], parts[1])),
        _ => series.mapv(Complex64::from),
    };
    Ok(values.into_dimensionality()?)
}

pub fn spectra(series: &Array3<Complex64>) -> Result<Array3<Complex64>> {
    Ok(Map::identity(series.shape())?.centred_fourier(2)?.apply(series)?.into_dimensionality()?)
}

impl Case {
    /// Zero where nothing was measured.
    pub fn measured(&self) -> Array3<Complex64> {
        &self.kspace * &self.mask.mapv(f64::from)
    }

    /// The relative error of the series that has this k-space.
    pub fn error(&self, kspace: &Array3<Complex64>) -> f64 {
        let energy = |values: &Array3<Complex64>| values.iter().map(Complex64::norm_sqr).sum::<f64>();
        (energy(&(kspace - &self.kspace)) / energy(&self.kspace)).sqrt()
    }
}
