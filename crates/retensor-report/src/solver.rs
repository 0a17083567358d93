//! Figures of the model and of how it was found. None of them needs the dense tensor when that is large.

use ndarray::{Array1, Array2, Axis, s};
use retensor::{Factored, Model};
use tensor_core::linalg::{eigh, gram, matmul, qr};
use tensor_core::{Cp, Ll1, Result, mode_singular_values};
use tensor_plot::{Line, LineChart, Panel, Picture};

use crate::{Given, Report};

/// The dense tensor is formed only up to this many entries.
const MAX_DENSE: f64 = 2e7;
const COLUMNS_SHOWN: usize = 4;

impl<'a> Report<'a> {
    /// The model, or its largest member, on the scale on which it was fitted.
    fn leading_member(&self) -> &'a Model {
        match &self.outcome.model {
            Model::Transformed(model) => model.model().members()[0].1,
            model => model.members()[0].1,
        }
    }

    /// A dense fill keeps the given entries from the start, so it has no residual to follow.
    fn has_no_convergence(&self) -> bool {
        matches!(self.leading_member(), Model::Field(_))
    }

    pub(crate) fn diagnostics(&self) -> Result<Vec<LineChart>> {
        if self.shape.len() < 2 {
            return Ok(Vec::new());
        }
        let residuals = Line::new(
            self.outcome.history.iter().map(|record| (record.iteration as f64, record.residual.max(1e-17))),
        );
        let convergence =
            LineChart::new("Convergence", "iteration", "relative residual").log_y().line(residuals);
        let curve = |(mode, values): (usize, Array1<f64>)| {
            // Below this they are rounding error.
            let shown = values.iter().take(200).map(|value| value / values[0]).filter(|&share| share > 1e-7);
            Line::new(shown.zip(1..).map(|(share, index)| (f64::from(index), share)))
                .label(&self.axes[mode].name)
        };
        let title = if matches!(self.given, Given::Tensor(_)) {
            "Singular values of the data"
        } else {
            "Singular values of the model"
        };
        let spectra = LineChart::new(title, "singular value, from the largest", "share of the largest")
            .log_y()
            .lines(self.singular_values()?.into_iter().enumerate().map(curve));
        Ok(if self.has_no_convergence() { vec![spectra] } else { vec![convergence, spectra] })
    }

    fn singular_values(&self) -> Result<Vec<Array1<f64>>> {
        let of_dense = |tensor: &ndarray::ArrayD<f64>| {
            (0..tensor.ndim()).map(|mode| mode_singular_values(tensor, mode)).collect()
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

    pub(crate) fn factors(&self) -> Vec<LineChart> {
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
            _ => return Vec::new(),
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
            LineChart::new("", &self.axes[mode].name, "")
                .x_ticks(self.axes[mode].ticks(0..factor.nrows(), 40, false))
                .lines((0..factor.ncols().min(COLUMNS_SHOWN)).map(line))
        };
        factors.iter().enumerate().map(chart).collect()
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

pub(crate) fn terms(model: &Ll1) -> Result<Vec<Panel>> {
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
    let pictures = maps
        .outer_iter()
        .take(SHOWN)
        .enumerate()
        .map(|(term, map)| Picture::new(name(term), map.to_owned()).colour_bar("").into());
    Ok([LineChart::new("Spectra", "band", "").lines(spectra).into()].into_iter().chain(pictures).collect())
}
