//! `retensor predict` and `retensor convert`: from one file to another, with no solving.

use anyhow::Result;
use retensor::Factored;
use tensor_io::{Dataset, Metadata, Output, SavedModel, Sparse, Values};

use crate::args::{Convert, Predict};
use crate::summary::warn;

pub fn predict(args: &Predict) -> Result<()> {
    let output = Output::create(&args.output)?;
    let SavedModel { model, metadata, .. } = SavedModel::read(&args.model)?;
    let dataset = if let Some(path) = &args.at {
        let coordinates = tensor_io::read_coordinates(path, &model.shape(), &metadata, &args.text.options())?;
        let values = model.values_at(&coordinates)?;
        if output.is_list() {
            Dataset::new(Values::Sparse(Sparse::new(&model.shape(), coordinates, values)?), metadata)
        } else {
            Dataset::new(Values::Dense(values.into_dyn()), Metadata::default())
        }
    } else {
        output.check_dense(&model.shape())?;
        Dataset::new(Values::Dense(model.to_dense()?), metadata)
    };
    Ok(output.write(&dataset)?.commit()?)
}

pub fn convert(args: &Convert) -> Result<()> {
    let output = Output::create(&args.output)?;
    let mut dataset = tensor_io::read(&args.input, &args.reading.options())?;
    dataset.metadata.notes().iter().for_each(warn);
    args.missing.into_iter().for_each(|value| dataset.mark_missing(value));
    Ok(output.write(&dataset)?.commit()?)
}
