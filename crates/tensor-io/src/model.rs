//! Saved models: an `.npz` that NumPy opens without pickle. `docs/formats.md` lists its arrays.

use std::path::Path;

use ndarray::{Array, Array0, Array1, Array2, ArrayD, ArrayViewD, Dimension, arr0, aview1};
use tensor_core::{Average, Cp, Factored, Field, Ll1, Model, Transform, Transformed, Tubal, Tucker};

use crate::bytes::File;
use crate::element::Element;
use crate::error::{Parsed, fault, quoted};
use crate::numpy::{Archive, ArchiveWriter};
use crate::table::{Key, Table};
use crate::{Metadata, Result, complex};

const LATEST_VERSION: usize = 2;

/// The earliest format that holds the model, so that earlier releases open all that they can.
fn format_version(model: &Model) -> usize {
    let is_recent = |(_, member): &(f64, &Model)| matches!(member, Model::Field(_) | Model::Transformed(_));
    if model.members().iter().any(is_recent) { 2 } else { 1 }
}

/// A model, with what is needed to go on fitting it and to label its predictions.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SavedModel {
    /// The model.
    pub model: Model,
    /// Why its fit ended, such as `converged` or `time_limit`. It may be empty.
    pub stop_reason: String,
    /// Its regularization, as text. It may be empty.
    pub tuning: String,
    /// The data's metadata. A table's labels, a `.tns` file's index bases, the names of the modes and the type of
    /// complex values are saved, and nothing else.
    pub metadata: Metadata,
    /// Its prediction intervals, as `retensor::Intervals::to_vectors` gives them. It may be empty.
    pub intervals: Vec<Vec<f64>>,
}

impl SavedModel {
    /// A model with nothing beside it. [`Output::write_model`](crate::Output::write_model) saves it.
    pub fn new(model: impl Into<Model>) -> Self {
        Self {
            model: model.into(),
            stop_reason: String::new(),
            tuning: String::new(),
            metadata: Metadata::default(),
            intervals: Vec::new(),
        }
    }

    /// Opens a model saved by this or any earlier version.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Archive::new(path).and_then(|archive| Reader(archive).saved_model()).map_err(|fault| fault.at(path))
    }

    pub(crate) fn write(&self, out: &mut File) -> Parsed<()> {
        let mut writer = ArchiveWriter::new(out);
        writer.numbers("format_version", &arr0(format_version(&self.model) as f64), Element::I64)?;
        write_sizes(&mut writer, "shape", &self.model.shape())?;
        write_model(&mut writer, "", &self.model)?;
        writer.strings("stop_reason", &[&self.stop_reason], &[])?;
        writer.strings("tuning", &[&self.tuning], &[])?;
        for (number, vector) in self.intervals.iter().enumerate() {
            let vector = ndarray::aview1(vector).into_dyn().into_owned();
            writer.numbers(&format!("intervals_{number}"), &vector, Element::F32.or_wider(&vector))?;
        }
        if !self.metadata.index_bases.is_empty() {
            write_sizes(&mut writer, "index_bases", &self.metadata.index_bases)?;
        }
        if self.metadata.is_complex {
            complex::value_shape(&self.model.shape(), &self.metadata)?;
            writer.strings("complex", &[self.metadata.element_type()], &[])?;
        }
        if let names @ [_, ..] = self.metadata.mode_names() {
            writer.strings("mode_names", names, &[names.len()])?;
        }
        if let Some(table) = &self.metadata.table {
            writer.strings(
                "key_names",
                &table.keys.iter().map(|key| &key.name).collect::<Vec<_>>(),
                &[table.keys.len()],
            )?;
            table.keys.iter().enumerate().try_for_each(|(mode, key)| {
                writer.strings(&format!("labels_{mode}"), &key.labels, &[key.labels.len()])
            })?;
            writer.strings("value_name", &[&table.value_name], &[])?;
            writer.strings("delimiter", &[char::from(table.delimiter).to_string()], &[])?;
            writer.strings("decimal_mark", &[if table.decimal_comma { "," } else { "." }], &[])?;
            if table.is_wide {
                writer.strings("layout", &["wide"], &[])?;
            }
        }
        writer.finish()
    }
}

fn write_sizes(writer: &mut ArchiveWriter<'_>, name: &str, sizes: &[usize]) -> Parsed<()> {
    writer.numbers(name, &sizes.iter().map(|&size| size as f64).collect::<Array1<_>>(), Element::I64)
}

fn write_model(writer: &mut ArchiveWriter<'_>, prefix: &str, model: &Model) -> Parsed<()> {
    let name = |name: &str| format!("{prefix}{name}");
    writer.strings(&name("model"), &[model.name()], &[])?;
    let factors: &[Array2<f64>] = match model {
        Model::Tucker(model) => {
            writer.numbers(&name("core"), model.core(), Element::F64).and(Ok(model.factors()))?
        }
        Model::Cp(model) => {
            writer.numbers(&name("weights"), model.weights(), Element::F64).and(Ok(model.factors()))?
        }
        Model::Tubal(model) => {
            writer.numbers(&name("left"), model.left(), Element::F64)?;
            return writer.numbers(&name("right"), model.right(), Element::F64);
        }
        Model::Ll1(model) => {
            write_sizes(writer, &name("term_ranks"), model.term_ranks())?;
            writer.numbers(&name("spectra"), model.spectra(), Element::F64)?;
            writer.numbers(&name("abundances"), &model.abundances()?, Element::F64)?;
            model.factors()
        }
        Model::Average(average) => {
            writer.numbers(
                &name("member_weights"),
                &average.members().iter().map(|(weight, _)| *weight).collect::<Array1<_>>(),
                Element::F64,
            )?;
            return average.members().iter().enumerate().try_for_each(|(index, (_, member))| {
                write_model(writer, &name(&format!("member_{index}_")), member)
            });
        }
        Model::Field(field) => {
            let values =
                ArrayViewD::from_shape(field.shape(), field.values()).map_err(tensor_core::Error::from)?;
            writer.numbers(&name("values"), &values.mapv(f64::from), Element::F32)?;
            return write_transform(writer, prefix, field.transform());
        }
        Model::Transformed(model) => {
            write_transform(writer, prefix, model.transform())?;
            return write_model(writer, &name("inner_"), model.model());
        }
        other => return Err(fault!("a model of the kind {} cannot be saved", other.name())),
    };
    factors
        .iter()
        .enumerate()
        .try_for_each(|(mode, factor)| writer.numbers(&name(&format!("factor_{mode}")), factor, Element::F64))
}

fn write_transform(writer: &mut ArchiveWriter<'_>, prefix: &str, transform: &Transform) -> Parsed<()> {
    let name = |name: &str| format!("{prefix}{name}");
    writer.numbers(&name("scaled_mode"), &arr0(transform.mode().unwrap_or(0) as f64), Element::I64)?;
    writer.numbers(&name("offsets"), &aview1(transform.offsets()), Element::F64)?;
    writer.numbers(&name("scales"), &aview1(transform.scales()), Element::F64)?;
    writer.strings(&name("link"), &[transform.link().name()], &[])?;
    writer.numbers(&name("gain"), &arr0(transform.gain()), Element::F64)
}

struct Reader(Archive);

impl Reader {
    fn has(&self, name: &str) -> bool {
        self.0.names().iter().any(|own| own == name)
    }

    fn array<D: Dimension>(&mut self, name: &str) -> Parsed<Array<f64, D>> {
        let (array, _) = self.0.numbers(name)?;
        tensor_core::Error::check_finite("the saved model", &array)?;
        array
            .into_dimensionality()
            .map_err(|_| fault!("its array {} has the wrong number of axes", quoted(name)))
    }

    fn sizes(&mut self, name: &str) -> Parsed<Vec<usize>> {
        Ok(self.0.numbers(name)?.0.iter().map(|&size| size as usize).collect())
    }

    fn text(&mut self, name: &str) -> Parsed<String> {
        Ok(self.0.strings(name)?.concat())
    }

    fn saved_model(mut self) -> Parsed<SavedModel> {
        if !self.has("format_version") {
            return Err(fault!("it is not a saved model: it has no `format_version`"));
        }
        if let version @ ([] | [0 | 3..] | [_, _, ..]) = self.sizes("format_version")?.as_slice() {
            return Err(fault!(
                "its format version is {version:?}, and this retensor reads up to {LATEST_VERSION}; upgrade retensor"
            ));
        }
        if !self.has("shape") || !self.has("model") {
            return Err(fault!("it has no `shape` or no `model`; if it is not damaged, upgrade retensor"));
        }
        let shape = self.sizes("shape")?;
        let model = self.model("", shape.len())?;
        tensor_core::Error::check_shape("the saved model", &model.shape(), &shape)?;
        let index_bases = if self.has("index_bases") {
            self.sizes("index_bases")?.into_iter().map(|base| base.min(1)).collect()
        } else {
            Vec::new()
        };
        let table = self.has("key_names").then(|| self.table(&shape)).transpose()?;
        let mode_names = if self.has("mode_names") { self.0.strings("mode_names")? } else { Vec::new() };
        let mut metadata = Metadata { table, index_bases, mode_names, ..Metadata::default() };
        if self.has("complex") {
            metadata = metadata.complex(self.text("complex")? == "complex64");
            complex::value_shape(&shape, &metadata)?;
        }
        let names: Vec<String> =
            (0..).map(|number| format!("intervals_{number}")).take_while(|name| self.has(name)).collect();
        Ok(SavedModel {
            intervals: names
                .iter()
                .map(|name| Ok(self.array::<ndarray::Ix1>(name)?.to_vec()))
                .collect::<Parsed<_>>()?,
            model,
            stop_reason: self.text("stop_reason")?,
            tuning: self.text("tuning")?,
            metadata,
        })
    }

    fn model(&mut self, prefix: &str, order: usize) -> Parsed<Model> {
        let name = |name: &str| format!("{prefix}{name}");
        let factors = |reader: &mut Self, order| {
            (0..order)
                .map(|mode| reader.array(&name(&format!("factor_{mode}"))))
                .collect::<Parsed<Vec<Array2<f64>>>>()
        };
        Ok(match self.text(&name("model"))?.as_str() {
            "tucker" => Tucker::new(self.array(&name("core"))?, factors(self, order)?)?.into(),
            "cp" => Cp::new(self.array(&name("weights"))?, factors(self, order)?)?.into(),
            "tubal" => Tubal::new(self.array(&name("left"))?, self.array(&name("right"))?)?.into(),
            "ll1" => Ll1::new(
                factors(self, 3)?.try_into().map_err(|_| fault!("an ll1 model has three factors"))?,
                &self.sizes(&name("term_ranks"))?,
            )?
            .into(),
            kind @ ("kriging" | "dense") => {
                let values: ArrayD<f64> = self.array(&name("values"))?;
                let singles: Vec<f32> = values.iter().map(|&value| value as f32).collect();
                if singles.iter().any(|value| value.is_infinite()) {
                    return Err(fault!("its array `values` does not fit single precision"));
                }
                Field::new(values.shape(), singles, self.transform(prefix)?)?.kriged(kind == "kriging").into()
            }
            "transformed" if !prefix.contains("inner_") => {
                Transformed::new(self.model(&name("inner_"), order)?, self.transform(prefix)?)?.into()
            }
            "average" if prefix.is_empty() || prefix.ends_with("inner_") => {
                let weights: Array1<f64> = self.array(&name("member_weights"))?;
                let members = weights.into_iter().enumerate().map(|(index, weight)| {
                    Ok((weight, self.model(&name(&format!("member_{index}_")), order)?))
                });
                Average::new(members.collect::<Parsed<_>>()?)?.into()
            }
            other => return Err(fault!("its model is of an unknown kind, {}", quoted(other))),
        })
    }

    fn transform(&mut self, prefix: &str) -> Parsed<Transform> {
        let name = |name: &str| format!("{prefix}{name}");
        let (offsets, scales): (Array1<f64>, Array1<f64>) =
            (self.array(&name("offsets"))?, self.array(&name("scales"))?);
        let (mode, gain): (Array0<f64>, Array0<f64>) =
            (self.array(&name("scaled_mode"))?, self.array(&name("gain"))?);
        let transform = Transform::new(mode[()] as usize, offsets.to_vec(), scales.to_vec())?;
        Ok(transform.with_link(self.text(&name("link"))?.parse()?).times(gain[()]))
    }

    fn table(&mut self, shape: &[usize]) -> Parsed<Table> {
        let names = self.0.strings("key_names")?.into_iter().enumerate();
        let keys = names
            .map(|(mode, name)| Ok(Key { name, labels: self.0.strings(&format!("labels_{mode}"))? }))
            .collect::<Parsed<Vec<_>>>()?;
        tensor_core::Error::check_shape(
            "the table of labels",
            &keys.iter().map(|key| key.labels.len()).collect::<Vec<_>>(),
            shape,
        )?;
        let delimiter = self.text("delimiter")?.bytes().next().unwrap_or(b',');
        Ok(Table {
            keys,
            value_name: self.text("value_name")?,
            delimiter,
            decimal_comma: self.text("decimal_mark")? == ",",
            is_wide: self.has("layout") && self.text("layout")? == "wide",
        })
    }
}
