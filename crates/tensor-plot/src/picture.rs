//! Matrices shown as images.

use std::ops::Range;

use ndarray::Array2;
use plotters::prelude::*;

use crate::chart::span;
use crate::figure::{Area, FONT};
use crate::{Error, Result, colour};

const MARGIN: usize = 6;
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
        Self { title: title.into(), range: span(values.iter().copied(), 0.0), values, grey: false }
    }

    /// Uses the other picture's range of values, so that the two can be compared.
    pub fn scaled_like(self, other: &Self) -> Self {
        Self { range: other.range.clone(), ..self }
    }

    /// In shades of grey.
    pub fn grey(self) -> Self {
        Self { grey: true, ..self }
    }

    pub(crate) fn draw<B: DrawingBackend>(&self, area: &Area<B>) -> Result<Option<Placed>> {
        let area = area.margin(MARGIN as u32, 0, 0, 0).titled(&self.title, (FONT, 16)).map_err(Error::new)?;
        let ((left, top), (rows, columns)) = (area.get_base_pixel(), self.values.dim());
        let [width, height] = [area.dim_in_pixel().0, area.dim_in_pixel().1]
            .map(|side| (side as usize).saturating_sub(2 * MARGIN).max(1));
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
        let corner = (left as usize + MARGIN + (width - size.0) / 2, top as usize + MARGIN);
        Ok((!self.values.is_empty()).then_some(Placed { corner, size, resolution, pixels }))
    }
}
