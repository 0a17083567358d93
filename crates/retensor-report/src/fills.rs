//! Figures of the data and its fills. None of them needs the dense tensor.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView1, Axis, s};
use retensor::Factored;
use tensor_plot::{Line, LineChart, Picture};

use crate::{Given, Report, Result};

/// Pixels along the side of a slice, at most.
const MAX_SIDE: usize = 384;
/// Points of a series that can be told apart, and those that are searched for a stretch with gaps.
const WINDOW: usize = 170;
const SEARCHED: usize = 50_000;
/// The stretch that is shown has about this share of gaps.
const TELLING_SHARE: f64 = 0.25;
const SERIES: usize = 4;
const CHANNEL_SERIES: usize = 14;
const SLICES: usize = 3;

/// An even grid over a box of the tensor: for each mode, the indices of a range, so many apart.
struct Section(Vec<(Range<usize>, usize)>);

/// What was given in a section, with NaN elsewhere; that with its gaps filled; and the intervals' ends.
struct Shown {
    given: Array1<f64>,
    filled: Array1<f64>,
    ends: Option<[Array1<f64>; 2]>,
}

impl Section {
    fn through(index: &[usize]) -> Self {
        Self(index.iter().map(|&at| (at..at + 1, 1)).collect())
    }

    fn along(mut self, mode: usize, range: Range<usize>, stride: usize) -> Self {
        self.0[mode] = (range, stride);
        self
    }

    fn sizes(&self) -> impl Iterator<Item = usize> + '_ {
        self.0.iter().map(|(range, stride)| range.len().div_ceil(*stride))
    }

    fn coordinates(&self) -> Array2<usize> {
        let sizes: Vec<usize> = self.sizes().collect();
        Array2::from_shape_fn((sizes.iter().product(), sizes.len()), |(point, mode)| {
            self.0[mode].0.start
                + point / sizes[mode + 1..].iter().product::<usize>() % sizes[mode] * self.0[mode].1
        })
    }

    /// The point of the grid that an entry is, or that it is nearest to if the data is sparse.
    fn point(&self, index: &[usize], is_sparse: bool) -> Option<usize> {
        self.0.iter().zip(index).zip(self.sizes()).try_fold(0, |point, (((range, stride), at), size)| {
            (range.contains(at) && (is_sparse || (at - range.start) % stride == 0))
                .then(|| point * size + (at - range.start) / stride)
        })
    }
}

/// The range of all but a few extreme values, which would take up the whole scale.
pub(crate) fn bulk<'a>(values: impl IntoIterator<Item = &'a f64>) -> Range<f64> {
    let mut values: Vec<f64> = values.into_iter().copied().filter(|value| value.is_finite()).collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 200).map_or(0.0..1.0, |&low| low..values[values.len() - 1 - values.len() / 200])
}

impl Report<'_> {
    fn given_in(&self, section: &Section) -> Array1<f64> {
        let mut given = Array1::from_elem(section.sizes().product::<usize>(), f64::NAN);
        match self.given {
            Given::Nothing | Given::NonZeros(_) | Given::Measurements { .. } => {}
            Given::Tensor(tensor) | Given::Noisy(tensor) => {
                given = section
                    .coordinates()
                    .map_axis(Axis(1), |at| tensor.get(&at.to_vec()[..]).copied().unwrap_or(f64::NAN))
            }
            Given::Entries(problem) => {
                let is_sparse = problem.gain().is_ok_and(|share| share < 0.002);
                problem.operator().for_each(|entry, index| {
                    section
                        .point(index, is_sparse)
                        .into_iter()
                        .for_each(|point| given[point] = problem.measurements()[entry])
                });
            }
        }
        given
    }

    fn shown(&self, section: &Section) -> Result<Shown> {
        let (coordinates, given, model) =
            (section.coordinates(), self.given_in(section), &self.outcome.model);
        let left_out = self.left_out.and_then(|places| places.broadcast(&self.shape[..]));
        let with_given = |mut values: Array1<f64>| {
            for ((value, &given), at) in values.iter_mut().zip(&given).zip(coordinates.rows()) {
                if left_out.as_ref().is_some_and(|places| places[&at.to_vec()[..]])
                    || !given.is_nan() && matches!(self.given, Given::Entries(_))
                {
                    *value = given;
                }
            }
            values
        };
        let ends =
            self.outcome.intervals.as_ref().map(|intervals| intervals.at(model, &coordinates)).transpose()?;
        Ok(Shown {
            filled: with_given(model.values_at(&coordinates)?),
            ends: ends.map(|ends| ends.map(with_given)),
            given,
        })
    }

    /// The `number`th of `count` places spread along the diagonal.
    fn spread_out(&self, number: usize, count: usize) -> Vec<usize> {
        self.shape.iter().map(|size| size * (2 * number + 1) / (2 * count)).collect()
    }

    fn place(&self, index: &[usize], free: &[usize]) -> String {
        let fixed = (0..index.len()).filter(|mode| !free.contains(mode) && self.shape[*mode] > 1);
        fixed.map(|mode| self.axes[mode].describe(index[mode])).collect::<Vec<_>>().join(", ")
    }

    fn value_name(&self) -> String {
        self.units.as_deref().map_or_else(String::new, crate::labels::clipped)
    }

    /// A stretch of each channel, or of a few fibres, along the smoothest mode.
    pub(crate) fn series(&self) -> Result<Vec<LineChart>> {
        let ordered =
            self.outcome.accuracy.iter().flat_map(|accuracy| accuracy.ordered_modes.iter().copied());
        let ordered: Vec<usize> =
            ordered.filter(|&mode| mode < self.shape.len() && Some(mode) != self.channel_mode).collect();
        let longest = (0..self.shape.len())
            .filter(|&mode| Some(mode) != self.channel_mode)
            .max_by_key(|&mode| self.shape[mode]);
        let along = ordered.iter().copied().find(|&mode| self.shape[mode] >= 16).or(longest);
        let Some(mode) = along.filter(|_| self.shape.len() == 1 || matches!(self.given, Given::Entries(_)))
        else {
            return Ok(Vec::new());
        };
        let fibres = self.shape.iter().map(|&size| size as f64).product::<f64>() / self.shape[mode] as f64;
        let count = self
            .channel_mode
            .map_or(SERIES.min(fibres as usize), |channels| self.shape[channels].min(CHANNEL_SERIES));
        let charts = (0..count).map(|number| self.stretch(&self.spread_out(number, count), mode));
        charts.filter_map(Result::transpose).collect()
    }

    fn stretch(&self, index: &[usize], mode: usize) -> Result<Option<LineChart>> {
        let given = self.given_in(&Section::through(index).along(mode, 0..self.shape[mode].min(SEARCHED), 1));
        let length = WINDOW.min(given.len());
        let mismatch = |first: &usize| {
            let gaps = given.slice(s![*first..first + length]).iter().filter(|value| value.is_nan()).count();
            if gaps == 0 { length } else { gaps.abs_diff((TELLING_SHARE * length as f64) as usize) }
        };
        let first = (0..=given.len() - length).step_by(length.div_ceil(4)).min_by_key(mismatch).unwrap_or(0);
        let Shown { given, filled, ends } =
            self.shown(&Section::through(index).along(mode, first..first + length, 1))?;
        let line = |values: ArrayView1<'_, f64>| {
            Line::new((first..).map(|at| at as f64).zip(values.to_vec())).broken()
        };
        // The fill's line runs on to the given values on either side.
        let is_near_gap = |at: usize| {
            given.slice(s![at.saturating_sub(1)..length.min(at + 2)]).iter().any(|value| value.is_nan())
        };
        let fills = Array1::from_shape_fn(length, |at| {
            if is_near_gap(at) || !matches!(self.given, Given::Entries(_)) { filled[at] } else { f64::NAN }
        });
        let band = ends
            .iter()
            .flat_map(|[lower, upper]| (0..length).map(|at| ((first + at) as f64, lower[at], upper[at])));
        let chart = LineChart::new(self.place(index, &[mode]), &self.axes[mode].name, self.value_name())
            .x_ticks(self.axes[mode].ticks(first..first + length, 52, false))
            .band(band)
            .lines([
                line(fills.view()).colour(1).label("filled"),
                line(given.view()).colour(0).label("given"),
            ]);
        Ok(filled.iter().any(|value| value.is_finite()).then_some(chart))
    }

    /// The rows' mode and the columns': the first two, unless one is short or the modes have labels; then the two longest.
    fn picture_modes(&self) -> [usize; 2] {
        let mut modes: Vec<usize> = (0..self.shape.len()).collect();
        if self.axes[0].has_labels() || self.shape.iter().take(2).any(|&size| size < 8) {
            modes.sort_by_key(|&mode| std::cmp::Reverse(self.shape[mode]));
        }
        // A long axis, such as time, runs across.
        if self.shape[modes[0]] > 3 * self.shape[modes[1]] {
            [modes[1], modes[0]]
        } else {
            [modes[0].min(modes[1]), modes[0].max(modes[1])]
        }
    }

    /// For each of a few slices: what was given, what it was filled to, and how wide the intervals are.
    pub(crate) fn slices(&self) -> Result<Vec<Vec<Picture>>> {
        if self.shape.len() < 2 {
            return Ok(Vec::new());
        }
        let modes = self.picture_modes();
        let others = (0..self.shape.len()).filter(|mode| !modes.contains(mode)).map(|mode| self.shape[mode]);
        let count = others.max().unwrap_or(1).min(SLICES);
        (0..count).map(|number| self.slice(&self.spread_out(number, count), modes)).collect()
    }

    fn slice(&self, index: &[usize], modes: [usize; 2]) -> Result<Vec<Picture>> {
        let strides = modes.map(|mode| self.shape[mode].div_ceil(MAX_SIDE));
        let section = [0, 1].into_iter().fold(Section::through(index), |section, side| {
            section.along(modes[side], 0..self.shape[modes[side]], strides[side])
        });
        let (Shown { mut given, mut filled, ends }, sizes) =
            (self.shown(&section)?, [0, 1].map(|side| self.shape[modes[side]].div_ceil(strides[side])));
        let mut widths = ends.map(|[lower, upper]| upper - lower);
        widths.iter_mut().for_each(|widths| {
            widths
                .zip_mut_with(&given, |width, given| *width = if given.is_nan() { *width } else { f64::NAN })
        });
        let mut name = self.value_name();
        if let Some(channels) =
            self.channel_mode.filter(|mode| modes.contains(mode) && self.has_mixed_units())
        {
            let slices = section.coordinates().column(channels).to_vec();
            let moments = moments_by_slice(&slices, &filled.to_vec(), self.shape[channels]);
            for (point, [mean, deviation]) in slices.iter().map(|&slice| moments[slice]).enumerate() {
                (given[point], filled[point]) =
                    ((given[point] - mean) / deviation, (filled[point] - mean) / deviation);
                widths.iter_mut().for_each(|widths| widths[point] /= deviation);
            }
            name = "channel's deviations".to_owned();
        }
        let is_flipped = self.axes[modes[0]].is_northward();
        let axes = [0, 1].map(|side| {
            let (axis, last) = (&self.axes[modes[side]], sizes[side] as f64 - 1.0);
            let place = |at: f64| {
                if side == 0 && is_flipped {
                    last - at / strides[side] as f64
                } else {
                    at / strides[side] as f64
                }
            };
            let ticks = axis.ticks(0..self.shape[modes[side]], [14, 30][side], side == 0);
            (
                axis.name.clone(),
                ticks
                    .into_iter()
                    .map(|(at, text)| {
                        (place(at), text.chars().take(if side == 0 { 11 } else { 22 }).collect())
                    })
                    .collect(),
            )
        });
        let place = self.place(index, &modes);
        let picture = |title: &str, values: &Array1<f64>, range: Range<f64>| {
            let point = |row: usize, column: usize| {
                if modes[0] < modes[1] { row * sizes[1] + column } else { column * sizes[0] + row }
            };
            let values = Array2::from_shape_fn(sizes, |(row, column)| {
                values[point(if is_flipped { sizes[0] - 1 - row } else { row }, column)]
            });
            let title = if place.is_empty() { title.to_owned() } else { format!("{title}: {place}") };
            Picture::new(title, values).range(range).axes(axes.clone()).colour_bar(&name)
        };
        let before = (!matches!(self.given, Given::Nothing | Given::NonZeros(_)))
            .then(|| picture("Given", &given, bulk(&filled)));
        let after = picture(
            if matches!(self.given, Given::Entries(_)) { "Filled" } else { "Model" },
            &filled,
            bulk(&filled),
        );
        Ok(before
            .into_iter()
            .chain([after])
            .chain(widths.map(|widths| picture("Interval width", &widths, 0.0..bulk(&widths).end)))
            .collect())
    }

    /// The held-out values against their predictions.
    pub(crate) fn checks(&self) -> Vec<LineChart> {
        let Some(examples) = self
            .outcome
            .accuracy
            .as_ref()
            .map(|accuracy| &accuracy.examples)
            .filter(|examples| !examples.is_empty())
        else {
            return Vec::new();
        };
        let (mut points, mut name): (Vec<(f64, f64)>, _) =
            (examples.iter().map(|example| (example.1, example.2)).collect(), self.value_name());
        if let Some(mode) = self.channel_mode.filter(|_| self.has_mixed_units()) {
            let slices: Vec<usize> = examples.iter().map(|example| example.0[mode]).collect();
            let moments = moments_by_slice(
                &slices,
                &points.iter().map(|point| point.0).collect::<Vec<_>>(),
                self.shape[mode],
            );
            for (point, [mean, deviation]) in
                points.iter_mut().zip(slices.iter().map(|&slice| moments[slice]))
            {
                *point = ((point.0 - mean) / deviation, (point.1 - mean) / deviation);
            }
            name = "channel's deviations".to_owned();
        }
        let ends = [f64::min, f64::max].map(|end| points.iter().map(|point| point.0).fold(f64::NAN, end));
        let [truth, guess] = ["true", "predicted"]
            .map(|word| if name.is_empty() { word.to_owned() } else { format!("{word}, {name}") });
        let diagonal = Line::new(ends.map(|end| (end, end))).colour(6).dashed(true);
        vec![
            LineChart::new("Held-out values", truth, guess)
                .line(Line::new(points).dots().faint())
                .line(diagonal),
        ]
    }
}

/// The mean and the deviation of each slice's values. A deviation is never zero.
fn moments_by_slice(slices: &[usize], values: &[f64], size: usize) -> Vec<[f64; 2]> {
    let mut members = vec![Vec::new(); size];
    slices
        .iter()
        .zip(values)
        .filter(|(_, value)| value.is_finite())
        .for_each(|(&slice, &value)| members[slice].push(value));
    let moments = |values: Array1<f64>| {
        values.mean().map_or([0.0, 1.0], |mean| {
            [mean, Some(values.std(0.0)).filter(|&deviation| deviation > 0.0).unwrap_or(1.0)]
        })
    };
    members.into_iter().map(Array1::from).map(moments).collect()
}
