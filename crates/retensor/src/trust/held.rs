//! This process's held-out entries, over all folds.

use ndarray::{Array1, Array2, Axis, concatenate};
use sensing::{Entries, Problem};
use tensor_core::random::{Stream, hashed};
use tensor_core::{Error, Factored, Model, Result, Transform};

use super::covariates::{Covariates, Surroundings};
use crate::search::split::{Holdout, Role, Split};

/// Gaps are hashed into so many groups, which stand for them in resampling.
pub(super) const GROUPS: usize = 1024;

pub(super) struct Held {
    pub(super) covariates: Covariates,
    /// The truth less the fill.
    pub(super) errors: Array1<f64>,
    /// The same for linear interpolation along the smoothest mode, if there is one.
    pub(super) plain_errors: Option<Array1<f64>>,
    /// The scale of each one's channel, if the model has channels.
    pub(super) units: Vec<f64>,
    pub(super) is_calibration: Vec<bool>,
    pub(super) groups: Vec<usize>,
    /// The number of separate gaps on all processes, about, and their mean number of entries.
    pub(super) gap_count: f64,
    pub(super) gap_size: f64,
    /// The sum of the absolute errors of the entries that were dropped, and their number.
    pub(super) dropped: [f64; 2],
}

/// The way back to the data's units, which has any channels' scales.
pub(super) fn transform_of(model: &Model) -> Option<&Transform> {
    match model {
        Model::Field(field) => Some(field.transform()),
        Model::Transformed(model) => Some(model.transform()),
        _ => None,
    }
}

impl Held {
    /// Takes this `share` of the held-out entries. Also gives the first fold's covariates at `gaps`.
    pub(super) fn new(
        holdout: &Holdout<'_>,
        split: &Split<'_>,
        models: &[Model],
        dropped: &[bool],
        share: f64,
        surroundings: &Surroundings,
        gaps: &Array2<usize>,
    ) -> Result<(Self, Covariates)> {
        let (problem, salt) = (holdout.problem, Stream::new(0, "groups of gaps").index(usize::MAX));
        let (mut parts, mut at_gaps, mut kept, mut plain, mut dropped_totals) =
            (Vec::new(), None, Vec::new(), Vec::new(), [0.0; 2]);
        let smoothest = surroundings.ordered.as_ref().and_then(|ordered| ordered.first());
        for ((model, fold), roles) in models.iter().zip(&split.folds).zip(&holdout.roles) {
            let training = fold.training.entries().ok_or(Error::NoMeasurements)?;
            let (mut entries, mut places) = (Vec::new(), Vec::new());
            problem.operator().for_each(|entry, index| {
                if roles[entry] != Role::Training && hashed(!salt, index.iter().copied()) < share {
                    entries.push(entry);
                    places.extend_from_slice(index);
                }
            });
            places.extend(gaps.iter().filter(|_| at_gaps.is_none()));
            let covariates = surroundings.at(
                training,
                model,
                Array2::from_shape_vec((places.len() / gaps.ncols(), gaps.ncols()), places)?,
            )?;
            at_gaps.get_or_insert_with(|| {
                covariates.select(&(entries.len()..covariates.fills.len()).collect::<Vec<_>>())
            });
            let (bad, good): (Vec<usize>, Vec<usize>) =
                (0..entries.len()).partition(|&row| dropped[entries[row]]);
            dropped_totals[0] += bad
                .iter()
                .map(|&row| (problem.measurements()[entries[row]] - covariates.fills[row]).abs())
                .sum::<f64>();
            dropped_totals[1] += bad.len() as f64;
            let part = covariates.select(&good);
            if let Some(&mode) = smoothest {
                plain.extend(kriging::interpolate(training, mode)?.values_at(&part.places)?);
            }
            kept.extend(good.iter().map(|&row| {
                (problem.measurements()[entries[row]], roles[entries[row]] == Role::Calibration)
            }));
            parts.push(part);
        }
        let covariates = Covariates {
            places: concatenate(Axis(0), &parts.iter().map(|part| part.places.view()).collect::<Vec<_>>())?,
            fills: parts.iter().flat_map(|part| part.fills.iter().copied()).collect(),
            rows: concatenate(Axis(0), &parts.iter().map(|part| part.rows.view()).collect::<Vec<_>>())?,
        };
        let (truths, is_calibration): (Vec<f64>, Vec<bool>) = kept.into_iter().unzip();
        let indices = || covariates.places.rows().into_iter().map(|index| index.to_vec());
        let groups: Vec<usize> =
            indices().map(|index| (holdout.gaps.draw(salt, &index) * GROUPS as f64) as usize).collect();
        let channels = models
            .first()
            .and_then(transform_of)
            .and_then(|transform| Some((transform.mode()?, transform.scales())));
        let (truths, [gap_count, gap_size]) = (Array1::from(truths), count_gaps(&groups, holdout)?);
        let held = Self {
            errors: &truths - &covariates.fills,
            plain_errors: smoothest.map(|_| truths - Array1::from(plain)),
            units: indices()
                .map(|index| channels.map_or(1.0, |(mode, scales)| scales[index[mode]]))
                .collect(),
            is_calibration,
            groups,
            gap_count,
            gap_size,
            dropped: dropped_totals,
            covariates,
        };
        Ok((held, at_gaps.ok_or(Error::NoMeasurements)?))
    }

    /// The values of the calibration entries, or of all if none were reserved.
    pub(super) fn for_calibration(
        &self,
        values: &Array1<f64>,
        problem: &Problem<Entries>,
    ) -> Result<Array1<f64>> {
        let has_none = problem.sum_value(f64::from(self.is_calibration.contains(&true)))? == 0.0;
        Ok(values
            .iter()
            .zip(&self.is_calibration)
            .filter(|(_, is_own)| has_none || **is_own)
            .map(|(&value, _)| value)
            .collect())
    }
}

/// The number of gaps, from the groups that they leave empty (linear counting), and their mean size.
fn count_gaps(groups: &[usize], holdout: &Holdout<'_>) -> Result<[f64; 2]> {
    let mut counts = Array1::<f64>::zeros(GROUPS);
    groups.iter().for_each(|&group| counts[group] += 1.0);
    let counts = holdout.problem.sum_array(counts)?;
    let (entries, empty) = (counts.sum().max(1.0), counts.iter().filter(|&&count| count == 0.0).count());
    let counted = -(GROUPS as f64) * (empty.max(1) as f64 / GROUPS as f64).ln();
    let gaps = if empty < GROUPS / 50 { counted.max(entries / holdout.gaps.volume()) } else { counted }
        .clamp(1.0, entries);
    Ok([gaps, entries / gaps])
}
