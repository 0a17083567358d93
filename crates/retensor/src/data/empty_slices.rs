//! Slices with no observed entry. Low rank says nothing about them, so their factor rows are filled from the others.

use ndarray::{Array1, Array2, ArrayRef2, ArrayView1, Axis};
use sensing::{Entries, Problem};
use tensor_core::linalg::norm;
use tensor_core::{Cp, Ll1, Model, Result, Tubal, Tucker, unfold};

use crate::Warning;

pub(crate) struct EmptySlices {
    /// For each mode, the slices that have an entry, and those that have none.
    modes: Vec<(Vec<usize>, Vec<usize>)>,
}

impl EmptySlices {
    /// From the number of entries in each slice of each mode.
    pub(super) fn new<'a>(counts: impl Iterator<Item = ArrayView1<'a, f64>>) -> Self {
        Self {
            modes: counts.map(|counts| (0..counts.len()).partition(|&slice| counts[slice] > 0.0)).collect(),
        }
    }

    pub(crate) fn along(&self, mode: usize) -> &[usize] {
        self.modes.get(mode).map_or(&[], |(_, empty)| empty)
    }

    /// What became of the empty slices in a job's result.
    pub(crate) fn warnings(&self, model: &Model, problem: &Problem<Entries>) -> Result<Vec<Warning>> {
        match model.members()[0].1 {
            _ if self.modes.iter().all(|(_, empty)| empty.is_empty()) => Ok(Vec::new()),
            // In a single series every gap is an empty slice.
            _ if problem.shape().iter().filter(|&&size| size > 1).count() == 1
                && matches!(model, Model::Field(_)) =>
            {
                Ok(Vec::new())
            }
            Model::Transformed(model) => self.warnings(model.model(), problem),
            Model::Field(_) if kriging::check_dense(problem).is_ok() => {
                let ordered = kriging::Variogram::of(problem)?.ordered_modes();
                let with_gaps = self.modes.iter().enumerate().filter(|(_, (_, empty))| !empty.is_empty());
                let warning = |(mode, (_, empty)): (usize, &(_, Vec<usize>))| Warning::EmptySlices {
                    mode,
                    indices: empty.clone(),
                    interpolated: ordered.contains(&mode),
                };
                Ok(with_gaps.map(warning).collect())
            }
            factored => Ok(self.fill(factored.clone())?.1),
        }
    }

    /// The filled model, and what was done. A tubal model has no factor for its last mode.
    pub(crate) fn fill(&self, model: Model) -> Result<(Model, Vec<Warning>)> {
        let mut warnings = Vec::new();
        if self.modes.iter().all(|(_, empty)| empty.is_empty()) {
            return Ok((model, warnings));
        }
        let mut fill = |mode: usize, factor: &mut ArrayRef2<f64>, importance: &Array1<f64>| {
            warnings.extend(self.fill_rows(mode, factor, importance))
        };
        let model = match model {
            Model::Tucker(model) => {
                let (core, mut factors) = model.into_parts();
                for (mode, factor) in factors.iter_mut().enumerate() {
                    fill(mode, factor, &unfold(&core, mode)?.map_axis(Axis(1), |row| norm(&row)));
                }
                Tucker::new(core, factors)?.orthonormalized()?.into()
            }
            Model::Cp(model) => {
                let (weights, mut factors) = model.into_parts();
                factors.iter_mut().enumerate().for_each(|(mode, factor)| fill(mode, factor, &weights));
                Cp::new(weights, factors)?.normalized().into()
            }
            Model::Ll1(model) => {
                let (mut factors, term_ranks) = model.into_parts();
                for (mode, factor) in factors.iter_mut().enumerate() {
                    let importance = Array1::ones(factor.ncols());
                    fill(mode, factor, &importance);
                }
                Ll1::new(factors, &term_ranks)?.normalized()?.into()
            }
            Model::Tubal(model) => {
                let (left, right) = model.into_parts();
                let mut fill_side = |mode: usize, side: ndarray::Array3<f64>| {
                    let mut rows = unfold(&side, mode)?;
                    let importance = Array1::ones(rows.ncols());
                    fill(mode, &mut rows, &importance);
                    Ok::<_, tensor_core::Error>(
                        tensor_core::fold(&rows, mode, side.shape())?.into_dimensionality()?,
                    )
                };
                Tubal::new(fill_side(0, left)?, fill_side(1, right)?)?.into()
            }
            other => other,
        };
        Ok((model, warnings))
    }

    /// Interpolates if a known row is better predicted by its neighbours than by the mean row.
    fn fill_rows(
        &self,
        mode: usize,
        factor: &mut ArrayRef2<f64>,
        importance: &Array1<f64>,
    ) -> Option<Warning> {
        let (known, empty) = self.modes.get(mode).filter(|(_, empty)| !empty.is_empty())?;
        let rows: Array2<f64> = factor.select(Axis(0), known);
        let mean = rows.mean_axis(Axis(0))?;
        let between = |before: usize, after: usize, at: usize| {
            let share = if before == after {
                0.0
            } else {
                (at - known[before]) as f64 / (known[after] - known[before]) as f64
            };
            (1.0 - share) * &rows.row(before) + share * &rows.row(after)
        };
        let miss = |guess: &Array1<f64>, row: usize| norm(&((guess - &rows.row(row)) * importance)).powi(2);
        let advantage: f64 = (1..known.len() - 1)
            .map(|row| miss(&mean, row) - miss(&between(row - 1, row + 1, known[row]), row))
            .sum();
        let interpolated = advantage > 0.0;
        for &slice in empty {
            let after = known.partition_point(|&index| index < slice);
            factor.row_mut(slice).assign(&if interpolated {
                between(after.saturating_sub(1), after.min(known.len() - 1), slice)
            } else {
                mean.clone()
            });
        }
        Some(Warning::EmptySlices { mode, indices: empty.clone(), interpolated })
    }
}
