//! `retensor predict` and `retensor convert`: from one file to another, with no solving.

use anyhow::Result;
use ndarray::Axis;
use retensor::Factored;
use tensor_io::{Dataset, Output, SavedModel, Values};

use crate::args::{Convert, Predict};
use crate::cluster::Cluster;
use crate::reading::{mark_missing, question_growth};
use crate::saving::write;
use crate::summary::warn;

pub fn predict(args: &Predict) -> Result<()> {
    let output = Output::create(&args.output)?;
    let SavedModel { model, metadata, .. } = SavedModel::read(&args.model)?;
    let dataset = if let Some(path) = &args.at {
        let shape = model.shape();
        let mut places = tensor_io::read_places(path, &shape, &metadata, &args.text.options())?;
        places.metadata.notes().iter().for_each(warn);
        if let Values::Sparse(list) = &mut places.values {
            let is_known =
                |&row: &usize| list.coordinates.row(row).iter().zip(&shape).all(|(index, size)| index < size);
            let known: Vec<usize> = (0..list.values.len()).filter(is_known).collect();
            let values = model.values_at(&list.coordinates.select(Axis(0), &known))?;
            known.into_iter().zip(values).for_each(|(row, value)| list.values[row] = value);
            if !output.is_list() {
                places = list.values.clone().into_dyn().into();
            }
        }
        places
    } else {
        output.check_dense(&model.shape())?;
        Dataset::new(Values::Dense(model.to_dense()?), metadata)
    };
    write(&output, &dataset)
}

pub fn convert(args: &Convert) -> Result<()> {
    let output = Output::create(&args.output)?;
    let mut dataset = tensor_io::read(&args.input, &args.reading.options(args.missing))?;
    dataset.metadata.notes().iter().for_each(warn);
    mark_missing(&mut dataset, args.missing, &Cluster::alone())?.into_iter().for_each(warn);
    if !output.is_list() {
        question_growth(dataset.shape(), &dataset.metadata)?.into_iter().for_each(warn);
    }
    write(&output, &dataset)
}
