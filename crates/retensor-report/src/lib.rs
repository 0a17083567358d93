//! A job's result in plain words, and as one self-contained HTML page.
//!
//! ```
//! use retensor::sensing::Problem;
//! use retensor::{Options, ndarray::Array2};
//! use retensor_report::{Given, Report};
//!
//! let mut table = Array2::from_shape_fn((100, 3), |(hour, site)| (hour as f64 / 9.0 + site as f64).sin());
//! table.iter_mut().step_by(7).for_each(|value| *value = f64::NAN);
//! let problem = Problem::from_dense(&table)?;
//! let outcome = retensor::complete(&problem, &Options::new().intervals(0.9))?;
//!
//! let report = Report::new("Levels", &outcome, Given::Entries(&problem)).mode(1, "site", &["A", "B", "C"]);
//! assert!(report.units("m").to_html()?.contains("43 of 300"));
//! # Ok::<(), retensor_report::Error>(())
//! ```

mod details;
mod fills;
mod labels;
mod page;
mod scenes;
mod solver;
mod unmixing;
mod words;

pub use details::Details;
use ndarray::ArrayD;
use retensor::sensing::{Entries, Problem};
use retensor::{Factored, Outcome};
pub use unmixing::UnmixingReport;

use self::labels::Axis;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A report could not be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The model could not be evaluated.
    #[error(transparent)]
    Model(#[from] retensor::Error),
    /// A figure could not be drawn.
    #[error(transparent)]
    Figure(#[from] tensor_plot::Error),
}

/// What the job was given, for showing beside its result.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Given<'a> {
    /// The observed entries of a completion.
    Entries(&'a Problem<Entries>),
    /// The tensor of a decomposition.
    Tensor(&'a ArrayD<f64>),
    /// The entries of a decomposition's sparse tensor that are not zero.
    NonZeros(&'a Problem<Entries>),
    /// Nothing that can be shown.
    Nothing,
    /// What an instrument recorded.
    Measurements {
        /// As they were given. For complex values, the [picture of k-space](retensor::mri::Acquisition::kspace_picture).
        measurements: &'a ArrayD<f64>,
        /// Their [plain inverse](retensor::Instrument::plain_inverse).
        plain_inverse: &'a ArrayD<f64>,
        /// The tensor's modes that hold rows and columns.
        picture_modes: [usize; 2],
    },
    /// The tensor that was denoised.
    Noisy(&'a ArrayD<f64>),
}

/// An outcome with the names that its reader knows.
#[must_use]
pub struct Report<'a> {
    title: String,
    outcome: &'a Outcome,
    given: Given<'a>,
    shape: Vec<usize>,
    axes: Vec<Axis>,
    units: Option<String>,
    channel_mode: Option<usize>,
    left_out: Option<&'a ArrayD<bool>>,
    warnings: Option<Vec<String>>,
    details: Details,
}

impl<'a> Report<'a> {
    /// With numbered modes, and the outcome's own warnings and details.
    pub fn new(title: impl Into<String>, outcome: &'a Outcome, given: Given<'a>) -> Self {
        let shape = outcome.model.shape();
        Self {
            title: title.into(),
            axes: (0..shape.len()).map(|mode| Axis::numbered(mode, &shape, outcome)).collect(),
            channel_mode: outcome
                .accuracy
                .as_ref()
                .and_then(|accuracy| accuracy.channel_mode)
                .filter(|&mode| mode < shape.len()),
            details: Details::of_outcome(outcome),
            units: None,
            left_out: None,
            warnings: None,
            shape,
            outcome,
            given,
        }
    }

    /// Names a mode, and its slices if there is a label for each.
    pub fn mode(mut self, mode: usize, name: &str, labels: &[impl AsRef<str>]) -> Self {
        if let Some(axis) = self.axes.get_mut(mode) {
            *axis = Axis::labelled(name, if labels.len() == self.shape[mode] { labels } else { &[] });
        }
        self
    }

    /// The values' units.
    pub fn units(self, units: impl Into<String>) -> Self {
        Self { units: Some(units.into()).filter(|units| !units.is_empty()), ..self }
    }

    /// The mode whose slices are channels, such as a table's columns. By default the outcome's guess is taken.
    pub fn channels(self, mode: usize) -> Self {
        Self { channel_mode: Some(mode).filter(|&mode| mode < self.shape.len()), ..self }
    }

    /// The places that [stay missing](retensor::Options::leave_out).
    pub fn left_out(self, places: &'a ArrayD<bool>) -> Self {
        Self { left_out: Some(places).filter(|places| places.broadcast(&self.shape[..]).is_some()), ..self }
    }

    /// These in place of the outcome's own.
    pub fn warnings(self, warnings: &[String]) -> Self {
        Self { warnings: Some(warnings.to_vec()), ..self }
    }

    /// These in place of the outcome's own.
    pub fn details(self, details: Details) -> Self {
        Self { details, ..self }
    }
}
