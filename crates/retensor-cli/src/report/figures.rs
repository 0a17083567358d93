//! The report's figures. None of them needs the dense tensor when that is large.

use anyhow::Result;
use ndarray::{Array1, Array2, Axis, s};
use retensor::{Factored, Model, Outcome};
use tensor_core::linalg::{eigh, gram, matmul, qr};
use tensor_core::{Cp, Ll1, mode_singular_values};
use tensor_io::Metadata;
use tensor_plot::{Figure, Line, LineChart, Picture};

use super::Given;

/// Pixels along the side of a slice, at most.
const MAX_SIDE: usize = 384;
/// The dense tensor is formed only up to this many entries.
const MAX_DENSE: f64 = 2e7;
const MAX_POINTS: usize = 4000;
const COLUMNS_SHOWN: usize = 4;
const SLICES_SHOWN: usize = 4;

pub struct Subject<'a> {
    outcome: &'a Outcome,
    given: Given<'a>,
    metadata: &'a Metadata,
    shape: Vec<usize>,
}

fn clipped(text: &str) -> String {
    text.chars().filter(|letter| !letter.is_control()).take(20).collect()
}

impl<'a> Subject<'a> {
    pub fn new(outcome: &'a Outcome, given: Given<'a>, metadata: &'a Metadata) -> Self {
        Self { outcome, given, metadata, shape: outcome.model.shape() }
    }

    /// The model, or its largest member, on the scale on which it was fitted.
    fn leading_member(&self) -> &'a Model {
        match &self.outcome.model {
            Model::Transformed(model) => model.model().members()[0].1,
            model => model.members()[0].1,
        }
    }

    fn mode_name(&self, mode: usize) -> String {
        self.metadata.labels(mode).map_or_else(|| format!("mode {mode}"), |(name, _)| clipped(name))
    }

    /// The first two modes, unless one is too short to make a picture; then the two longest.
    fn picture_modes(&self) -> [usize; 2] {
        let mut modes: Vec<usize> = (0..self.shape.len()).collect();
        if self.shape.iter().take(2).any(|&size| size < 8) {
            modes.sort_by_key(|&mode| std::cmp::Reverse(self.shape[mode]));
        }
        let (first, second) = (modes[0], modes[1.min(modes.len() - 1)]);
        if self.metadata.labels(0).is_some() && self.shape[first] > self.shape[second] {
            [second, first]
        } else {
            [first.min(second), first.max(second)]
        }
    }

    /// A single series, with each gap's fill drawn over it.
    fn series(&self, length: usize) -> Result<Figure> {
        let (values, mut is_given) = (self.outcome.model.to_dense()?, vec![false; length]);
        if let Given::Entries(problem) = self.given {
            problem.operator().for_each(|_, index| is_given[index[0]] = true);
        }
        let shown: Vec<usize> = (0..length).step_by(length.div_ceil(MAX_POINTS)).collect();
        let line = |places: &[usize]| Line::new(places.iter().map(|&at| (at as f64, values[[at]])));
        let gaps = shown.chunk_by(|&a, &b| is_given[a] == is_given[b]).filter(|run| !is_given[run[0]]);
        let fills = gaps
            .enumerate()
            .map(|(number, gap)| if number == 0 { line(gap).label("filled") } else { line(gap) }.colour(1));
        let chart =
            LineChart::new("Series", self.mode_name(0), "").line(line(&shown).label("model")).lines(fills);
        Ok(Figure::new(1, (1140, 340)).panel(chart))
    }

    pub fn slices(&self) -> Result<Figure> {
        if let [length] = self.shape[..] {
            return self.series(length);
        }
        let modes = self.picture_modes();
        let others: Vec<usize> = (0..self.shape.len()).filter(|mode| !modes.contains(mode)).collect();
        let count = others.iter().map(|&mode| self.shape[mode]).max().unwrap_or(1).min(SLICES_SHOWN);
        let (mut before, mut after) = (Vec::new(), Vec::new());
        for slice in 0..count {
            let fixed: Vec<usize> =
                self.shape.iter().map(|size| size * (2 * slice + 1) / (2 * count)).collect();
            let label = |&mode: &usize| {
                self.metadata
                    .labels(mode)
                    .map_or_else(|| fixed[mode].to_string(), |(_, labels)| clipped(&labels[fixed[mode]]))
            };
            let place = others.first().map_or(String::new(), |&mode| {
                format!(
                    ": {} = {}",
                    self.mode_name(mode),
                    others.iter().map(label).collect::<Vec<_>>().join(", ")
                )
            });
            let (given, model) = self.slice(modes, &others, &fixed)?;
            let model = Picture::new(format!("Model{place}"), model);
            before
                .extend(given.map(|given| Picture::new(format!("Given{place}"), given).scaled_like(&model)));
            after.push(model);
        }
        Ok(Figure::new(count, (1140 / count.max(2) as u32, 290)).panels(before).panels(after))
    }

    /// What was given and what the model says, on an even grid over one slice.
    fn slice(
        &self,
        modes: [usize; 2],
        others: &[usize],
        fixed: &[usize],
    ) -> Result<(Option<Array2<f64>>, Array2<f64>)> {
        let strides = modes.map(|mode| self.shape[mode].div_ceil(MAX_SIDE));
        let size = [0, 1].map(|side| self.shape[modes[side]].div_ceil(strides[side]));
        let coordinates = Array2::from_shape_fn((size[0] * size[1], self.shape.len()), |(pixel, mode)| {
            match modes.iter().position(|&own| own == mode) {
                Some(side) => [pixel / size[1], pixel % size[1]][side] * strides[side],
                None => fixed[mode],
            }
        });
        let given = match self.given {
            Given::Nothing => None,
            Given::Tensor(tensor) => Some(
                coordinates
                    .map_axis(Axis(1), |at| tensor[at.to_vec().as_slice()])
                    .into_shape_with_order(size)?,
            ),
            Given::Entries(problem) => {
                let mut picture = Array2::from_elem(size, f64::NAN);
                problem.operator().for_each(|entry, index| {
                    if others.iter().all(|&mode| index[mode] == fixed[mode]) {
                        picture[[0, 1].map(|side| index[modes[side]] / strides[side])] =
                            problem.measurements()[entry];
                    }
                });
                Some(picture)
            }
        };
        Ok((given, self.outcome.model.values_at(&coordinates)?.into_shape_with_order(size)?))
    }

    /// A dense fill keeps the given entries from the start, so it has no residual to follow.
    pub fn has_no_convergence(&self) -> bool {
        matches!(self.leading_member(), Model::Field(_))
    }

    pub fn diagnostics(&self) -> Result<Figure> {
        let residuals = Line::new(
            self.outcome.history.iter().map(|record| (record.iteration as f64, record.residual.max(1e-17))),
        );
        let convergence =
            LineChart::new("Convergence", "iteration", "relative residual").log_y().line(residuals);
        let curve = |(mode, values): (usize, Array1<f64>)| {
            // Below this they are rounding error.
            let shown = values.iter().take(200).map(|value| value / values[0]).filter(|&share| share > 1e-7);
            Line::new(shown.zip(1..).map(|(share, index)| (f64::from(index), share)))
                .label(self.mode_name(mode))
        };
        let title = if matches!(self.given, Given::Tensor(_)) {
            "Singular values of the data"
        } else {
            "Singular values of the model"
        };
        let spectra = LineChart::new(title, "index", "share of the largest")
            .log_y()
            .lines(self.singular_values()?.into_iter().enumerate().map(curve));
        if self.has_no_convergence() {
            return Ok(Figure::new(1, (570, 340)).panel(spectra));
        }
        Ok(Figure::new(2, (570, 340)).panel(convergence).panel(spectra))
    }

    fn singular_values(&self) -> Result<Vec<Array1<f64>>> {
        let of_dense = |tensor: &ndarray::ArrayD<f64>| {
            Ok((0..tensor.ndim()).map(|mode| mode_singular_values(tensor, mode)).collect::<Result<_, _>>()?)
        };
        let is_small = self.shape.iter().map(|&size| size as f64).product::<f64>() <= MAX_DENSE;
        match (self.given, self.leading_member()) {
            (Given::Tensor(tensor), _) => of_dense(tensor),
            _ if is_small => of_dense(&self.outcome.model.to_dense()?),
            (_, Model::Tucker(model)) => of_dense(model.orthonormalized()?.core()),
            (_, Model::Cp(model)) => cp_singular_values(model),
            (_, Model::Ll1(model)) => cp_singular_values(&model.to_cp()?),
            _ => Ok(Vec::new()),
        }
    }

    pub fn factors(&self) -> Result<Option<Figure>> {
        let factors: Vec<Array2<f64>> = match self.leading_member() {
            Model::Tucker(model) => model.factors().to_vec(),
            Model::Cp(model) => model.factors().to_vec(),
            Model::Ll1(model) => model.factors().to_vec(),
            // The mean along each tube is the factor's part at frequency zero.
            Model::Tubal(model) => {
                [model.left().mean_axis(Axis(2)), model.right().mean_axis(Axis(2)).map(Array2::reversed_axes)]
                    .into_iter()
                    .flatten()
                    .collect()
            }
            _ => return Ok(None),
        };
        let chart = |(mode, factor): (usize, &Array2<f64>)| {
            let stride = factor.nrows().div_ceil(1000);
            let line = |column: usize| {
                Line::new(
                    factor
                        .slice(s![..;stride, column])
                        .iter()
                        .enumerate()
                        .map(|(row, &value)| ((row * stride) as f64, value)),
                )
                .label(format!("{}", column + 1))
            };
            LineChart::new(self.mode_name(mode), "index", "")
                .lines((0..factor.ncols().min(COLUMNS_SHOWN)).map(line))
        };
        Ok(Some(Figure::new(3, (380, 290)).panels(factors.iter().enumerate().map(chart))))
    }
}

/// Those of `A H Aᵀ`, where H is the entrywise product of the other factors' Gram matrices.
fn cp_singular_values(model: &Cp) -> Result<Vec<Array1<f64>>> {
    let of_mode = |mode: usize| {
        let others = model.factors().iter().enumerate().filter(|&(other, _)| other != mode);
        let product = others
            .fold(Array2::ones((model.rank(), model.rank())), |product, (_, factor)| product * gram(factor));
        let (_, triangle) = qr(&(&model.factors()[mode] * model.weights()))?;
        Ok(eigh(&matmul(&matmul(&triangle, &product)?, &triangle.t())?)?
            .0
            .mapv(|value| value.max(0.0).sqrt()))
    };
    (0..model.factors().len()).map(of_mode).collect()
}

pub fn terms(model: &Ll1) -> Result<Figure> {
    const SHOWN: usize = 8;
    let name = |term: usize| format!("term {}", term + 1);
    let spectra = model
        .spectra()
        .columns()
        .into_iter()
        .take(SHOWN)
        .enumerate()
        .map(|(term, spectrum)| Line::of_values(spectrum.to_vec()).label(name(term)));
    let maps = model.abundances()?;
    let pictures =
        maps.outer_iter().take(SHOWN).enumerate().map(|(term, map)| Picture::new(name(term), map.to_owned()));
    Ok(Figure::new(3, (380, 310))
        .panel(LineChart::new("Spectra", "band", "").lines(spectra))
        .panels(pictures))
}
