//! Matrices shown as images.

use std::ops::Range;

use ndarray::Array2;
use plotters::prelude::*;

use crate::axis::{Side, Ticks, draw_name, draw_tick, round_ticks, text_width};
use crate::chart::span;
use crate::figure::{Area, FONT};
use crate::{Error, Result, colour};

const MARGIN: usize = 6;
const BAR: i32 = 12;
/// Beyond this ratio of its sides a matrix is not an image, and is stretched to fill its panel.
const MAX_ASPECT: f64 = 3.0;

/// A matrix as an image, row 0 at the top. NaN shows in pale pink.
#[derive(Clone, Debug)]
#[must_use]
pub struct Picture {
    title: String,
    values: Array2<f64>,
    range: Range<f64>,
    grey: bool,
    /// For the rows and the columns.
    axes: Option<[(String, Ticks); 2]>,
    colour_bar: Option<String>,
}

/// Pixels, and where in the figure they go. All pairs are horizontal first.
pub(crate) struct Placed {
    pub(crate) corner: (usize, usize),
    pub(crate) size: (usize, usize),
    pub(crate) resolution: (usize, usize),
    pub(crate) pixels: Vec<[u8; 3]>,
}

impl Picture {
    /// Coloured from its least value to its greatest.
    pub fn new(title: impl Into<String>, values: Array2<f64>) -> Self {
        Self {
            title: title.into(),
            range: span(values.iter().copied(), 0.0),
            values,
            grey: false,
            axes: None,
            colour_bar: None,
        }
    }

    /// Uses the other picture's range of values, so that the two can be compared.
    pub fn scaled_like(self, other: &Self) -> Self {
        Self { range: other.range.clone(), ..self }
    }

    /// Colours the values from one end of this range to the other.
    pub fn range(self, range: Range<f64>) -> Self {
        Self { range: span([range.start, range.end].into_iter(), 0.0), ..self }
    }

    /// Names the rows' axis and the columns', with ticks at their indices.
    pub fn axes(self, axes: [(String, Ticks); 2]) -> Self {
        Self { axes: Some(axes), ..self }
    }

    /// Shows the scale of colours, with the name or the units of the values.
    pub fn colour_bar(self, name: impl Into<String>) -> Self {
        Self { colour_bar: Some(name.into()), ..self }
    }

    /// In shades of grey.
    pub fn grey(self) -> Self {
        Self { grey: true, ..self }
    }

    pub(crate) fn draw<B: DrawingBackend>(&self, area: &Area<B>) -> Result<Option<Placed>> {
        let area = area.margin(MARGIN as u32, 0, 0, 0).titled(&self.title, (FONT, 16)).map_err(Error::new)?;
        let ((left, top), (rows, columns)) = (area.get_base_pixel(), self.values.dim());
        let (before, below) =
            self.axes.as_ref().map_or((0, 0), |[rows, _]| (text_width(&rows.1) as usize + 26, 38));
        let after = self
            .colour_bar
            .as_ref()
            .map_or(0, |_| (text_width(&round_ticks(self.range.clone(), 6)) + BAR + 36) as usize);
        let [width, height] = [(area.dim_in_pixel().0, before + after), (area.dim_in_pixel().1, below)]
            .map(|(side, taken)| (side as usize).saturating_sub(2 * MARGIN + taken).max(1));
        let (zoom, aspect) = (
            (width as f64 / columns as f64).min(height as f64 / rows as f64),
            rows.max(columns) as f64 / rows.min(columns) as f64,
        );
        let size = if aspect > MAX_ASPECT {
            (width, height)
        } else {
            (
                ((columns as f64 * zoom) as usize).clamp(1, width),
                ((rows as f64 * zoom) as usize).clamp(1, height),
            )
        };
        let resolution = (columns.min(size.0), rows.min(size.1));
        let share = |y: usize, x: usize| {
            (self.values[(y * rows / resolution.1, x * columns / resolution.0)] - self.range.start)
                / (self.range.end - self.range.start)
        };
        let pixels = (0..resolution.1)
            .flat_map(|y| (0..resolution.0).map(move |x| colour::shade(share(y, x), self.grey)))
            .collect();
        let indent = MARGIN + before + (width - size.0) / 2;
        self.draw_scales(&area, [indent, MARGIN, indent + size.0, MARGIN + size.1].map(|edge| edge as i32))?;
        let corner = (left as usize + indent, top as usize + MARGIN);
        Ok((!self.values.is_empty()).then_some(Placed { corner, size, resolution, pixels }))
    }

    fn draw_scales<B: DrawingBackend>(
        &self,
        area: &Area<B>,
        [left, top, right, bottom]: [i32; 4],
    ) -> Result<()> {
        let between = |from: i32, to: i32, share: f64| from + (f64::from(to - from) * share).round() as i32;
        if let Some([(row_name, rows), (column_name, columns)]) = &self.axes {
            for (row, text) in rows {
                draw_tick(
                    area,
                    Side::Left,
                    (left, between(top, bottom, (row + 0.5) / self.values.nrows() as f64)),
                    text,
                )?;
            }
            for (column, text) in columns {
                draw_tick(
                    area,
                    Side::Bottom,
                    (between(left, right, (column + 0.5) / self.values.ncols() as f64), bottom),
                    text,
                )?;
            }
            draw_name(area, Side::Left, (left - text_width(rows) - 20, top.midpoint(bottom)), row_name)?;
            draw_name(area, Side::Bottom, (left.midpoint(right), bottom + 32), column_name)?;
        }
        let Some(name) = &self.colour_bar else { return Ok(()) };
        for band in 0..32 {
            let ([red, green, blue], ends) = (
                colour::shade((f64::from(band) + 0.5) / 32.0, self.grey),
                [band, band + 1].map(|end| between(bottom, top, f64::from(end) / 32.0)),
            );
            area.draw(&Rectangle::new(
                [(right + 8, ends[1]), (right + 8 + BAR, ends[0])],
                RGBColor(red, green, blue).filled(),
            ))
            .map_err(Error::new)?;
        }
        let ticks = round_ticks(self.range.clone(), 6);
        for (value, text) in &ticks {
            let share = (value - self.range.start) / (self.range.end - self.range.start);
            draw_tick(area, Side::Right, (right + 8 + BAR, between(bottom, top, share)), text)?;
        }
        draw_name(area, Side::Right, (right + BAR + text_width(&ticks) + 28, top.midpoint(bottom)), name)
    }
}
