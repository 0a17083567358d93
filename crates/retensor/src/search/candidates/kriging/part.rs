//! A box cut from a large tensor, on which settings are compared quickly.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayViewD, Slice};
use sensing::{Entries, Operator, Problem};
use tensor_core::{Factored, Field, Result};

use super::entries;
use crate::data::{Fit, beside, predict};
use crate::search::combine::dense::to_field;
use crate::search::halving::Trial;
use crate::search::split::Split;

/// A pass over this many entries takes a few hundredths of a second.
const ENTRIES: usize = 1 << 17;
/// The box keeps at least this many validation entries, which tell two fills apart to about 1%.
const VALIDATION_ENTRIES: usize = 1500;
/// A mode is not cut below this length, at which it would no longer show its kind.
const MIN_SIDE: usize = 24;

/// One fold's share of the box.
pub(super) struct Part {
    pub(super) training: Problem<Entries>,
    validation: Problem<Entries>,
    pub(super) start: Fit,
}

impl Part {
    /// This process's errors on the validation entries.
    pub(super) fn errors(&self, fit: &Fit) -> Result<Array1<f64>> {
        Ok(predict(self.validation.operator(), &fit.model)? - self.validation.measurements())
    }
}

/// The box in which the start errs most, in each fold that has entries there. Ordered modes are cut first, since a piece of one is like the rest.
pub(super) fn cut(split: &Split<'_>, start: &Trial, ordered: &[usize]) -> Result<Vec<Part>> {
    let (mut sides, mut count) = (split.whole.shape().to_vec(), split.validation_count());
    while sides.iter().product::<usize>() > ENTRIES && count >= 2 * VALIDATION_ENTRIES {
        let long_enough = (0..sides.len()).filter(|&mode| sides[mode] >= 2 * MIN_SIDE);
        let Some(mode) = long_enough.max_by_key(|mode| (ordered.contains(mode), sides[*mode])) else { break };
        (sides[mode], count) = (sides[mode].div_ceil(2), count / 2);
    }
    let ranges = place(split, start, &sides)?;
    let mut parts = Vec::new();
    for (fold, fit) in split.folds.iter().zip(start.fits()) {
        let [training, validation] =
            [&fold.training, &fold.validation].map(|data| inside(entries(&**data)?, &ranges));
        if let (Some(training), Some(validation)) = (training?, validation?) {
            let field = to_field(&fit.model)?;
            let whole = ArrayViewD::from_shape(field.shape(), field.values())?;
            let values: Vec<f32> = whole
                .slice_each_axis(|axis| Slice::from(ranges[axis.axis.0].clone()))
                .iter()
                .copied()
                .collect();
            let start = Fit::direct(Field::new(&sides, values, field.transform().clone())?.into());
            parts.push(Part { training, validation, start });
        }
    }
    Ok(parts)
}

/// Along each mode, the run of slices with the largest sum of absolute errors in the first fold.
fn place(split: &Split<'_>, start: &Trial, sides: &[usize]) -> Result<Vec<Range<usize>>> {
    let validation = entries(&*split.folds[0].validation)?;
    let sizes = start.errors.slice(ndarray::s![..validation.measurements().len()]).abs();
    let along = |(totals, &side): (Array2<f64>, &usize)| {
        let totals = validation.sum_array(totals)?;
        let sums = totals.column(0).windows(side).into_iter().map(|run| run.sum()).collect::<Vec<_>>();
        let first = (0..sums.len()).max_by(|&a, &b| sums[a].total_cmp(&sums[b])).unwrap_or(0);
        Ok(first..first + side)
    };
    validation.operator().slice_totals(&sizes)?.into_iter().zip(sides).map(along).collect()
}

/// The entries in the box, counted from its corner, if any process has one.
fn inside(problem: &Problem<Entries>, ranges: &[Range<usize>]) -> Result<Option<Problem<Entries>>> {
    let (mut coordinates, mut values) = (Vec::new(), Vec::new());
    problem.operator().for_each(|entry, index| {
        if index.iter().zip(ranges).all(|(at, range)| range.contains(at)) {
            coordinates.extend(index.iter().zip(ranges).map(|(at, range)| at - range.start));
            values.push(problem.measurements()[entry]);
        }
    });
    let shape: Vec<usize> = ranges.iter().map(Range::len).collect();
    let coordinates = Array2::from_shape_vec((values.len(), shape.len()), coordinates)?;
    let (entries, values) = Entries::from_coordinates(&shape, &coordinates, &Array1::from(values))?;
    if problem.sum_value(entries.measurement_count() as f64)? == 0.0 {
        return Ok(None);
    }
    beside(problem, entries, values).map(Some)
}
