//! Sums of models in single precision.

use tensor_core::{Factored, Field, Link, Model, Result, Transform};

/// A model as a field with one offset and one scale.
pub(crate) fn to_field(model: &Model) -> Result<Field> {
    let is_plain = |transform: &Transform| {
        transform.mode().is_none() && transform.link() == Link::Identity && transform.gain() == 1.0
    };
    match model {
        Model::Field(field) if is_plain(field.transform()) => Ok(field.clone()),
        other => Field::from_dense(&other.to_dense()?.view()),
    }
}

/// The weighted sum of one or more models, with one member in memory at a time.
pub(crate) fn dense_sum(members: &[(f64, &Model)]) -> Result<Field> {
    let (mut sum, mut offset, mut scale, mut shape) = (Vec::new(), 0.0, None, Vec::new());
    for &(weight, member) in members {
        let field = to_field(member)?;
        let (own_offset, own_scale) = (field.transform().offsets()[0], field.transform().scales()[0]);
        let (before, after) = (scale.unwrap_or(0.0), own_scale.max(scale.unwrap_or(0.0)));
        let (kept, added) = ((before / after) as f32, (weight * own_scale / after) as f32);
        sum.resize(field.values().len(), 0.0);
        sum.iter_mut().zip(field.values()).for_each(|(sum, value)| *sum = kept * *sum + added * value);
        (offset, scale, shape) = (offset + weight * own_offset, Some(after), field.shape());
    }
    Field::new(&shape, sum, Transform::new(0, vec![offset], vec![scale.unwrap_or(1.0)])?)
}

/// Moves each slice of `model` along `mode` toward that of `other`, by the slice's own weight.
pub(super) fn mixed(model: &Model, other: &Model, mode: usize, weights: &[f64]) -> Result<Field> {
    let (field, other) = (to_field(model)?, to_field(other)?);
    let [(offset, scale), (other_offset, other_scale)] =
        [&field, &other].map(|field| (field.transform().offsets()[0], field.transform().scales()[0]));
    let (shape, wider) = (field.shape(), scale.max(other_scale).max((other_offset - offset).abs()));
    let stride: usize = shape[mode + 1..].iter().product();
    let runs = field.values().chunks_exact(stride).zip(other.values().chunks_exact(stride));
    let mix = |(weight, (own, others)): (&f64, (&[f32], &[f32]))| {
        let [shift, kept, added] =
            [weight * (other_offset - offset), (1.0 - weight) * scale, weight * other_scale]
                .map(|factor| (factor / wider) as f32);
        own.iter()
            .zip(others)
            .map(move |(own, other)| shift + kept * own + added * other)
            .collect::<Vec<f32>>()
    };
    let values: Vec<f32> = weights.iter().cycle().zip(runs).flat_map(mix).collect();
    Ok(Field::new(&shape, values, Transform::new(0, vec![offset], vec![wider])?)?.kriged(field.is_kriged()))
}
