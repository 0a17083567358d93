//! An interval for the value at any entry.

use std::sync::Arc;

use ndarray::{Array1, ArrayD, ArrayRef2, Dimension};
use sensing::{Entries, Problem};
use tensor_core::{Error, Factored, Model, Result};

use super::covariates::Height;
use super::spread::Term;

/// Prediction intervals around a model's values. [`Options::intervals`](crate::Options::intervals) asks for them.
///
/// Their width follows the value, the slices and, unless the data is sparse, the neighbourhood. Over all the gaps,
/// they hold about [`level`](Self::level) of the true values; in any one region they may hold more or fewer.
#[derive(Clone, Debug, PartialEq)]
pub struct Intervals {
    level: f64,
    /// How many spreads an interval reaches below the value, and above.
    reach: [f64; 2],
    is_non_negative: bool,
    /// The parts of the spread's logarithm. The last is empty for sparse data.
    by_height: (Height, [Term; 2]),
    by_slice: Vec<Vec<f64>>,
    by_place: Arc<Vec<f32>>,
}

impl Intervals {
    pub(super) fn of_spread(
        mut by_slice: Vec<Vec<f64>>,
        by_height: (Height, [Term; 2]),
        by_place: Vec<f32>,
        is_non_negative: bool,
    ) -> Self {
        // A single series may then be indexed with or without its column.
        if let [rows, columns] = &mut by_slice[..]
            && let [only] = &mut columns[..]
        {
            rows.iter_mut().for_each(|row| *row += *only);
            *only = 0.0;
        }
        Self { level: 0.0, reach: [1.0; 2], is_non_negative, by_height, by_slice, by_place: by_place.into() }
    }

    pub(super) fn calibrated(self, level: f64, reach: [f64; 2]) -> Self {
        Self { level, reach, ..self }
    }

    /// The mean absolute error to expect.
    pub(crate) fn spread(&self, index: &[usize], value: f64) -> f64 {
        let ((height, terms), slices) = (self.by_height, self.by_slice.iter().zip(index));
        let offset = slices
            .clone()
            .fold(0_usize, |offset, (slices, at)| offset.wrapping_mul(slices.len()).wrapping_add(*at));
        let local = self.by_place.get(offset).map_or(0.0, |&part| f64::from(part));
        let [first, second] = height.covariates(value);
        (local
            + terms[0].at(first)
            + terms[1].at(second)
            + slices.map(|(slices, &at)| slices[at]).sum::<f64>())
        .exp()
    }

    fn around(&self, index: &[usize], value: f64) -> [f64; 2] {
        let spread = self.spread(index, value);
        let lower = value - self.reach[0] * spread;
        [if self.is_non_negative { lower.max(value.min(0.0)) } else { lower }, value + self.reach[1] * spread]
    }

    fn check(&self, shape: &[usize]) -> Result<()> {
        let own: Vec<usize> = self.by_slice.iter().map(Vec::len).collect();
        Error::check_shape(
            "the intervals' model",
            shape,
            if own == [shape, &[1]].concat() { shape } else { &own },
        )
    }

    /// The share of the true values that the intervals are meant to hold.
    pub fn level(&self) -> f64 {
        self.level
    }

    /// The lower and the upper ends around the job's model at some coordinates, one row each. No tensor is formed.
    pub fn at(&self, model: &Model, coordinates: &ArrayRef2<usize>) -> Result<[Array1<f64>; 2]> {
        self.check(&model.shape())?;
        let entries = coordinates.rows().into_iter().zip(model.values_at(coordinates)?);
        let (lower, upper): (Vec<f64>, Vec<f64>) =
            entries.map(|(index, value)| self.around(&index.to_vec(), value).into()).unzip();
        Ok([lower.into(), upper.into()])
    }

    /// The lower and the upper ends around every entry of a tensor of the model's values.
    pub fn of_tensor(&self, tensor: &ArrayD<f64>) -> Result<[ArrayD<f64>; 2]> {
        self.check(tensor.shape())?;
        tensor_core::memory::check_fits("the intervals", &[tensor.len(), 2])?;
        let [mut lower, mut upper] = [(); 2].map(|()| ArrayD::zeros(tensor.raw_dim()));
        let (mut index, shape) = (vec![0; tensor.ndim()], tensor.raw_dim());
        for ((lower, upper), &value) in lower.iter_mut().zip(&mut upper).zip(tensor) {
            [*lower, *upper] = self.around(&index, value);
            for (at, &size) in index.iter_mut().zip(shape.slice()).rev() {
                *at = if *at + 1 < size { *at + 1 } else { 0 };
                if *at > 0 {
                    break;
                }
            }
        }
        Ok([lower, upper])
    }

    /// The lower and the upper ends around what [`fill`](crate::fill) gives. At an observed entry both are its value.
    pub fn fill(&self, problem: &Problem<Entries>, model: &Model) -> Result<[ArrayD<f64>; 2]> {
        let mut ends = self.of_tensor(&crate::fill(problem, model)?)?;
        problem.operator().for_each(|entry, index| {
            ends.iter_mut().for_each(|end| end[index] = problem.measurements()[entry])
        });
        Ok(ends)
    }

    /// As plain numbers, for saving. [`from_vectors`](Self::from_vectors) takes them in every later release.
    pub fn to_vectors(&self) -> Vec<Vec<f64>> {
        let (height, terms) = self.by_height;
        let head = [
            self.level,
            self.reach[0],
            self.reach[1],
            f64::from(self.is_non_negative),
            height.base,
            height.unit,
        ];
        let head = head
            .into_iter()
            .chain(terms.iter().flat_map(|term| [term.weight, term.mean, term.deviation]))
            .collect();
        [head, self.by_place.iter().map(|&part| f64::from(part)).collect()]
            .into_iter()
            .chain(self.by_slice.iter().cloned())
            .collect()
    }

    /// From what [`to_vectors`](Self::to_vectors) gave.
    pub fn from_vectors(vectors: &[Vec<f64>]) -> Result<Self> {
        let refusal = || Error::invalid("the saved intervals", "damaged", "their arrays must agree");
        let [head, by_place, by_slice @ ..] = vectors else { return Err(refusal()) };
        let &[level, below, above, is_non_negative, base, unit, ref terms @ ..] = &head[..] else {
            return Err(refusal());
        };
        let (&[first, second], []) = terms.as_chunks::<3>() else { return Err(refusal()) };
        if ![0, by_slice.iter().map(Vec::len).fold(1, usize::saturating_mul)].contains(&by_place.len()) {
            return Err(refusal());
        }
        Ok(Self {
            level,
            reach: [below, above],
            is_non_negative: is_non_negative != 0.0,
            by_height: (
                Height { base, unit },
                [first, second].map(|[weight, mean, deviation]| Term { weight, mean, deviation }),
            ),
            by_slice: by_slice.to_vec(),
            by_place: Arc::new(by_place.iter().map(|&part| part as f32).collect()),
        })
    }
}
