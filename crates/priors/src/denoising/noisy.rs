//! A noisy tensor, on the scale on which it is denoised.

use ndarray::{ArrayD, ArrayRef, Axis, Dimension, Slice};
use tensor_core::{Error, Result, Transform, memory};

use super::deviations::deviations;
use crate::Scene;

/// No slice is taken to have less than this share of the common noise, which keeps the scales apart by no more than that.
const QUIETEST: f64 = 1e-3;

/// A tensor with Gaussian noise whose deviation may differ between the slices along its last mode.
pub struct Noisy {
    /// Between about 0 and 1, with each slice scaled so that all have the noise `level`.
    pub(super) values: ArrayD<f32>,
    pub(super) level: f32,
    /// Back to the data.
    pub(super) transform: Transform,
}

impl Noisy {
    /// Without the noise's `deviation`, it is estimated.
    pub fn new<D: Dimension>(tensor: &ArrayRef<f64, D>, deviation: Option<f64>) -> Result<Self> {
        let (tensor, last) = (tensor.view().into_dyn(), Axis(tensor.ndim().saturating_sub(1)));
        if Scene::candidates(tensor.shape()).is_empty() {
            let requirement = "denoising takes rows × columns, at least 8 of each, and then perhaps frames or bands, and colours; for other tensors, use a decomposition";
            return Err(Error::invalid("the shape", format!("{:?}", tensor.shape()), requirement));
        }
        Error::check_not_empty(tensor.shape())?;
        Error::check_finite("the tensor", &tensor)?;
        Error::check_non_negative("the noise", deviation.unwrap_or(0.0))?;
        memory::check_fits("the tensor and its working copies", &[tensor.shape(), &[5]].concat())?;
        let (low, high) = tensor.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &value| {
            (low.min(value), high.max(value))
        });
        let range = if high > low { high - low } else { 1.0 };
        Error::check_positive("the range of the values", range)?;
        let mut values = tensor.as_standard_layout().mapv(|value| ((value - low) / range) as f32);
        let own = deviation.map_or_else(|| deviations(&values), |deviation| Ok(vec![deviation / range]))?;
        let level = (own.iter().map(|own| own * own).sum::<f64>() / own.len() as f64).sqrt();
        let shares: Vec<f64> =
            own.iter().map(|own| if level > 0.0 { (own / level).max(QUIETEST) } else { 1.0 }).collect();
        let mut offsets = vec![low; shares.len()];
        if shares.len() > 1 {
            // A slice is scaled about its own mean, and so stays in place.
            for ((mut slice, &share), offset) in values.axis_iter_mut(last).zip(&shares).zip(&mut offsets) {
                let mean = slice.fold(0.0, |sum, &value| sum + f64::from(value)) / slice.len() as f64;
                slice.mapv_inplace(|value| (mean + (f64::from(value) - mean) / share) as f32);
                *offset += range * mean * (1.0 - share);
            }
        }
        let transform =
            Transform::new(last.index(), offsets, shares.iter().map(|share| share * range).collect())?;
        Ok(Self { values, level: level.min(1e6) as f32, transform })
    }

    /// The tensor's shape.
    pub fn shape(&self) -> &[usize] {
        self.values.shape()
    }

    /// The noise's deviation: one for all, or one for each slice along the last mode.
    pub fn deviations(&self) -> Vec<f64> {
        self.transform.scales().iter().map(|scale| scale * f64::from(self.level)).collect()
    }

    /// The middle of the rows and of the columns, at most `side` of each.
    pub fn centre(&self, side: usize) -> Self {
        let middle = |axis: ndarray::AxisDescription| match axis.axis.index() {
            0 | 1 if axis.len > side => Slice::from((axis.len - side) / 2..(axis.len + side) / 2),
            _ => Slice::from(..),
        };
        Self {
            values: self.values.slice_each_axis(middle).as_standard_layout().into_owned(),
            level: self.level,
            transform: self.transform.clone(),
        }
    }
}
