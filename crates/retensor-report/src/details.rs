//! A job's figures under fixed names, for JSON and for a table.

use retensor::{Factored, Model, Outcome};
use serde_json::{Map, Value, json};
use tensor_core::Link;

/// Fields that the plain words of a report already give.
const IN_WORDS: [&str; 14] = [
    "complex",
    "noise",
    "core_consistency",
    "agreement",
    "starts",
    "estimated_error",
    "estimated_error_range",
    "estimated_rmse",
    "interpolation_rmse",
    "channels",
    "level",
    "outliers",
    "keys",
    "held_out",
];

/// Named values, in the order in which they were set.
#[derive(Clone, Debug, Default)]
pub struct Details {
    fields: Map<String, Value>,
}

fn rank(model: &Model) -> Value {
    match model {
        Model::Cp(_) | Model::Tubal(_) => json!(model.ranks()[0]),
        Model::Average(_) => model.members().into_iter().map(|(_, member)| rank(member)).collect(),
        Model::Transformed(model) => rank(model.model()),
        _ => json!(model.ranks()),
    }
}

impl Details {
    /// Adds a value, or replaces one.
    pub fn set(&mut self, name: &str, value: impl Into<Value>) {
        self.fields.insert(name.to_owned(), value.into());
    }

    /// A model's kind, shape and rank.
    pub fn of_model(model: &Model) -> Self {
        let mut details = Self::default();
        let (model, transform) = match model {
            Model::Transformed(model) => (model.model(), Some(model.transform())),
            Model::Field(field) => (model, Some(field.transform())),
            plain => (plain, None),
        };
        details.set("shape", model.shape());
        details.set("model", model.name());
        details.set("rank", rank(model));
        if let Model::Average(average) = model {
            details.set("members", average.members().iter().map(|(weight, member)| json!({"model": member.name(), "rank": rank(member), "weight": weight})).collect::<Value>());
        }
        if let Some(transform) = transform {
            transform.mode().into_iter().for_each(|mode| details.set("scaled_mode", mode));
            if transform.link() != Link::Identity {
                details.set("link", transform.link().name());
            }
        }
        details
    }

    /// The model, the solver and the figures of a job.
    pub fn of_outcome(outcome: &Outcome) -> Self {
        let mut details = Self::of_model(&outcome.model);
        outcome.tuning.ridge.into_iter().for_each(|ridge| details.set("ridge", ridge));
        if !outcome.tuning.smoothness.is_empty() {
            details.set("smoothness", outcome.tuning.smoothness.clone());
        }
        if let Some((_, pass)) = outcome.tuning.passes.first() {
            details.set(
                "modes",
                pass.modes()
                    .iter()
                    .take(outcome.model.shape().len())
                    .map(ToString::to_string)
                    .collect::<Value>(),
            );
            details.set("passes", outcome.tuning.passes.len());
        }
        details.set("solver", outcome.solver.name());
        details.set("iterations", outcome.iterations());
        details.set("stop_reason", outcome.stop_reason.to_string());
        details.set("solve_seconds", outcome.seconds);
        details.set("residual", outcome.residual);
        outcome.estimated_error.into_iter().for_each(|error| details.set("estimated_error", error));
        match outcome.noise[..] {
            [] => {}
            [deviation] => details.set("noise", deviation),
            _ => details.set("noise", outcome.noise.clone()),
        }
        if let Some(accuracy) = &outcome.accuracy {
            details.set("estimated_error_range", &accuracy.range[..]);
            details.set("estimated_rmse", accuracy.rmse);
            accuracy.interpolation_rmse.into_iter().for_each(|rmse| details.set("interpolation_rmse", rmse));
            details.set("held_out", accuracy.held_out);
            details.set("outliers", outcome.outliers.len());
        }
        if let Some(checks) = &outcome.diagnostics {
            checks
                .core_consistency
                .into_iter()
                .for_each(|consistency| details.set("core_consistency", consistency));
            checks.agreement.into_iter().for_each(|agreement| details.set("agreement", agreement));
            details.set("starts", checks.starts);
        }
        outcome.intervals.iter().for_each(|intervals| details.set("level", intervals.level()));
        details
    }

    /// Says that the values are complex, and leaves the mode of parts out of the shape.
    #[must_use]
    pub fn with_parts(mut self) -> Self {
        if let (Some(Value::Array(shape)), false) = (self.get("shape"), self.has_parts()) {
            self.set("shape", shape[..shape.len().saturating_sub(1)].to_vec());
            self.set("complex", true);
        }
        self
    }

    pub(crate) fn has_parts(&self) -> bool {
        self.get("complex").is_some()
    }

    /// One object.
    pub fn to_json(&self) -> Value {
        Value::Object(self.fields.clone())
    }

    /// Each value under a name for people. A job's leave out what its [plain words](crate::Report::to_text) give.
    pub fn rows(&self) -> Vec<(String, String)> {
        let has_rank = !self.fields.contains_key("members") && self.fields.get("rank") != Some(&json!([]));
        let is_shown = |name: &str| {
            (name != "rank" || has_rank) && !(self.fields.contains_key("solver") && IN_WORDS.contains(&name))
        };
        let text = |name: &str, value: &Value| match (name, value.as_str()) {
            ("shape", _) => plain(value).replace(", ", " × "),
            ("stop_reason", Some("stalled")) => "finished, with nothing more to gain".to_owned(),
            ("stop_reason", Some(reason)) => plain(&reason.replace('_', " ").into()),
            _ => plain(value),
        };
        self.fields
            .iter()
            .filter(|(name, _)| is_shown(name))
            .map(|(name, value)| (name.replace('_', " "), text(name, value)))
            .collect()
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Value> {
        self.fields.get(name)
    }
}

/// Four significant digits.
pub(crate) fn number(value: f64) -> String {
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
