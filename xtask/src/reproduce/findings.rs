//! What an experiment is given, and what it hands back.

use std::path::{Path, PathBuf};

use anyhow::Result;
use ndarray::{Array3, ArrayD};
use tensor_io::ReadOptions;
use tensor_plot::Figure;

use super::rules::Judged;

#[derive(Default)]
pub struct Findings {
    notes: Vec<String>,
    verdicts: Vec<String>,
    figures: Vec<(&'static str, Figure)>,
    rows: Vec<String>,
    is_stand_in: bool,
    /// How many times this run's work `--full` is, if they differ.
    pub growth: Option<f64>,
}

pub struct Lab {
    pub full: bool,
    pub data: Option<PathBuf>,
    pub findings: Findings,
}

impl Lab {
    /// The paper's setting with `--full`, and else the smaller one, which is noted.
    pub fn setting<T: std::fmt::Debug>(&mut self, what: &str, reduced: T, paper: T) -> T {
        if self.full {
            return paper;
        }
        self.note(format!("reduced: {what} {reduced:?}, where --full has {paper:?}"));
        reduced
    }

    /// As [`setting`](Self::setting), for one that the run's time is about proportional to `work` of.
    pub fn costly<T: std::fmt::Debug>(
        &mut self,
        what: &str,
        reduced: T,
        paper: T,
        work: impl Fn(&T) -> f64,
    ) -> T {
        if !self.full {
            *self.findings.growth.get_or_insert(1.0) *= work(&paper) / work(&reduced);
        }
        self.setting(what, reduced, paper)
    }

    pub fn trials(&mut self, reduced: u64, paper: u64) -> u64 {
        self.costly("trials", reduced, paper, |&trials| trials as f64)
    }

    /// Notes a way in which even `--full` is not the paper's run.
    pub fn differs(&mut self, how: &str) {
        self.note(format!("unlike the paper: {how}"));
    }

    pub fn note(&mut self, note: impl Into<String>) {
        let note = note.into();
        if !self.findings.notes.contains(&note) {
            self.findings.notes.push(note);
        }
    }

    /// Notes that other data takes the place of the experiment's own, so that its claims are not put to the test.
    pub fn stand_in(&mut self, note: impl Into<String>) {
        self.findings.is_stand_in = true;
        self.note(note);
    }

    pub fn claim(&mut self, claim: &str, Judged { verdict, figures }: Judged) {
        let tested = if self.findings.is_stand_in { "not tested; on the stand-in: " } else { "" };
        self.findings
            .verdicts
            .push(format!("  claim:    {claim}\n  measured: {figures}\n  verdict:  {tested}{verdict}"));
    }

    /// `suffix` tells an experiment's figures apart, and is empty for the first.
    pub fn figure(&mut self, suffix: &'static str, figure: Figure) {
        self.findings.figures.push((suffix, figure));
    }

    /// A line of the CSV file. The first is its header.
    pub fn row(&mut self, row: impl Into<String>) {
        self.findings.rows.push(row.into());
    }

    /// A file of the data folder, if it is there.
    pub fn try_load(&self, name: &str) -> Result<Option<ArrayD<f64>>> {
        self.data
            .as_ref()
            .map(|folder| folder.join(name))
            .filter(|path| path.exists())
            .map(|path| load(&path))
            .transpose()
    }

    /// A real tensor and whether it is the one asked for, rather than the shipped sample.
    pub fn load(&mut self, name: &str) -> Result<(Array3<f64>, bool)> {
        if let Some(tensor) = self.try_load(name)? {
            return Ok((tensor.into_dimensionality()?, true));
        }
        self.stand_in(format!("{name} is not in --data, so the shipped Indian Pines crop stands in; the paper's figures do not compare"));
        Ok((
            load(&crate::workspace().join("crates/retensor-cli/samples/pines.npy"))?.into_dimensionality()?,
            false,
        ))
    }
}

/// A complex file gets a last mode of two parts.
fn load(path: &Path) -> Result<ArrayD<f64>> {
    Ok(tensor_io::read(path, &ReadOptions::new().complex())?.into_dense()?)
}

impl Findings {
    pub fn publish(self, id: &str) -> Result<()> {
        let folder = crate::workspace().join("target/reproduce");
        std::fs::create_dir_all(&folder)?;
        std::fs::write(folder.join(format!("{id}.csv")), self.rows.join("\n") + "\n")?;
        for (suffix, figure) in &self.figures {
            std::fs::write(folder.join(format!("{id}{suffix}.svg")), figure.to_svg()?)?;
            std::fs::write(folder.join(format!("{id}{suffix}.png")), figure.to_png()?)?;
        }
        self.notes.iter().for_each(|note| println!("  {note}"));
        self.verdicts.iter().for_each(|verdict| println!("{verdict}"));
        println!(
            "  wrote target/reproduce/{id}.csv, and {} as SVG and PNG",
            self.figures.iter().map(|(suffix, _)| format!("{id}{suffix}")).collect::<Vec<_>>().join(", ")
        );
        Ok(())
    }
}
