//! What is recovered, how hard to try, and what comes back.

use std::fmt;
use std::str::FromStr;

use tensor_core::{Error, Field, Result};

/// The fewest rows and columns in which patches can be compared.
const MIN_SIDE: usize = 8;
/// Up to this many slices along a last mode are colours.
const MAX_COLOURS: usize = 4;

/// What a tensor's modes mean. Rows and columns always come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scene {
    /// Rows × columns.
    Picture,
    /// Rows × columns × frames, and perhaps colours. Things may move from frame to frame. The slices of a volume are frames too.
    Video,
    /// Rows × columns × bands or colours. Things stay in place, and the spectra have a low rank.
    Cube,
}

impl Scene {
    /// What a tensor of this shape may be. It is empty if the priors cannot take the shape.
    pub fn candidates(shape: &[usize]) -> &'static [Self] {
        match *shape {
            [rows, columns, ..] if rows.min(columns) < MIN_SIDE => &[],
            [_, _] => &[Self::Picture],
            [_, _, ..=MAX_COLOURS] => &[Self::Cube],
            [_, _, _] => &[Self::Video, Self::Cube],
            [_, _, _, ..=MAX_COLOURS] => &[Self::Video],
            _ => &[],
        }
    }

    pub(crate) fn check(self, shape: &[usize]) -> Result<()> {
        Error::check_not_empty(shape)?;
        if Self::candidates(shape).contains(&self)
            || self == Self::Video && Self::candidates(shape) == [Self::Cube]
        {
            return Ok(());
        }
        let modes = match self {
            Self::Picture => "",
            Self::Video => " × frames, and perhaps up to 4 colours",
            Self::Cube => " × bands",
        };
        Err(Error::invalid(
            "the shape",
            format!("{shape:?}"),
            format!("a {self} is rows × columns{modes}, with at least {MIN_SIDE} rows and columns"),
        ))
    }
}

impl fmt::Display for Scene {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Picture => "picture",
            Self::Video => "video",
            Self::Cube => "cube",
        })
    }
}

/// How much time to spend.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Quality {
    /// A fraction of the usual time.
    Fast,
    /// Near the best, in seconds.
    #[default]
    Normal,
    /// Several times as long, for the last few tenths of a decibel.
    Best,
}

impl Quality {
    pub(crate) fn pick<T: Copy>(self, choices: [T; 3]) -> T {
        choices[self as usize]
    }
}

impl FromStr for Quality {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "fast" => Ok(Self::Fast),
            "normal" => Ok(Self::Normal),
            "best" => Ok(Self::Best),
            _ => Err(Error::invalid("the quality", text, "it must be one of fast, normal, best")),
        }
    }
}

/// A tensor that was recovered or denoised, with what is known of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Recovery {
    /// The tensor.
    pub field: Field,
    /// The deviation of the noise that was allowed for, in the data's units. Where it differs by slice, the root mean square.
    pub noise: f64,
    /// The root-mean-square error of a prediction of the data, noise included. It compares two runs on one problem.
    pub validation_error: Option<f64>,
    /// The error of the tensor relative to its norm, or why that is not known.
    pub estimated_error: Result<f64, Unestimated>,
    /// The tensor's misfit to the data, relative to the data.
    pub residual: f64,
}

impl Recovery {
    /// A tensor of which nothing is known yet, for a solver to fill in the rest.
    pub fn new(field: Field) -> Self {
        let estimated_error = Err(Unestimated::CutShort);
        Self { field, noise: 0.0, validation_error: None, estimated_error, residual: f64::NAN }
    }
}

/// Why there is no estimated error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unestimated {
    /// A limit or a request ended the run first.
    CutShort,
    /// The measurements are too few to hold any out.
    TooFew,
    /// No measurement depends on the tensor's mean.
    MeanUnseen,
    /// A part of the picture, larger than a patch, is seen by no measurement.
    LargeGap,
    /// The prior predicts held-out measurements hardly better than a constant does.
    NothingPredicted,
    /// The check did not respond, as when held-out measurements follow from the others.
    NoResponse,
    /// Only low frequencies were measured, so nothing shows how much fine detail there is.
    DetailUnseen,
    /// Some of the lowest frequencies were not measured, and nothing that was is like them.
    CentreUnseen,
    /// The result misses the measurements by far more than their noise.
    Misfit,
}

impl fmt::Display for Unestimated {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::CutShort => "the run ended before it was measured",
            Self::TooFew => "the measurements are too few to hold any out",
            Self::MeanUnseen => "no measurement shows the tensor's mean, which was taken as zero",
            Self::LargeGap => "no measurement sees a part of the picture, so what is there is a guess",
            Self::NothingPredicted => "held-out measurements are predicted hardly better than by a constant, so little was recovered",
            Self::NoResponse => "the result does not respond to the check on it",
            Self::CentreUnseen => "some of the lowest frequencies were not measured, and they may hold much of the image",
            Self::Misfit => "the result misses the measurements by far more than their noise, so the coil maps or the trajectory may be wrong",
            Self::DetailUnseen => "only low frequencies were measured, so nothing shows how much fine detail is lost",
        })
    }
}

/// That of a field's values, in the data's units. Its transform is linear, and by the last mode if by any.
pub(crate) fn root_mean_square(field: &Field) -> f64 {
    let (transform, values) = (field.transform(), field.values());
    let (unit, maps) = (transform.scales()[0], transform.offsets().iter().zip(transform.scales()).cycle());
    let squares = values
        .iter()
        .zip(maps)
        .map(|(&value, (offset, scale))| ((offset + scale * f64::from(value)) / unit).powi(2));
    unit * (squares.sum::<f64>() / values.len() as f64).sqrt()
}
