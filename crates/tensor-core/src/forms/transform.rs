//! From the scale on which a model was fitted back to the data's own.

use ndarray::{Array1, ArrayD, ArrayRef2, Axis};

use super::{Factored, Model};
use crate::{Error, Result};

/// The map `x ↦ gain · (offset + scale · x)`, entry by entry. The bracket may be held at zero or above, and then squared.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Transform {
    mode: usize,
    offsets: Vec<f64>,
    scales: Vec<f64>,
    link: Link,
    gain: f64,
}

/// What a [`Transform`] does after its offset and scale.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Link {
    /// Nothing.
    Identity,
    /// It raises negative values to zero.
    NonNegative,
    /// It raises negative values to zero and squares the others: the model was fitted to square roots.
    Square,
}

impl Link {
    /// The name that a saved model uses.
    pub fn name(self) -> &'static str {
        match self {
            Self::Identity => "identity",
            Self::NonNegative => "non_negative",
            Self::Square => "square",
        }
    }
}

impl std::str::FromStr for Link {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found =
            [Self::Identity, Self::NonNegative, Self::Square].into_iter().find(|link| link.name() == text);
        found.ok_or_else(|| Error::invalid("the link", text, "it must be identity, non_negative or square"))
    }
}

impl Default for Transform {
    /// The identity.
    fn default() -> Self {
        Self { mode: 0, offsets: vec![0.0], scales: vec![1.0], link: Link::Identity, gain: 1.0 }
    }
}

impl Transform {
    /// With an offset and a positive scale for each slice along `mode`, or one of each for all.
    pub fn new(mode: usize, offsets: Vec<f64>, scales: Vec<f64>) -> Result<Self> {
        Error::check_shape("the list of scales", &[scales.len()], &[offsets.len().max(1)])?;
        Error::check_finite("the list of offsets", &ndarray::aview1(&offsets))?;
        scales.iter().try_for_each(|&scale| Error::check_positive("a scale", scale))?;
        Ok(Self { mode: if offsets.len() > 1 { mode } else { 0 }, offsets, scales, ..Self::default() })
    }

    /// With this link.
    pub fn with_link(self, link: Link) -> Self {
        Self { link, ..self }
    }

    /// With its gain multiplied by `factor`.
    pub fn times(self, factor: f64) -> Self {
        Self { gain: self.gain * factor, ..self }
    }

    /// The mode whose slices each have an offset and a scale, if there is one.
    pub fn mode(&self) -> Option<usize> {
        (self.offsets.len() > 1).then_some(self.mode)
    }

    /// One offset for each slice, or one for all.
    pub fn offsets(&self) -> &[f64] {
        &self.offsets
    }

    /// One scale for each slice, or one for all.
    pub fn scales(&self) -> &[f64] {
        &self.scales
    }

    /// The link.
    pub fn link(&self) -> Link {
        self.link
    }

    /// The last factor. It is one unless the model has been scaled.
    pub fn gain(&self) -> f64 {
        self.gain
    }

    /// The data's value for a model's `value` at `index`.
    pub fn apply(&self, value: f64, index: &[usize]) -> f64 {
        self.apply_in(value, self.slice_of(index))
    }

    /// The model's value for the data's `value` at `index`. One below the link's range is taken as zero.
    pub fn invert(&self, value: f64, index: &[usize]) -> f64 {
        let (slice, value) = (self.slice_of(index), value / self.gain);
        let linear = if self.link == Link::Square { value.max(0.0).sqrt() } else { value };
        (linear - self.offsets[slice]) / self.scales[slice]
    }

    /// The model whose values are those of `model`, transformed.
    pub fn wrap(&self, model: Model) -> Result<Model> {
        self.check(&model.shape())?;
        Ok(match model {
            model if *self == Self::default() => model,
            Model::Field(field) => field.transformed(self)?.into(),
            model => Transformed::new(model, self.clone())?.into(),
        })
    }

    fn slice_of(&self, index: &[usize]) -> usize {
        index.get(self.mode).map_or(0, |&slice| slice.min(self.offsets.len() - 1))
    }

    pub(super) fn apply_in(&self, value: f64, slice: usize) -> f64 {
        let linear = self.offsets[slice] + self.scales[slice] * value;
        self.gain
            * match self.link {
                Link::Identity => linear,
                Link::NonNegative => linear.max(0.0),
                Link::Square => linear.max(0.0).powi(2),
            }
    }

    pub(super) fn apply_to(&self, tensor: &mut ArrayD<f64>) {
        let Some(mode) = self.mode() else { return tensor.mapv_inplace(|value| self.apply_in(value, 0)) };
        for (slice, mut values) in tensor.axis_iter_mut(Axis(mode)).enumerate() {
            values.mapv_inplace(|value| self.apply_in(value, slice));
        }
    }

    /// `self` after `inner`, if that is one transform.
    pub(super) fn after(&self, inner: &Self) -> Option<Self> {
        let is_plain = inner.mode().is_none() && inner.link == Link::Identity && inner.gain == 1.0;
        is_plain.then(|| Self {
            offsets: self
                .offsets
                .iter()
                .zip(&self.scales)
                .map(|(own, scale)| own + scale * inner.offsets[0])
                .collect(),
            scales: self.scales.iter().map(|scale| scale * inner.scales[0]).collect(),
            ..self.clone()
        })
    }

    pub(super) fn check(&self, shape: &[usize]) -> Result<()> {
        let Some(mode) = self.mode() else { return Ok(()) };
        Error::check_mode(mode, shape.len())?;
        Error::check_shape("the list of offsets", &[self.offsets.len()], &[shape[mode]])
    }
}

/// A factored model that was fitted on another scale than the data's.
#[derive(Clone, Debug, PartialEq)]
pub struct Transformed {
    model: Box<Model>,
    transform: Transform,
}

impl Transformed {
    /// `model` may be an average, but nothing in it may be transformed itself.
    pub fn new(model: Model, transform: Transform) -> Result<Self> {
        transform.check(&model.shape())?;
        if model.members().iter().any(|(_, member)| matches!(member, Model::Transformed(_))) {
            return Err(Error::invalid("the model", "transformed already", "it takes only one transform"));
        }
        Ok(Self { model: Box::new(model), transform })
    }

    /// The model on the scale on which it was fitted.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The map from its values to the data's.
    pub fn transform(&self) -> &Transform {
        &self.transform
    }
}

impl Factored for Transformed {
    fn shape(&self) -> Vec<usize> {
        self.model.shape()
    }

    fn to_dense(&self) -> Result<ArrayD<f64>> {
        let mut tensor = self.model.to_dense()?;
        self.transform.apply_to(&mut tensor);
        Ok(tensor)
    }

    fn values_at(&self, coordinates: &ArrayRef2<usize>) -> Result<Array1<f64>> {
        let mut values = self.model.values_at(coordinates)?;
        for (value, index) in values.iter_mut().zip(coordinates.rows()) {
            *value = self.transform.apply_in(*value, self.transform.mode().map_or(0, |mode| index[mode]));
        }
        Ok(values)
    }

    fn scale(&mut self, factor: f64) {
        self.transform.gain *= factor;
    }
}
