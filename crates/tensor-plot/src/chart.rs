//! Line charts.

use std::ops::Range;

use plotters::prelude::*;

use crate::axis::{Side, Ticks, draw_name, draw_tick, log_ticks, round_ticks, text_width};
use crate::figure::{Area, FONT};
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
    dotted: bool,
    broken: bool,
}

impl Line {
    /// Through these points. Those that cannot be drawn, such as NaN, are left out.
    pub fn new(points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self {
            points: points.into_iter().collect(),
            label: None,
            colour: None,
            faint: false,
            dashed: false,
            dotted: false,
            broken: false,
        }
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

    /// As dots that are not joined.
    pub fn dots(self) -> Self {
        Self { dotted: true, ..self }
    }

    /// Breaks it at the points that cannot be drawn, as for a series with gaps.
    pub fn broken(self) -> Self {
        Self { broken: true, ..self }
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
    band: Vec<(f64, f64, f64)>,
    x_ticks: Option<Ticks>,
}

const LEGEND_ROW: i32 = 18;

impl LineChart {
    /// An empty chart with a title and the names of its axes.
    pub fn new(title: impl Into<String>, x_label: impl Into<String>, y_label: impl Into<String>) -> Self {
        Self {
            titles: [title.into(), x_label.into(), y_label.into()],
            log_y: false,
            lines: Vec::new(),
            band: Vec::new(),
            x_ticks: None,
        }
    }

    /// Makes the vertical axis logarithmic.
    pub fn log_y(self) -> Self {
        Self { log_y: true, ..self }
    }

    /// Shades between a lower and an upper end at each x, in the palette's second colour.
    pub fn band(self, points: impl IntoIterator<Item = (f64, f64, f64)>) -> Self {
        Self { band: points.into_iter().collect(), ..self }
    }

    /// Takes these in place of round numbers along the horizontal axis.
    pub fn x_ticks(self, ticks: Ticks) -> Self {
        Self { x_ticks: Some(ticks), ..self }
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

    /// The line's unbroken pieces.
    fn drawable(&self, line: &Line) -> Vec<Vec<(f64, f64)>> {
        let points: Vec<_> =
            line.points.iter().map(|&(x, y)| (x, if self.log_y { y.log10() } else { y })).collect();
        let pieces = points.split(|(x, y)| !(x.is_finite() && y.is_finite())).map(<[_]>::to_vec);
        if line.broken { pieces.collect() } else { vec![pieces.flatten().collect()] }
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
            for (from, to) in if self.lines[index].dotted {
                vec![(9, 13)]
            } else if self.lines[index].dashed {
                vec![(0, 8), (14, 22)]
            } else {
                vec![(0, 22)]
            } {
                area.draw(&PathElement::new([(x + from, y), (x + to, y)], self.style(index)))
                    .map_err(Error::new)?;
            }
            area.draw(&Text::new(label.as_str(), (x + 27, y - 6), (FONT, 14))).map_err(Error::new)?;
        }
        Ok(total.min(height / 2))
    }

    pub(crate) fn draw<B: DrawingBackend>(&self, area: &Area<B>) -> Result<()> {
        let curves: Vec<_> = self.lines.iter().map(|line| self.drawable(line)).collect();
        let band = self
            .band
            .iter()
            .map(|&(x, _, upper)| (x, upper))
            .chain(self.band.iter().rev().map(|&(x, lower, _)| (x, lower)));
        let band = self.drawable(&Line::new(band)).concat();
        let points = || curves.iter().flatten().flatten().chain(&band);
        let (xs, ys) = (span(points().map(|point| point.0), 0.0), span(points().map(|point| point.1), 0.04));
        let (width, is_whole) =
            (area.dim_in_pixel().0 as usize, points().all(|point| point.0.fract() == 0.0));
        let mut x_ticks =
            self.x_ticks.clone().unwrap_or_else(|| round_ticks(xs.clone(), (width / 70).min(8)));
        x_ticks.retain(|(x, _)| {
            (xs.start..=xs.end).contains(x) && (self.x_ticks.is_some() || !is_whole || x.fract() == 0.0)
        });
        let y_ticks = if self.log_y { log_ticks(ys.clone()) } else { round_ticks(ys.clone(), 7) };
        let ([title, x_label, y_label], legend) = (&self.titles, self.draw_legend(area)?);
        let mut builder = ChartBuilder::on(area);
        builder.caption(title, (FONT, 17)).margin(10).margin_right(20).margin_bottom(44 + legend);
        builder.margin_left(text_width(&y_ticks) + if y_label.is_empty() { 16 } else { 36 });
        let mut chart = builder.build_cartesian_2d(xs.clone(), ys.clone()).map_err(Error::new)?;
        let corner = area.get_base_pixel();
        let pixel = |point: (f64, f64)| {
            (chart.backend_coord(&point).0 - corner.0, chart.backend_coord(&point).1 - corner.1)
        };
        let across = x_ticks.iter().map(|(x, text)| (Side::Bottom, [(*x, ys.start), (*x, ys.end)], text));
        for (side, ends, text) in
            across.chain(y_ticks.iter().map(|(y, text)| (Side::Left, [(xs.start, *y), (xs.end, *y)], text)))
        {
            area.draw(&PathElement::new(ends.map(pixel), BLACK.mix(0.08))).map_err(Error::new)?;
            draw_tick(area, side, pixel(ends[0]), text)?;
        }
        let frame = [(xs.start, ys.end), (xs.start, ys.start), (xs.end, ys.start)].map(pixel);
        area.draw(&PathElement::new(frame, BLACK)).map_err(Error::new)?;
        draw_name(area, Side::Bottom, (frame[1].0.midpoint(frame[2].0), frame[1].1 + 32), x_label)?;
        draw_name(area, Side::Left, (14, frame[0].1.midpoint(frame[1].1)), y_label)?;
        chart
            .draw_series((!band.is_empty()).then(|| Polygon::new(band, colour::line(1).mix(0.25))))
            .map_err(Error::new)?;
        for (index, curve) in curves
            .into_iter()
            .enumerate()
            .flat_map(|(index, pieces)| pieces.into_iter().map(move |piece| (index, piece)))
        {
            let (line, style) = (&self.lines[index], self.style(index));
            match curve[..] {
                [] => continue,
                _ if line.dotted => {
                    chart.draw_series(curve.into_iter().map(|point| Circle::new(point, 2, style.filled())))
                }
                [only] => chart.draw_series([Circle::new(only, 2, style.filled())]),
                _ if line.dashed => chart.draw_series(DashedLineSeries::new(curve, 7, 5, style)),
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
