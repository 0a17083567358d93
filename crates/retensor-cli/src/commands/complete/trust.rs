//! The outputs that say how far to trust a completion: the intervals' ends, and the outliers.

use anyhow::{Result, ensure};
use ndarray::{Array2, s};
use retensor::Outcome;
use retensor::sensing::{Entries, Problem};
use tensor_io::{Dataset, Metadata, Output, Sparse, Values};

use crate::args::Complete;
use crate::cluster::Cluster;
use crate::intervals::{EndFiles, add_columns};
use crate::saving::write;

const DEFAULT_LEVEL: f64 = 0.9;

/// Only the leading process has the files.
pub(super) struct TrustFiles<'a> {
    args: &'a Complete,
    cluster: &'a Cluster,
    ends: EndFiles,
    outliers: Option<Output>,
}

impl<'a> TrustFiles<'a> {
    pub(super) fn create(args: &'a Complete, cluster: &'a Cluster) -> Result<Self> {
        let outliers =
            args.outliers.as_ref().filter(|_| cluster.is_leader()).map(Output::create).transpose()?;
        ensure!(
            outliers.as_ref().is_none_or(Output::is_list),
            "--outliers takes a .csv, .tsv, .xlsx or .tns file"
        );
        Ok(Self { args, cluster, ends: EndFiles::create(&args.ends, cluster.is_leader())?, outliers })
    }

    pub(super) fn check(
        &self,
        problem: &Problem<Entries>,
        shape: &[usize],
        metadata: &Metadata,
    ) -> Result<()> {
        for output in self.ends.0.iter().flatten() {
            output.check_dense(shape)?;
            output.check_values(problem.measurements().iter().copied(), shape, metadata)?;
        }
        Ok(())
    }

    pub(super) fn wants_ends(&self) -> bool {
        self.args.ends.lower.is_some() || self.args.ends.upper.is_some()
    }

    pub(super) fn wants_any(&self) -> bool {
        self.wants_ends() || self.args.level.is_some() || self.args.outliers.is_some()
    }

    /// A report has intervals too, unless they would take a second run.
    pub(super) fn level(&self) -> Option<f64> {
        let job = &self.args.job;
        let holds_out = job.init.is_none() && (job.solver.is_none() || job.rank.is_none());
        self.args.level.or((self.wants_ends() || job.report.is_some() && holds_out).then_some(DEFAULT_LEVEL))
    }

    /// Writes the ends of the intervals around the `filled` tensor, and gives it their columns if it becomes a long table.
    pub(super) fn write_ends(
        &self,
        outcome: &Outcome,
        filled: &mut Dataset,
        is_long_table: bool,
    ) -> Result<()> {
        let has_columns = is_long_table && self.args.level.is_some();
        let (Dataset { values: Values::Dense(tensor), filled: Some(is_filled), .. }, true) =
            (&*filled, has_columns || self.wants_ends())
        else {
            return Ok(());
        };
        let ends = match &outcome.intervals {
            Some(intervals) => intervals.of_tensor(tensor)?,
            None => [(); 2].map(|()| tensor * f64::NAN),
        };
        let ends = ends.map(|end| {
            end.iter()
                .zip(tensor)
                .zip(is_filled)
                .map(|((&end, &value), &is_filled)| if is_filled { end } else { value })
                .collect()
        });
        self.ends.write(filled, &ends)?;
        if has_columns {
            add_columns(filled, ends);
        }
        Ok(())
    }

    pub(super) fn write_outliers(
        &self,
        outcome: &Outcome,
        problem: &Problem<Entries>,
        shape: &[usize],
        metadata: &Metadata,
    ) -> Result<()> {
        if self.args.outliers.is_none() {
            return Ok(());
        }
        let (counts, order) = (self.cluster.gather(&[outcome.outliers.len()])?.concat(), shape.len());
        let mut rows = Array2::zeros((counts.iter().sum(), order + 2));
        for (outlier, mut row) in outcome
            .outliers
            .iter()
            .zip(rows.rows_mut().into_iter().skip(counts[..self.cluster.rank()].iter().sum()))
        {
            let numbers =
                outlier.index[..order].iter().map(|&at| at as f64).chain([outlier.value, outlier.expected]);
            row.iter_mut().zip(numbers).for_each(|(cell, number)| *cell = number);
        }
        let rows = problem.sum_array(rows)?;
        let list = Sparse::new(
            shape,
            rows.slice(s![.., ..order]).mapv(|at| at as usize),
            rows.column(order).to_owned(),
        )?;
        // One part of a complex value may be listed without the other, so the part is a key like the others.
        let mut dataset = Dataset::new(Values::Sparse(list), metadata.clone().magnitude().into_long());
        dataset.columns.push(("expected".to_owned(), rows.column(order + 1).to_vec()));
        self.outliers.iter().try_for_each(|output| write(output, &dataset))
    }
}
