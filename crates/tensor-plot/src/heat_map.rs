//! Heat maps.

use ndarray::Array2;
use plotters::prelude::*;

use crate::figure::{Area, FONT, short};
use crate::{Error, Result, colour};

/// A grid of shares from 0 (dark) to 1 (light), such as a phase diagram, with an optional curve over it.
#[derive(Clone, Debug)]
#[must_use]
pub struct HeatMap {
    titles: [String; 3],
    xs: Vec<f64>,
    ys: Vec<f64>,
    shares: Array2<f64>,
    curve: Vec<(f64, f64)>,
}

/// The borders of cells that are centred on ascending values.
fn borders(centres: &[f64]) -> Vec<f64> {
    let middles = centres.windows(2).map(|pair| pair[0].midpoint(pair[1]));
    match *centres {
        [first, second, ..] => [1.5 * first - 0.5 * second]
            .into_iter()
            .chain(middles)
            .chain([1.5 * centres[centres.len() - 1] - 0.5 * centres[centres.len() - 2]])
            .collect(),
        [only] => vec![only - 0.5, only + 0.5],
        [] => vec![0.0, 1.0],
    }
}

impl HeatMap {
    /// `shares[(i, j)]` is the value at `xs[i]` and `ys[j]`. Each axis is a name and ascending values.
    pub fn new(
        title: impl Into<String>,
        (x_label, xs): (&str, &[f64]),
        (y_label, ys): (&str, &[f64]),
        shares: Array2<f64>,
    ) -> Self {
        Self {
            titles: [title.into(), x_label.into(), y_label.into()],
            xs: xs.to_vec(),
            ys: ys.to_vec(),
            shares,
            curve: Vec::new(),
        }
    }

    /// Draws a dashed curve over the cells.
    pub fn curve(self, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { curve: points.into_iter().filter(|(x, y)| x.is_finite() && y.is_finite()).collect(), ..self }
    }

    pub(crate) fn draw<B: DrawingBackend>(&self, area: &Area<B>) -> Result<()> {
        if self.shares.dim() != (self.xs.len(), self.ys.len()) {
            return Err(Error::new("a heat map needs one value for each pair of coordinates"));
        }
        let ([title, x_label, y_label], xs, ys) = (&self.titles, borders(&self.xs), borders(&self.ys));
        let mut builder = ChartBuilder::on(area);
        builder
            .caption(title, (FONT, 17))
            .margin(10)
            .margin_right(20)
            .x_label_area_size(38)
            .y_label_area_size(64);
        let [x_range, y_range] = [&xs, &ys].map(|borders| crate::chart::span(borders.iter().copied(), 0.0));
        let mut chart = builder.build_cartesian_2d(x_range, y_range).map_err(Error::new)?;
        let text = |value: &f64| short(*value);
        let mut mesh = chart.configure_mesh();
        mesh.disable_mesh()
            .x_desc(x_label)
            .y_desc(y_label)
            .x_labels(7)
            .y_labels(8)
            .x_label_formatter(&text)
            .y_label_formatter(&text);
        mesh.label_style((FONT, 14)).draw().map_err(Error::new)?;
        let cell = |((i, j), &share): ((usize, usize), &f64)| {
            let [red, green, blue] = colour::shade(share, false);
            Rectangle::new([(xs[i], ys[j]), (xs[i + 1], ys[j + 1])], RGBColor(red, green, blue).filled())
        };
        chart.draw_series(self.shares.indexed_iter().map(cell)).map_err(Error::new)?;
        chart
            .draw_series(DashedLineSeries::new(self.curve.clone(), 7, 5, colour::line(1).stroke_width(3)))
            .map(drop)
            .map_err(Error::new)
    }
}
