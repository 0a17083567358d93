//! `retensor predict` and `retensor convert`: from one file to another, with no solving.

use anyhow::{Result, ensure};
use ndarray::{Array1, Axis};
use retensor::{Factored, Intervals, Model};
use tensor_io::{Dataset, Metadata, Output, SavedModel, Sparse, Values};

use crate::args::{Convert, Predict};
use crate::cluster::Cluster;
use crate::complex::{of_both_parts, value_shape};
use crate::intervals::EndFiles;
use crate::reading::{mark_missing, question_growth};
use crate::saving::write;
use crate::summary::warn;

pub fn predict(args: &Predict) -> Result<()> {
    let (output, end_files) = (Output::create(&args.output)?, EndFiles::create(&args.ends, true)?);
    let SavedModel { model, metadata, intervals, .. } = SavedModel::read(&args.model)?;
    let wants_ends = end_files.0.iter().any(Option::is_some);
    crate::complex::refuse(&metadata, &[("--lower or --upper", wants_ends)])?;
    let shape = value_shape(&model.shape(), &metadata).to_vec();
    ensure!(
        !wants_ends || !intervals.is_empty(),
        "the model has no intervals; save it from `retensor complete --level 0.9`"
    );
    let intervals = wants_ends.then(|| Intervals::from_vectors(&intervals)).transpose()?;
    let (dataset, ends) = match &args.at {
        Some(path) => {
            let places = tensor_io::read_places(path, &shape, &metadata, &args.text.options())?;
            if metadata.is_complex() {
                return write(&output, &complex_at(places, &model, output.is_list())?);
            }
            at_places(places, &model, intervals)?
        }
        None => {
            output.check_dense(&shape)?;
            let tensor = model.to_dense()?;
            let ends = intervals.map(|intervals| intervals.of_tensor(&tensor)).transpose()?;
            (
                Dataset::new(Values::Dense(tensor), metadata),
                ends.map(|ends| ends.map(|end| end.into_iter().collect())),
            )
        }
    };
    let dataset = match dataset.values {
        Values::Sparse(list) if !output.is_list() => list.values.into_dyn().into(),
        _ => dataset,
    };
    ends.iter().try_for_each(|ends| end_files.write(&dataset, ends))?;
    write(&output, &dataset)
}

/// Complex values at some places: a vector, or a list whose tables have columns for the parts beside the magnitude.
fn complex_at(places: Dataset, model: &Model, is_list: bool) -> Result<Dataset> {
    let Values::Sparse(list) = &places.values else { return Ok(places) };
    let coordinates = of_both_parts(&list.coordinates)?;
    let parts = model.values_at(&coordinates)?;
    let pairs = parts.to_shape((list.values.len(), 2))?.into_owned();
    if !is_list {
        let metadata = Metadata::default().complex(places.metadata.element_type() == "complex64");
        return Ok(Dataset::new(Values::Dense(pairs.into_dyn()), metadata));
    }
    let mut dataset =
        Dataset::new(Values::Sparse(Sparse::new(&model.shape(), coordinates, parts)?), places.metadata);
    let columns = ["real", "imaginary"].into_iter().zip(pairs.columns());
    dataset.columns.extend(columns.map(|(name, part)| (name.to_owned(), part.to_vec())));
    Ok(dataset)
}

/// Gives each place its value and the ends of its interval, unless it has a label that the model lacks.
fn at_places(
    mut places: Dataset,
    model: &Model,
    intervals: Option<Intervals>,
) -> Result<(Dataset, Option<[Vec<f64>; 2]>)> {
    places.metadata.notes().iter().for_each(warn);
    let (Values::Sparse(list), shape) = (&mut places.values, model.shape()) else {
        return Ok((places, None));
    };
    let is_known =
        |&row: &usize| list.coordinates.row(row).iter().zip(&shape).all(|(index, size)| index < size);
    let known: Vec<usize> = (0..list.values.len()).filter(is_known).collect();
    let (coordinates, count) = (list.coordinates.select(Axis(0), &known), list.values.len());
    let in_place = |values: Array1<f64>| {
        let mut all = vec![f64::NAN; count];
        known.iter().zip(values).for_each(|(&row, value)| all[row] = value);
        all
    };
    list.values = in_place(model.values_at(&coordinates)?).into();
    Ok((
        places,
        intervals
            .map(|intervals| intervals.at(model, &coordinates))
            .transpose()?
            .map(|ends| ends.map(in_place)),
    ))
}

pub fn convert(args: &Convert) -> Result<()> {
    let output = Output::create(&args.output)?;
    let mut dataset = tensor_io::read(&args.input, &args.reading.options(args.missing).complex())?;
    dataset.metadata.notes().iter().for_each(warn);
    mark_missing(&mut dataset, args.missing, &Cluster::alone())?.into_iter().for_each(warn);
    if !output.is_list() {
        question_growth(dataset.shape(), &dataset.metadata)?.into_iter().for_each(warn);
    }
    write(&output, &dataset)
}
