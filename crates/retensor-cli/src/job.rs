//! What the three jobs do before and after solving.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use ndarray::ArrayD;
use retensor::{Cancel, Model, Options, Outcome, SolverKind};
use retensor_report::{Given, Report};
use tensor_io::{Dataset, Metadata, Output, ReadOptions, SavedModel};

use crate::args::JobArgs;
use crate::cluster::Cluster;
use crate::complex::{self, value_shape};
use crate::progress::Progress;
use crate::reading::{question_growth, read_truth};
use crate::saving::{Saver, check_distinct, saved, write};
use crate::signals;
use crate::summary::{Summary, labelled, warn};

pub struct Job<'a> {
    args: &'a JobArgs,
    cluster: &'a Cluster,
    /// The three places to write to. Only the leading process has any.
    tensor: Option<Output>,
    model: Option<Arc<Output>>,
    report: Option<Output>,
    notes: Vec<String>,
    /// The places that stay missing.
    pub left_out: Option<ArrayD<bool>>,
}

/// A job's result, beside its outcome.
pub struct Findings<'a> {
    pub input: &'a Path,
    pub metadata: &'a Metadata,
    pub summary: Summary,
    pub given: Given<'a>,
    /// The tensor to write, if one is asked for.
    pub tensor: Option<Dataset>,
}

impl<'a> Job<'a> {
    /// Checks everything that can be checked before any data is read.
    pub fn prepare(args: &'a JobArgs, cluster: &'a Cluster) -> Result<Self> {
        Self::prepare_with(args, cluster, &[])
    }

    /// The same for a command with `more` outputs of its own.
    pub fn prepare_with(args: &'a JobArgs, cluster: &'a Cluster, more: &[&Option<PathBuf>]) -> Result<Self> {
        cluster.start_threads(args.threads)?;
        check_distinct(&[&[&args.output, &args.save_model, &args.report], more].concat())?;
        let create = |path: &Option<PathBuf>| {
            path.as_ref().filter(|_| cluster.is_leader()).map(Output::create).transpose()
        };
        let job = Self {
            args,
            cluster,
            tensor: create(&args.output)?,
            model: create(&args.save_model)?.map(Arc::new),
            report: create(&args.report)?,
            notes: Vec::new(),
            left_out: None,
        };
        job.model.iter().try_for_each(|output| output.check_model())?;
        Ok(job)
    }

    /// The tensor to score against, on the leading process. `options` are those of the input.
    /// For a complex result, `shape` has the mode of parts and `options` read complex values.
    pub fn truth(&self, shape: &[usize], options: &ReadOptions) -> Result<Option<Dataset>> {
        self.args
            .truth
            .as_ref()
            .filter(|_| self.cluster.is_leader())
            .map(|path| read_truth(path, shape, options))
            .transpose()
    }

    /// The same for an input with this metadata, whose truth may be complex only if it is.
    pub fn truth_like(
        &self,
        shape: &[usize],
        metadata: &Metadata,
        options: ReadOptions,
    ) -> Result<Option<Dataset>> {
        self.truth(shape, &if metadata.is_complex() { options.complex() } else { options })
    }

    /// Runs `solve` with the options asked for, a progress bar, saves at intervals, and Ctrl-C.
    pub fn solve(
        &self,
        shape: &[usize],
        metadata: &Metadata,
        solve: impl FnOnce(Options) -> retensor::Result<Outcome>,
    ) -> Result<Outcome> {
        self.tensor.iter().try_for_each(|output| output.check_dense(value_shape(shape, metadata)))?;
        complex::refuse(metadata, &[("--solver cp-apr", self.args.solver == Some(SolverKind::CpApr))])?;
        let cancel = Cancel::new();
        let options = self.options(shape, metadata)?.cancel(cancel.clone());
        signals::cancel_on_request(cancel)?;
        let progress = Arc::new(Progress::new(self.cluster.is_leader() && !self.args.quiet));
        let saver =
            self.model.clone().map(|output| Saver::new(output, metadata.clone(), self.args.save_every));
        let shown = progress.clone();
        let outcome = solve(options.observer(move |update| {
            shown.show(update);
            if let Some(Err(error)) = saver.as_ref().map(|saver| saver.save_if_due(update)) {
                warn(format!("the model so far could not be saved: {error:#}"));
            }
            ControlFlow::Continue(())
        }));
        progress.clear();
        Ok(outcome?)
    }

    fn options(&self, shape: &[usize], metadata: &Metadata) -> Result<Options> {
        let args = self.args;
        let mut options = Options::new()
            .model(args.model)
            .seed(args.seed)
            .time_limit(args.time_limit.unwrap_or(Duration::MAX));
        options = args.rank.clone().into_iter().fold(options, Options::rank);
        options = args.solver.into_iter().fold(options, Options::solver);
        options = args.tol.into_iter().fold(options, Options::tolerance);
        options = args.max_iters.into_iter().fold(options, Options::max_iterations);
        if let Some(path) = &args.init {
            let saved = SavedModel::read(path)?;
            ensure!(
                metadata.is_complex() || !saved.metadata.is_complex(),
                "--init is a model of complex values, and these are real"
            );
            options = options.resume(saved.model, saved.tuning.parse()?);
        }
        Ok(if metadata.is_complex() { options.with_parts(shape)? } else { options })
    }

    pub fn wants_tensor(&self) -> bool {
        self.args.output.is_some()
    }

    pub fn wants_report(&self) -> bool {
        self.report.is_some()
    }

    /// The tensor to write. A scene that was recovered or denoised overshoots a little, and is fitted to a picture's levels.
    pub fn scene_output(&self, model: &Model, metadata: &Metadata) -> Result<Option<Dataset>> {
        let mut dataset = dense_output(self, model, metadata)?;
        if let (Model::Field(_), Some(output), Some(dataset)) = (model, &self.tensor, &mut dataset) {
            output.fit_to_levels(dataset).into_iter().for_each(warn);
        }
        Ok(dataset)
    }

    /// Whether the filled tensor is all that is asked for.
    pub fn needs_no_model(&self) -> bool {
        let args = self.args;
        !args.json
            && [&args.save_model, &args.report, &args.truth, &args.init].iter().all(|path| path.is_none())
    }

    /// Checks that the output can hold a tensor with values like these.
    pub fn check_output(
        &mut self,
        values: impl IntoIterator<Item = f64>,
        shape: &[usize],
        metadata: &Metadata,
    ) -> Result<()> {
        if self.wants_tensor() {
            question_growth(shape, metadata)?.into_iter().for_each(|doubt| self.note(doubt));
        }
        let Some(output) = &self.tensor else { return Ok(()) };
        output.check_dense(value_shape(shape, metadata))?;
        Ok(output.check_values(values, shape, metadata)?)
    }

    /// Says something about the input at once, and keeps it for the summary.
    pub fn note(&mut self, note: impl ToString) {
        if self.cluster.is_leader() {
            warn(note.to_string());
        }
        self.notes.push(note.to_string());
    }

    /// Says what the reader of a file had to assume.
    pub fn note_reading(&mut self, metadata: &Metadata) {
        metadata.notes().iter().for_each(|note| self.note(note));
    }

    pub fn writes_long_table(&self, metadata: &Metadata) -> bool {
        self.tensor.as_ref().is_some_and(|output| output.is_long_table(metadata))
    }

    pub fn write_tensor(&self, tensor: Option<&Dataset>) -> Result<()> {
        self.tensor.iter().zip(tensor).try_for_each(|(output, tensor)| write(output, tensor))
    }

    /// Saves the model, and only then does `rest`. If that fails, the model is kept even if nobody asked for it.
    pub fn keeping<T>(
        &self,
        outcome: &Outcome,
        metadata: &Metadata,
        rest: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let save = |output: &Output| {
            let mut model =
                saved(outcome.model.clone(), &outcome.stop_reason.to_string(), &outcome.tuning, metadata);
            model.intervals.extend(outcome.intervals.iter().flat_map(retensor::Intervals::to_vectors));
            Ok(output.write_model(&model)?.commit()?)
        };
        let is_saved = self.model.as_deref().map(save).transpose();
        let error = match (is_saved, rest()) {
            (Ok(_), Ok(result)) => return Ok(result),
            (Ok(Some(())), Err(error)) => {
                return Err(anyhow!(
                    "{error:#}; the model was saved, and `retensor predict` writes its tensor"
                ));
            }
            (Err(error), _) | (Ok(None), Err(error)) => error,
        };
        let rescue = || -> Result<PathBuf> {
            let path =
                tempfile::Builder::new().prefix("retensor-").suffix(".npz").tempfile()?.into_temp_path();
            save(&Output::create(&path)?)?;
            Ok(path.keep()?)
        };
        match self.cluster.is_leader().then(rescue) {
            Some(Ok(path)) => Err(anyhow!(
                "{error:#}; the model is kept as {}, and `retensor predict` writes its tensor",
                path.display()
            )),
            _ => Err(error),
        }
    }

    /// Writes the tensor and the report, and prints the summary.
    pub fn finish(&self, outcome: &Outcome, findings: Findings<'_>) -> Result<()> {
        if !self.cluster.is_leader() {
            return Ok(());
        }
        let Findings { input, metadata, mut summary, given, tensor } = findings;
        summary.add_source(metadata);
        summary.add_said(&self.notes);
        self.write_tensor(tensor.as_ref())?;
        let title = input.file_name().unwrap_or(input.as_os_str()).to_string_lossy();
        let report = self
            .left_out
            .iter()
            .fold(labelled(Report::new(title, outcome, given), metadata), Report::left_out);
        report.channels_to_json().into_iter().for_each(|channels| summary.set("channels", channels));
        let report = report.details(summary.details.clone()).warnings(&summary.warnings);
        if let Some(output) = &self.report {
            output.write_bytes(report.to_html()?.as_bytes())?.commit()?;
        }
        summary.print(&report.to_text(), self.args.json, self.args.quiet)
    }
}

/// The model's dense tensor, if it is to be written.
pub fn dense_output(job: &Job<'_>, model: &Model, metadata: &Metadata) -> Result<Option<Dataset>> {
    let tensor: Option<ArrayD<f64>> =
        job.tensor.as_ref().map(|_| retensor::Factored::to_dense(model)).transpose()?;
    Ok(tensor.map(|tensor| Dataset::new(tensor_io::Values::Dense(tensor), metadata.clone())))
}
