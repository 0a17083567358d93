//! Measurements with the map that took them, with rows and columns as the first modes.

use ndarray::{Array1, ArrayD, Axis};
use operators::Map;
use priors::Scene;
use sensing::Problem;
use tensor_core::{Factored, Field, Result};

/// The largest value is taken as the detector's limit if it is this common, and this many times as common as the next.
const SATURATED: [usize; 2] = [8, 3];

pub(crate) struct Recording<'a> {
    pub(crate) map: Map<'a>,
    /// NaN where nothing was measured.
    pub(crate) values: ArrayD<f64>,
    /// The caller's units in one of those of the map and the values.
    pub(crate) unit: f64,
    /// What the tensor may be.
    pub(crate) scenes: Vec<Scene>,
    /// The places, in C order, of values that are only lower bounds.
    pub(crate) saturated: Vec<usize>,
    /// The frames that a snapshot adds up, if it is one.
    pub(crate) exposure: Option<usize>,
    /// For each mode of the map's input, which of the caller's it is.
    pub(crate) modes: Vec<usize>,
}

impl<'a> Recording<'a> {
    pub(crate) fn new(map: Map<'a>, values: ArrayD<f64>) -> Self {
        let (scenes, modes) =
            (Scene::candidates(map.input_shape()).to_vec(), (0..map.input_shape().len()).collect());
        Self { map, values, unit: 1.0, scenes, saturated: Vec::new(), exposure: None, modes }
    }

    /// The tensor's shape in the caller's order.
    pub(crate) fn shape(&self) -> Vec<usize> {
        inverse(&self.modes).iter().map(|&mode| self.map.input_shape()[mode]).collect()
    }

    /// For the low-rank solvers: in the caller's order, and with only the values that are known.
    pub(crate) fn problem(&self) -> Result<Problem<Map<'a>>> {
        let mut values: Array1<f64> = self.values.iter().copied().collect();
        self.saturated.iter().for_each(|&row| values[row] = f64::NAN);
        let known: Vec<usize> = (0..values.len()).filter(|&row| !values[row].is_nan()).collect();
        let map =
            Map::identity(&self.shape())?.permute(&self.modes)?.then(&self.map)?.reshape(&[values.len()])?;
        match known.len() {
            0 => Err(tensor_core::Error::NoMeasurements),
            all if all == values.len() => Problem::new(map, values),
            _ => Problem::new(map.select(0, &known)?, values.select(Axis(0), &known)),
        }
    }

    pub(crate) fn in_own_order(&self, tensor: ArrayD<f64>) -> Result<ArrayD<f64>> {
        tensor_core::Error::check_shape("the starting model", tensor.shape(), &self.shape())?;
        Ok(tensor.permuted_axes(&self.modes[..]))
    }

    /// The field's transform must be the same for all entries.
    pub(crate) fn in_callers_order(&self, field: &Field) -> Result<Field> {
        if self.modes.is_sorted() {
            return Ok(field.clone());
        }
        let values = ndarray::ArrayViewD::from_shape(field.shape(), field.values())?
            .permuted_axes(inverse(&self.modes));
        Field::new(values.shape(), values.iter().copied().collect::<Vec<_>>(), field.transform().clone())
    }

    pub(crate) fn root_mean_square(&self) -> f64 {
        let known = || self.values.iter().filter(|value| !value.is_nan());
        (known().map(|value| value * value).sum::<f64>() / known().count() as f64)
            .sqrt()
            .max(f64::MIN_POSITIVE)
    }

    pub(super) fn mark_saturated(&mut self) {
        let largest_below = |bound: f64| {
            self.values
                .fold(f64::NEG_INFINITY, |peak, &value| if value < bound { peak.max(value) } else { peak })
        };
        let places = |level: f64| {
            self.values.iter().enumerate().filter(move |&(_, &value)| value == level).map(|(place, _)| place)
        };
        let peak = largest_below(f64::INFINITY);
        let (count, next) = (places(peak).count(), places(largest_below(peak)).count());
        if next > 0 && count >= SATURATED[0].max(SATURATED[1] * next) {
            self.saturated = places(peak).collect();
        }
    }
}

pub(super) fn inverse(modes: &[usize]) -> Vec<usize> {
    let mut inverse: Vec<usize> = (0..modes.len()).collect();
    inverse.sort_by_key(|&mode| modes[mode]);
    inverse
}
