//! Line charts, heat maps and slice pictures, for reports and figures alike.
//!
//! A [`Figure`] is a grid of panels. It renders to SVG and to PNG with a built-in font, so it
//! needs nothing from the system.
//!
//! ```
//! use tensor_plot::{Figure, Line, LineChart, Picture, ndarray::Array2};
//!
//! let decay = Line::new((0..20).map(|step| (f64::from(step), 0.5_f64.powi(step)))).label("error");
//! let chart = LineChart::new("Convergence", "iteration", "error").log_y().line(decay);
//! let picture = Picture::new("A slice", Array2::from_shape_fn((8, 8), |(i, j)| (i * j) as f64));
//! let svg = Figure::new(2, (400, 300)).panel(chart).panel(picture).to_svg()?;
//! assert!(svg.contains("Convergence"));
//! # Ok::<(), tensor_plot::Error>(())
//! ```

mod axis;
mod chart;
mod colour;
mod figure;
mod heat_map;
mod picture;

pub use axis::{Ticks, round_ticks};
pub use chart::{Line, LineChart};
pub use figure::{Figure, Panel};
pub use heat_map::HeatMap;
pub use ndarray;
pub use picture::Picture;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A figure could not be drawn.
#[derive(Debug, thiserror::Error)]
#[error("the figure could not be drawn: {0}")]
pub struct Error(String);

impl Error {
    fn new(cause: impl std::fmt::Display) -> Self {
        Self(cause.to_string())
    }
}
