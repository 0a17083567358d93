//! Measurements, and what probes show of the operator that took them.

use ndarray::{Array1, ArrayD, ArrayRef, Dimension, IxDyn, Zip};
use operators::Map;
use tensor_core::random::Stream;
use tensor_core::{Error, Result};

/// Random tensors whose measurements give the rows' energies, to about a third.
const PROBES: usize = 16;
/// So only rows that differ from the mean by this factor are known to differ.
const DISTINCT: f32 = 4.0;
/// A row with less than this share of the mean energy measures nothing.
const BLIND: f32 = 1e-8;
/// Rows whose products with each other are below this share of their energy are orthogonal.
const ORTHOGONAL: f32 = 1e-3;

/// An operator and its output, in which NaN stands for a value that was not measured.
pub struct Measured<'a> {
    /// With a vector as its output.
    pub(super) operator: Map<'a, f32>,
    /// Less the measurements of the constant `level`, and over `unit`.
    pub(super) values: Array1<f32>,
    pub(super) level: f64,
    pub(super) unit: f64,
    /// The root mean square of the measurements as they were given.
    pub(super) size: f64,
    /// The measurements of a tensor of ones.
    pub(super) ones: Array1<f32>,
    /// The diagonal of A A*. It is zero for a row that measures nothing.
    pub(super) energies: Array1<f32>,
    /// Whether that is all of A A*.
    pub(super) is_orthogonal: bool,
    /// The rows whose true value may be higher.
    pub(super) saturated: Vec<usize>,
    /// The frames that a snapshot adds up, if it is one.
    pub(super) exposure: Option<usize>,
}

impl<'a> Measured<'a> {
    /// Fails if nothing is measured.
    pub fn new<D: Dimension>(operator: &Map<'a, f64>, measurements: &ArrayRef<f64, D>) -> Result<Self> {
        Error::check_shape("the array of measurements", measurements.shape(), operator.output_shape())?;
        if measurements.iter().any(|value| value.is_infinite()) {
            Error::check_finite(
                "the array of measurements",
                &measurements.mapv(|value| if value.is_nan() { 0.0 } else { value }),
            )?;
        }
        let (measurements, operator) =
            (measurements.flatten(), operator.clone().reshape(&[measurements.len()])?);
        let ones = operator.apply(&ArrayD::ones(operator.input_shape()))?.into_flat();
        let operator = operator.cast()?;
        let (energies, is_orthogonal) = row_energies(&operator)?;
        let seen = || (0..energies.len()).filter(|&row| energies[row] > 0.0 && !measurements[row].is_nan());
        if seen().next().is_none() {
            return Err(Error::NoMeasurements);
        }
        let total = |term: &dyn Fn(usize) -> f64| seen().map(term).sum::<f64>();
        let (response, energy) = (total(&|row| ones[row].powi(2)), total(&|row| energies[row].into()));
        // The constant is taken out in double precision, so that an offset costs no digits.
        let level = if response > f64::from(BLIND) * energy {
            total(&|row| ones[row] * measurements[row]) / response
        } else {
            0.0
        };
        let centred = &measurements - level * &ones;
        let reach = seen().map(|row| centred[row].abs()).fold(0.0, f64::max);
        let unit = if reach > 0.0 {
            reach * (total(&|row| (centred[row] / reach).powi(2)) / energy).sqrt()
        } else {
            1.0
        };
        let (values, ones) = (centred.mapv(|value| (value / unit) as f32), ones.mapv(|value| value as f32));
        let size = unit * (total(&|row| (measurements[row] / unit).powi(2)) / total(&|_| 1.0)).sqrt();
        Ok(Self {
            operator,
            values,
            level,
            unit,
            size,
            ones,
            energies,
            is_orthogonal,
            saturated: Vec::new(),
            exposure: None,
        })
    }

    /// Takes the measurements at these places, in C order, as lower bounds.
    pub fn saturated(self, mut rows: Vec<usize>) -> Self {
        rows.retain(|&row| row < self.values.len());
        Self { saturated: rows, ..self }
    }

    /// Says that each measurement is a weighted sum of one pixel over a run of this many frames. The loop then converges
    /// far sooner under a mask of low contrast.
    pub fn snapshots_of(self, frames: usize) -> Self {
        let fits = self.is_orthogonal
            && frames > 1
            && matches!(self.shape(), [_, _, total] if total.is_multiple_of(frames));
        Self { exposure: fits.then_some(frames), ..self }
    }

    /// The shape of the unknown tensor.
    pub fn shape(&self) -> &[usize] {
        self.operator.input_shape()
    }

    /// The measurements for each unknown, up to one.
    pub(super) fn share(&self) -> f32 {
        let count = self
            .values
            .iter()
            .zip(&self.energies)
            .filter(|(value, energy)| **energy > 0.0 && !value.is_nan())
            .count();
        (count as f32 / self.shape().iter().product::<usize>() as f32).min(1.0)
    }
}

pub(super) fn flat(tensor: Result<ArrayD<f32>>) -> Result<Array1<f32>> {
    tensor.map(ArrayD::into_flat)
}

/// The diagonal of A A*, and whether the rest is zero.
fn row_energies(operator: &Map<'_, f32>) -> Result<(Array1<f32>, bool)> {
    let (count, mut stream) = (operator.output_shape()[0], Stream::new(0, "row energies"));
    let mut ratio = || {
        let signs = stream.uniform(count).mapv(|draw| (draw - 0.5).signum() as f32);
        Ok::<_, Error>(flat(operator.apply(&operator.adjoint(&signs)?))? * signs)
    };
    let (mut energies, other) = (ratio()?, ratio()?);
    let mean = (energies.iter().map(|&energy| f64::from(energy)).sum::<f64>() / count as f64) as f32;
    if !(mean == 0.0 || (1e-24..1e24).contains(&mean)) {
        return Err(Error::invalid(
            "the operator's mean squared row norm",
            format!("{mean:e}"),
            "it must be between 1e-24 and 1e24; rescale the operator",
        ));
    }
    let is_orthogonal = Zip::from(&energies)
        .and(&other)
        .all(|first, second| (first - second).abs() <= ORTHOGONAL * first.max(ORTHOGONAL * mean));
    if !is_orthogonal {
        energies.fill(0.0);
        for _ in 0..PROBES {
            let probe =
                stream.uniform(IxDyn(operator.input_shape())).mapv(|draw| (draw - 0.5).signum() as f32);
            energies.scaled_add(1.0 / PROBES as f32, &flat(operator.apply(&probe))?.pow2());
        }
        let mean = energies.mean().unwrap_or(0.0);
        energies.mapv_inplace(|energy| {
            if (mean / DISTINCT..mean * DISTINCT).contains(&energy) { mean } else { energy }
        });
    }
    let least = BLIND * energies.mean().unwrap_or(0.0);
    Ok((energies.mapv(|energy| if energy > least { energy } else { 0.0 }), is_orthogonal))
}
