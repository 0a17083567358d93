//! Line charts.

use std::ops::Range;

use plotters::prelude::*;

use crate::figure::{Area, FONT, short};
use crate::{Error, Result, colour};

/// One curve.
#[derive(Clone, Debug)]
#[must_use]
pub struct Line {
    points: Vec<(f64, f64)>,
    label: Option<String>,
    colour: Option<usize>,
    faint: bool,
    dashed: bool,
}

impl Line {
    /// Through these points. Those that cannot be drawn, such as NaN, are left out.
    pub fn new(points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { points: points.into_iter().collect(), label: None, colour: None, faint: false, dashed: false }
    }

    /// Through the values at 0, 1, 2 and so on.
    pub fn of_values(values: impl IntoIterator<Item = f64>) -> Self {
        Self::new(values.into_iter().enumerate().map(|(index, value)| (index as f64, value)))
    }

    /// Its name in the legend.
    pub fn label(self, label: impl Into<String>) -> Self {
        Self { label: Some(label.into()), ..self }
    }

    /// Its colour, as a place in the palette. The default is its own place in the chart.
    pub fn colour(self, index: usize) -> Self {
        Self { colour: Some(index), ..self }
    }

    /// Thin and pale, as for one trial of many.
    pub fn faint(self) -> Self {
        Self { faint: true, ..self }
    }

    /// Whether it is dashed.
    pub fn dashed(self, dashed: bool) -> Self {
        Self { dashed, ..self }
    }
}

/// Curves on shared axes, with a legend below.
#[derive(Clone, Debug)]
#[must_use]
pub struct LineChart {
    titles: [String; 3],
    log_y: bool,
    lines: Vec<Line>,
}

const LEGEND_ROW: i32 = 18;

impl LineChart {
    /// An empty chart with a title and the names of its axes.
    pub fn new(title: impl Into<String>, x_label: impl Into<String>, y_label: impl Into<String>) -> Self {
        Self { titles: [title.into(), x_label.into(), y_label.into()], log_y: false, lines: Vec::new() }
    }

    /// Makes the vertical axis logarithmic.
    pub fn log_y(self) -> Self {
        Self { log_y: true, ..self }
    }

    /// Adds a curve.
    pub fn line(self, line: Line) -> Self {
        self.lines([line])
    }

    /// Adds several curves.
    pub fn lines(mut self, lines: impl IntoIterator<Item = Line>) -> Self {
        self.lines.extend(lines);
        self
    }

    fn drawable(&self, line: &Line) -> Vec<(f64, f64)> {
        line.points
            .iter()
            .map(|&(x, y)| (x, if self.log_y { y.log10() } else { y }))
            .filter(|(x, y)| x.is_finite() && y.is_finite())
            .collect()
    }

    fn style(&self, index: usize) -> ShapeStyle {
        let (line, colour) = (&self.lines[index], colour::line(self.lines[index].colour.unwrap_or(index)));
        if line.faint { colour.mix(0.25).stroke_width(1) } else { colour.stroke_width(2) }
    }

    /// Draws the legend at the bottom, where it covers no curve, and returns its height.
    fn draw_legend<B: DrawingBackend>(&self, area: &Area<B>) -> Result<i32> {
        let (width, height) = (area.dim_in_pixel().0 as i32, area.dim_in_pixel().1 as i32);
        let (mut entries, mut x, mut row) = (Vec::new(), 20, 0);
        for (index, label) in
            self.lines.iter().enumerate().filter_map(|(index, line)| Some((index, line.label.as_ref()?)))
        {
            let needed = 44 + 7 * label.chars().count() as i32;
            if x + needed > width && x > 20 {
                (x, row) = (20, row + 1);
            }
            entries.push((index, label, x, row));
            x += needed;
        }
        let total = if entries.is_empty() { 0 } else { (row + 1) * LEGEND_ROW + 4 };
        for (index, label, x, row) in entries {
            let y = height - total + row * LEGEND_ROW + 8;
            for (from, to) in if self.lines[index].dashed { vec![(0, 8), (14, 22)] } else { vec![(0, 22)] } {
                area.draw(&PathElement::new([(x + from, y), (x + to, y)], self.style(index)))
                    .map_err(Error::new)?;
            }
            area.draw(&Text::new(label.as_str(), (x + 27, y - 6), (FONT, 14))).map_err(Error::new)?;
        }
        Ok(total.min(height / 2))
    }

    pub(crate) fn draw<B: DrawingBackend>(&self, area: &Area<B>) -> Result<()> {
        let curves: Vec<_> = self.lines.iter().map(|line| self.drawable(line)).collect();
        let (xs, ys) = (
            span(curves.iter().flatten().map(|point| point.0), 0.0),
            span(curves.iter().flatten().map(|point| point.1), 0.04),
        );
        let [title, x_label, y_label] = &self.titles;
        let mut builder = ChartBuilder::on(area);
        builder
            .caption(title, (FONT, 17))
            .margin(10)
            .margin_right(20)
            .margin_bottom(4 + self.draw_legend(area)?)
            .x_label_area_size(38)
            .y_label_area_size(64);
        let (decades, is_whole) =
            (ys.end - ys.start, curves.iter().flatten().all(|point| point.0.fract() == 0.0));
        let mut chart = builder.build_cartesian_2d(xs, ys).map_err(Error::new)?;
        let y_text = |&y: &f64| match self.log_y {
            true if decades < 2.5 => short(format!("{:.2e}", 10_f64.powf(y)).parse().unwrap_or(y)),
            true if (y - y.round()).abs() < 1e-6 => format!("1e{}", y.round() + 0.0),
            true => String::new(),
            false => short(if y.abs() < 1e-9 * decades { 0.0 } else { y }),
        };
        let x_text =
            |&x: &f64| if is_whole && (x - x.round()).abs() > 1e-6 { String::new() } else { short(x) };
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(x_label)
            .y_desc(y_label)
            .x_labels(7)
            .y_labels(8)
            .x_label_formatter(&x_text)
            .y_label_formatter(&y_text);
        mesh.max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .label_style((FONT, 14))
            .draw()
            .map_err(Error::new)?;
        for (index, curve) in curves.into_iter().enumerate() {
            let style = self.style(index);
            match curve[..] {
                [only] => chart.draw_series([Circle::new(only, 3, style.filled())]),
                _ if self.lines[index].dashed => chart.draw_series(DashedLineSeries::new(curve, 7, 5, style)),
                _ => chart.draw_series(LineSeries::new(curve, style)),
            }
            .map_err(Error::new)?;
        }
        Ok(())
    }
}

/// The range of the values with a share of it to spare. It is never empty.
pub(crate) fn span(values: impl Iterator<Item = f64>, spare: f64) -> Range<f64> {
    let (low, high) = values
        .filter(|value| value.is_finite())
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)));
    match high - low {
        width if width > 1e-9 * high.abs() && width.is_normal() => low - spare * width..high + spare * width,
        width if width >= 0.0 => low - 0.5 * low.abs().max(1.0)..high + 0.5 * high.abs().max(1.0),
        _ => 0.0..1.0,
    }
}
