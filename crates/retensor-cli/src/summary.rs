//! What a command prints: named values, as plain lines or as one JSON object.

use std::fmt::Display;
use std::io::{ErrorKind, Write};

use anyhow::Result;
use retensor::{Factored, Model, Outcome, StopReason};
use serde_json::{Map, Value, json};
use tensor_core::Link;
use tensor_core::metrics::{psnr, relative_error};
use tensor_io::{Dataset, Layout, Metadata, Values};

#[derive(Default)]
pub struct Summary {
    fields: Map<String, Value>,
    pub warnings: Vec<String>,
    /// How many of them, at the end, have been said already.
    said: usize,
}

pub fn warn(message: impl Display) {
    eprintln!("warning: {message}");
}

fn rank(model: &Model) -> Value {
    match model {
        Model::Cp(_) | Model::Tubal(_) => json!(model.ranks()[0]),
        Model::Average(_) => model.members().into_iter().map(|(_, member)| rank(member)).collect(),
        Model::Transformed(model) => rank(model.model()),
        _ => json!(model.ranks()),
    }
}

impl Summary {
    pub fn set(&mut self, name: &str, value: impl Into<Value>) {
        self.fields.insert(name.to_owned(), value.into());
    }

    pub fn of_model(model: &Model) -> Self {
        let mut summary = Self::default();
        let (model, transform) = match model {
            Model::Transformed(model) => (model.model(), Some(model.transform())),
            Model::Field(field) => (model, Some(field.transform())),
            plain => (plain, None),
        };
        summary.set("shape", model.shape());
        summary.set("model", model.name());
        summary.set("rank", rank(model));
        if let Model::Average(average) = model {
            summary.set("members", average.members().iter().map(|(weight, member)| json!({"model": member.name(), "rank": rank(member), "weight": weight})).collect::<Value>());
        }
        if let Some(transform) = transform {
            transform.mode().into_iter().for_each(|mode| summary.set("scaled_mode", mode));
            if transform.link() != Link::Identity {
                summary.set("link", transform.link().name());
            }
        }
        summary
    }

    pub fn of_outcome(outcome: &Outcome, metadata: &Metadata) -> Self {
        let mut summary = Self::of_model(&outcome.model);
        outcome.tuning.ridge.into_iter().for_each(|ridge| summary.set("ridge", ridge));
        if !outcome.tuning.smoothness.is_empty() {
            summary.set("smoothness", outcome.tuning.smoothness.clone());
        }
        if let Some((_, pass)) = outcome.tuning.passes.first() {
            summary.set(
                "modes",
                pass.modes()
                    .iter()
                    .take(outcome.model.shape().len())
                    .map(ToString::to_string)
                    .collect::<Value>(),
            );
            summary.set("passes", outcome.tuning.passes.len());
        }
        summary.set("solver", outcome.solver.name());
        summary.set("iterations", outcome.iterations());
        summary.set("stop_reason", outcome.stop_reason.to_string());
        summary.set("solve_seconds", outcome.seconds);
        summary.set("residual", outcome.residual);
        outcome.estimated_error.into_iter().for_each(|error| summary.set("estimated_error", error));
        summary.warnings = outcome.warnings.iter().map(|warning| describe(warning, metadata)).collect();
        let cause = match outcome.stop_reason {
            reason if reason.is_finished() => return summary,
            StopReason::IterationLimit => "the iterations ran out",
            StopReason::TimeLimit => "the time ran out",
            _ => "the job was interrupted",
        };
        summary.warnings.push(format!(
            "{cause}, so this is the best model so far; with --save-model, --init goes on from it"
        ));
        summary
    }

    /// What was read: the array or the column of values, and the keys or what the indices count from.
    pub fn add_source(&mut self, metadata: &Metadata) {
        metadata.variable().into_iter().for_each(|name| self.set("variable", name));
        metadata.units().into_iter().for_each(|units| self.set("units", units));
        if metadata.layout() == Some(Layout::Wide) {
            self.set("layout", "wide");
        }
        let key = |(name, labels): (&str, &[String])| json!({"name": name, "from": labels.first(), "to": labels.last()});
        if let keys @ [_, ..] =
            &(0..).map_while(|mode| metadata.labels(mode)).map(key).collect::<Vec<_>>()[..]
        {
            self.set("keys", keys);
        }
        if let bases @ [_, ..] = metadata.index_bases() {
            self.set("index_bases", bases);
        }
    }

    /// Warnings that were given before the solve. They must be added last.
    pub fn add_said(&mut self, warnings: &[String]) {
        self.warnings.extend_from_slice(warnings);
        self.said = warnings.len();
    }

    /// Scores a model on the entries of `truth` that are not NaN.
    pub fn score(&mut self, model: &Model, truth: &Dataset) -> Result<()> {
        let (estimate, truth) = match &truth.values {
            Values::Dense(tensor) => (model.to_dense()?.into_flat(), tensor.flatten().into_owned()),
            Values::Sparse(sparse) => (model.values_at(&sparse.coordinates)?, sparse.values.clone()),
        };
        let (estimate, truth): (Vec<f64>, Vec<f64>) =
            estimate.into_iter().zip(truth).filter(|(_, value)| !value.is_nan()).unzip();
        let (estimate, truth) = (ndarray::aview1(&estimate), ndarray::aview1(&truth));
        tensor_core::Error::check_finite("the truth", &truth)?;
        if !truth.is_empty() {
            self.set("relative_error", relative_error(&estimate, &truth)?);
            self.set("psnr", psnr(&estimate, &truth)?);
        }
        Ok(())
    }

    /// Each value under a name for people.
    pub fn rows(&self) -> Vec<(String, String)> {
        let has_rank = !self.fields.contains_key("members") && self.fields.get("rank") != Some(&json!([]));
        let is_shown = |name: &str| name != "rank" || has_rank;
        let text = |name: &str, value: &Value| {
            if name == "shape" { plain(value).replace(", ", " × ") } else { plain(value) }
        };
        self.fields
            .iter()
            .filter(|(name, _)| is_shown(name))
            .map(|(name, value)| (name.replace('_', " "), text(name, value)))
            .collect()
    }

    pub fn print(mut self, json: bool, quiet: bool) -> Result<()> {
        self.warnings[..self.warnings.len() - self.said].iter().for_each(warn);
        let text = if json {
            self.set("warnings", self.warnings.clone());
            format!("{}\n", Value::Object(self.fields))
        } else {
            self.rows()
                .into_iter()
                .filter(|_| !quiet)
                .map(|(name, value)| format!("{name:<17}{value}\n"))
                .collect()
        };
        match std::io::stdout().write_all(text.as_bytes()) {
            Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
            _ => Ok(()),
        }
    }
}

/// A warning, with a table's own labels beside any indices.
fn describe(warning: &retensor::Warning, metadata: &Metadata) -> String {
    if let retensor::Warning::EmptySlices { mode, indices, .. } = warning
        && let Some((name, labels)) = metadata.labels(*mode)
    {
        return format!(
            "{warning} ({name}: {})",
            indices
                .iter()
                .take(12)
                .filter_map(|&index| labels.get(index))
                .cloned()
                .collect::<Vec<_>>()
                .join(", ")
        );
    }
    warning.to_string()
}

/// Four significant digits.
pub fn number(value: f64) -> String {
    match value.abs() {
        size if size.fract() == 0.0 && size < 1e15 => format!("{value}"),
        size @ 1e-3..1e6 => format!("{value:.*}", (3 - size.log10().floor() as i32).max(0) as usize),
        _ => format!("{value:.3e}"),
    }
}

fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => {
            text.chars().map(|letter| if letter.is_control() { '?' } else { letter }).collect()
        }
        Value::Number(value) => number(value.as_f64().unwrap_or(f64::NAN)),
        Value::Array(items) if items.is_empty() => "none".to_owned(),
        Value::Array(items) => {
            items.iter().map(plain).collect::<Vec<_>>().join(if items[0].is_object() { "; " } else { ", " })
        }
        Value::Object(fields) => {
            match (fields.get("model"), fields.get("rank"), fields.get("weight").and_then(Value::as_f64)) {
                (Some(model), Some(rank), Some(weight)) => {
                    format!("{:.0}% {} {}", 100.0 * weight, plain(model), plain(rank).replace(' ', ""))
                }
                _ => fields
                    .iter()
                    .map(|(name, value)| format!("{name} {}", plain(value)))
                    .collect::<Vec<_>>()
                    .join(", "),
            }
        }
        Value::Null => "none".to_owned(),
        Value::Bool(flag) => flag.to_string(),
    }
}
