//! What a command prints: named values, as plain lines or as one JSON object.

use std::fmt::Display;
use std::io::{ErrorKind, Write};

use anyhow::Result;
use ndarray::{Array1, ArrayD};
use retensor::{Factored, Model, Outcome, SolverKind, StopReason};
use retensor_report::{Details, Given, Report};
use serde_json::{Value, json};
use tensor_core::metrics::{psnr, relative_error};
use tensor_io::{Dataset, Layout, Metadata, Values};

#[derive(Default)]
pub struct Summary {
    pub details: Details,
    pub warnings: Vec<String>,
    /// How many of them, at the end, have been said already.
    said: usize,
}

pub fn warn(message: impl Display) {
    eprintln!("warning: {message}");
}

impl Summary {
    pub fn set(&mut self, name: &str, value: impl Into<Value>) {
        self.details.set(name, value);
    }

    pub fn of_model(model: &Model, metadata: &Metadata) -> Self {
        Self { details: of_values(Details::of_model(model), metadata), ..Self::default() }
    }

    pub fn of_outcome(outcome: &Outcome, metadata: &Metadata) -> Self {
        let warnings = labelled(Report::new("", outcome, Given::Nothing), metadata).own_warnings();
        let mut summary =
            Self { details: of_values(Details::of_outcome(outcome), metadata), warnings, ..Self::default() };
        let cause = match outcome.stop_reason {
            reason if reason.is_finished() => return summary,
            StopReason::IterationLimit => "the iterations ran out",
            StopReason::TimeLimit => "the time ran out",
            _ => "the job was interrupted",
        };
        // The priors follow a schedule, which no later run can take up in the middle.
        let way_on = if outcome.solver == SolverKind::PlugAndPlay {
            ""
        } else {
            "; with --save-model, --init goes on from it"
        };
        summary.warnings.push(format!("{cause}, so this is the best model so far{way_on}"));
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
        if let names @ [_, ..] = metadata.mode_names() {
            self.set("mode_names", names);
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

    /// Scores a model on the entries of `truth` that are not NaN. The PSNR of complex values is that of their magnitudes.
    pub fn score(&mut self, model: &Model, truth: &Dataset) -> Result<()> {
        let metadata = &truth.metadata;
        let (estimate, truth) = match &truth.values {
            Values::Sparse(sparse) if !sparse.unlisted_are_zero => {
                known_pairs(model.values_at(&sparse.coordinates)?, &sparse.values)?
            }
            Values::Dense(tensor) => known_pairs(model.to_dense()?, tensor)?,
            Values::Sparse(_) => known_pairs(model.to_dense()?, &truth.clone().into_dense()?)?,
        };
        if !truth.is_empty() {
            self.set("relative_error", relative_error(&estimate, &truth)?);
            self.set("psnr", psnr_of(&estimate, &truth, metadata)?);
        }
        Ok(())
    }

    /// The same PSNR for what the result is set beside.
    pub fn score_rival(&mut self, name: &str, rival: &ArrayD<f64>, truth: &Dataset) -> Result<()> {
        let metadata = &truth.metadata;
        let (rival, truth) = known_pairs(rival.iter().copied(), &truth.clone().into_dense()?)?;
        if !truth.is_empty() {
            self.set(name, psnr_of(&rival, &truth, metadata)?);
        }
        Ok(())
    }

    /// `opening` is the result in plain words. It comes first, and the warnings after it.
    pub fn print(mut self, opening: &str, json: bool, quiet: bool) -> Result<()> {
        let say = |text: &str| match std::io::stdout().write_all(text.as_bytes()) {
            Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error),
            _ => Ok(()),
        };
        say(if json || quiet { "" } else { opening })?;
        self.warnings[..self.warnings.len() - self.said].iter().for_each(warn);
        if json {
            self.details.set("warnings", self.warnings);
            say(&format!("{}\n", self.details.to_json()))?;
        } else if !quiet {
            let rows = self.details.rows().into_iter().map(|(name, value)| format!("{name:<17}{value}\n"));
            say(&(if opening.is_empty() { "" } else { "\n" }.to_owned() + &rows.collect::<String>()))?;
        }
        Ok(())
    }
}

fn of_values(details: Details, metadata: &Metadata) -> Details {
    if metadata.is_complex() { details.with_parts() } else { details }
}

fn psnr_of(estimate: &Array1<f64>, truth: &Array1<f64>, metadata: &Metadata) -> Result<f64> {
    let magnitudes = |parts: &Array1<f64>| -> Array1<f64> {
        parts.exact_chunks(2).into_iter().map(|value| value[0].hypot(value[1])).collect()
    };
    Ok(if metadata.is_complex() {
        psnr(&magnitudes(estimate), &magnitudes(truth))
    } else {
        psnr(estimate, truth)
    }?)
}

/// The estimates and the true values, where those are not NaN.
fn known_pairs<'a>(
    estimate: impl IntoIterator<Item = f64>,
    truth: impl IntoIterator<Item = &'a f64>,
) -> Result<(Array1<f64>, Array1<f64>)> {
    let (estimate, truth): (Vec<f64>, Vec<f64>) =
        estimate.into_iter().zip(truth.into_iter().copied()).filter(|(_, value)| !value.is_nan()).unzip();
    tensor_core::Error::check_finite("the truth", &ndarray::aview1(&truth))?;
    Ok((estimate.into(), truth.into()))
}

/// Gives a report the file's labels and units.
pub fn labelled<'a>(report: Report<'a>, metadata: &Metadata) -> Report<'a> {
    let names = metadata.mode_names().iter().enumerate();
    let report = names.fold(report, |report, (mode, name)| report.mode(mode, name, &[""; 0]));
    let report = if metadata.is_complex() { report.with_parts() } else { report };
    let modes: Vec<_> = (0..).map_while(|mode| metadata.labels(mode)).collect();
    let report = modes
        .iter()
        .enumerate()
        .fold(report, |report, (mode, (name, labels))| report.mode(mode, name, labels));
    let channels = modes
        .iter()
        .position(|(name, _)| *name == "channel")
        .filter(|_| metadata.layout() == Some(Layout::Wide));
    metadata.units().into_iter().fold(channels.into_iter().fold(report, Report::channels), Report::units)
}
