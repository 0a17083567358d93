//! What is known of an entry that bears on the size of its error. Each covariate is a logarithm.

use ndarray::{Array1, Array2, Axis, Zip};
use sensing::{Entries, Problem};
use tensor_core::{Error, Factored, Model, Result, memory};

use crate::search::combine::dense::to_field;
use crate::search::prepare::has_negative;
use crate::search::split::Split;

/// A slice with no more entries than this has no deviation of its own.
const FEW: f64 = 3.0;

/// What the covariates of every fold have in common.
pub(super) struct Surroundings {
    /// The ordered modes, if the tensor is held densely. Sparse data has no neighbours to go on.
    pub(super) ordered: Option<Vec<usize>>,
    pub(super) height: Height,
    pub(super) is_non_negative: bool,
}

/// The logarithm of how far a value lies above the bottom of the data. The errors of counts grow with it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Height {
    pub(super) base: f64,
    pub(super) unit: f64,
}

impl Height {
    pub(super) fn covariates(self, value: f64) -> [f64; 2] {
        let height = (((value - self.base) / self.unit).max(0.0) + 0.01).ln();
        [height, height * height]
    }
}

/// Some entries, a model's values there, and a row of covariates for each: two for the value, two for each mode's slice, and the local ones.
pub(super) struct Covariates {
    pub(super) places: Array2<usize>,
    pub(super) fills: Array1<f64>,
    pub(super) rows: Array2<f64>,
}

impl Covariates {
    pub(super) fn select(&self, rows: &[usize]) -> Self {
        Self {
            places: self.places.select(Axis(0), rows),
            fills: self.fills.select(Axis(0), rows),
            rows: self.rows.select(Axis(0), rows),
        }
    }

    /// Without the entries of empty slices, which have a warning of their own. In a single series every gap is one.
    pub(super) fn in_observed_slices(&self, shape: &[usize]) -> Self {
        let is_series = shape.iter().filter(|&&size| size > 1).count() < 2;
        let is_kept =
            |&row: &usize| is_series || (0..shape.len()).all(|mode| self.rows[(row, 2 + 2 * mode)] > 0.0);
        self.select(&(0..self.fills.len()).filter(is_kept).collect::<Vec<_>>())
    }

    /// The density of the observed entries nearby, if it is known.
    pub(super) fn densities(&self) -> Option<ndarray::ArrayView1<'_, f64>> {
        let first_local = 2 + 2 * self.places.ncols();
        (first_local < self.rows.ncols()).then(|| self.rows.column(first_local))
    }
}

impl Surroundings {
    pub(super) fn of(split: &Split<'_>, is_dense: bool) -> Result<Self> {
        let data = split.whole.entries().ok_or(Error::NoMeasurements)?;
        let (mean, deviation) = moments(data)?;
        let is_non_negative = !has_negative(data)?;
        let base = (mean - 3.0 * deviation).max(if is_non_negative { 0.0 } else { f64::NEG_INFINITY });
        Ok(Self {
            ordered: is_dense
                .then(|| split.variogram().map(kriging::Variogram::ordered_modes))
                .transpose()?,
            height: Height { base, unit: if mean > base { mean - base } else { 1.0 } },
            is_non_negative,
        })
    }

    /// Calls `visit` with each local covariate's exponential, at every entry.
    pub(super) fn local(
        &self,
        data: &Problem<Entries>,
        model: &Model,
        visit: impl FnMut(&[f32]),
    ) -> Result<()> {
        self.ordered
            .as_ref()
            .map_or(Ok(()), |ordered| kriging::covariates(data, &to_field(model)?, ordered, visit))
    }

    /// For a model that was fitted to `data`.
    pub(super) fn at(
        &self,
        data: &Problem<Entries>,
        model: &Model,
        places: Array2<usize>,
    ) -> Result<Covariates> {
        let fills =
            model.values_at(&places)?.mapv(|fill| if self.is_non_negative { fill.max(0.0) } else { fill });
        let mut columns: Vec<f64> = [0, 1]
            .iter()
            .flat_map(|&covariate| fills.iter().map(move |&fill| self.height.covariates(fill)[covariate]))
            .collect();
        let mut count = 2;
        for (slices, indices) in of_slices(data)?.iter().zip(places.columns()) {
            columns.extend(
                [0, 1]
                    .iter()
                    .flat_map(|&covariate| indices.iter().map(move |&slice| slices[slice][covariate])),
            );
            count += 2;
        }
        let offset = |index: ndarray::ArrayView1<'_, usize>| {
            index.iter().zip(data.shape()).fold(0, |offset, (at, size)| offset * size + at)
        };
        self.local(data, model, |covariate| {
            columns.extend(places.rows().into_iter().map(|index| f64::from(covariate[offset(index)].ln())));
            count += 1;
        })?;
        let rows =
            Array2::from_shape_vec((count, fills.len()), columns)?.t().as_standard_layout().into_owned();
        Ok(Covariates { places, fills, rows })
    }
}

fn moments(data: &Problem<Entries>) -> Result<(f64, f64)> {
    let (values, count) = (data.measurements(), data.measurement_count() as f64);
    let mean = data.sum_value(values.sum())? / count;
    Ok((mean, (data.sum_value(values.fold(0.0, |sum, value| sum + (value - mean).powi(2)))? / count).sqrt()))
}

/// For each slice of each mode: its number of entries, and their deviation as a share of the whole's.
pub(super) fn of_slices(data: &Problem<Entries>) -> Result<Vec<Vec<[f64; 2]>>> {
    let (mean, deviation) = moments(data)?;
    let mut standard = Array1::from(memory::zeroed(data.measurements().len()));
    let unit = deviation.max(f64::MIN_POSITIVE);
    Zip::from(&mut standard).and(data.measurements()).for_each(|slot, value| *slot = (value - mean) / unit);
    let sums = data.operator().slice_totals(&standard)?;
    let squares = data.operator().slice_totals(&standard.mapv_into(|value| value * value))?;
    let of_mode = |(sums, squares): (Array2<f64>, Array2<f64>)| {
        let (sums, squares) = (data.sum_array(sums)?, data.sum_array(squares)?);
        let of_slice = |slice: usize| {
            let (count, own) = (sums[(slice, 1)], sums[(slice, 0)] / sums[(slice, 1)]);
            let variance =
                if count > FEW { (squares[(slice, 0)] / count - own * own).max(1e-12) } else { 1.0 };
            [(count + 1.0).ln(), variance.ln() / 2.0]
        };
        Ok((0..sums.nrows()).map(of_slice).collect())
    };
    sums.into_iter().zip(squares).map(of_mode).collect()
}
