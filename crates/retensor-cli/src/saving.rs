//! Writing a tensor; and saving a model, at the end of a job and at intervals before it.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::Result;
use retensor::{Model, Tuning, Update};
use tensor_io::{Dataset, Metadata, Output, SavedModel};

use crate::summary::warn;

pub fn check_distinct(outputs: &[&Option<PathBuf>]) -> Result<()> {
    let targets =
        outputs.iter().copied().flatten().map(std::path::absolute).collect::<Result<Vec<_>, _>>()?;
    match targets.iter().enumerate().find(|(index, target)| targets[..*index].contains(target)) {
        Some((_, twice)) => {
            anyhow::bail!("{} is named for two outputs; give each its own file", twice.display())
        }
        None => Ok(()),
    }
}

pub fn write(output: &Output, dataset: &Dataset) -> Result<()> {
    let written = output.write(dataset)?;
    written.notes().iter().for_each(warn);
    Ok(written.commit()?)
}

pub fn saved(model: Model, stop_reason: &str, tuning: &Tuning, metadata: &Metadata) -> SavedModel {
    let mut saved = SavedModel::new(model);
    (saved.stop_reason, saved.tuning, saved.metadata) =
        (stop_reason.to_owned(), tuning.to_string(), metadata.clone());
    saved
}

/// Saves the best model so far, so that a job that is killed can go on.
pub struct Saver {
    output: Arc<Output>,
    metadata: Metadata,
    interval: Duration,
    last: Mutex<Instant>,
}

impl Saver {
    pub fn new(output: Arc<Output>, metadata: Metadata, interval: Duration) -> Self {
        Self { output, metadata, interval, last: Mutex::new(Instant::now()) }
    }

    pub fn save_if_due(&self, update: &Update<'_>) -> Result<()> {
        let mut last = self.last.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        if last.elapsed() >= self.interval {
            *last = Instant::now();
            let (model, tuning) = update.checkpoint()?;
            self.output.write_model(&saved(model, "running", &tuning, &self.metadata))?.commit()?;
        }
        Ok(())
    }
}
