//! Reasons to trust a result less.

use std::fmt;

/// Something that the caller should know about a result.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Warning {
    /// The data cannot determine a model of the rank asked for.
    #[non_exhaustive]
    Underdetermined {
        /// The number of measurements.
        measurements: usize,
        /// The model's number of free parameters.
        degrees_of_freedom: usize,
    },
    /// The model predicts held-out data no better than plain means do.
    #[non_exhaustive]
    NotLowRank {
        /// The model's relative error on the held-out data.
        error: f64,
        /// The error of the means.
        baseline: f64,
    },
    /// The model predicts held-out measurements hardly better than zero does.
    #[non_exhaustive]
    NothingRecovered {
        /// The model's relative error on them.
        error: f64,
    },
    /// Some slices have no observed entry, so low rank says nothing about them.
    #[non_exhaustive]
    EmptySlices {
        /// The mode, counted from 0.
        mode: usize,
        /// The slices' indices along it.
        indices: Vec<usize>,
        /// Whether they were filled from their neighbours, rather than with the mean slice.
        interpolated: bool,
    },
    /// The rank asked for overfits, so only part of it is used.
    #[non_exhaustive]
    RankLowered {
        /// The ranks in use. The rest of the core is zero.
        used: Vec<usize>,
    },
    /// The data was too little to hold any out, so the model is unchecked.
    #[non_exhaustive]
    NotValidated {
        /// The number of measurements.
        measurements: usize,
    },
    /// The error on the held-out data was far below that on all the data, which is reported in its place.
    #[non_exhaustive]
    EstimateRaised {
        /// The error on the held-out data.
        estimate: f64,
        /// The error on all the data.
        residual: f64,
    },
    /// Many missing entries lie further from the data than nearly all that were held out.
    #[non_exhaustive]
    UnlikeGaps {
        /// Their share of the missing entries.
        share: f64,
    },
    /// The gaps are so large that few like them could be held out.
    #[non_exhaustive]
    FewGaps {
        /// The number that were.
        gaps: usize,
    },
    /// A few held-out entries carry most of the error, so that its estimate is rough.
    #[non_exhaustive]
    UncertainEstimate {
        /// The range of the relative error.
        range: [f64; 2],
    },
    /// Intervals were asked for, but no model was scored on held-out entries.
    NoIntervals,
    /// Every entry is observed. It comes from [`doubts`](crate::doubts), as the next two do.
    #[non_exhaustive]
    NothingMissing {
        /// A value that seems to stand for the gaps.
        likely_mark: Option<f64>,
    },
    /// A usual mark for gaps is among the observed entries, far from all others.
    #[non_exhaustive]
    MarkTakenAsData {
        /// That value.
        mark: f64,
    },
    /// The observed entries are all the same, as when a mask is the wrong way round.
    #[non_exhaustive]
    AllEqual {
        /// Their value.
        value: f64,
    },
    /// A few more CP terms than were asked for predict the held-out entries far better.
    #[non_exhaustive]
    ResidualIsNotNoise {
        /// The model's relative error on them.
        error: f64,
        /// That with more terms.
        wider_error: f64,
    },
    /// Two CP terms are large and nearly cancel.
    #[non_exhaustive]
    DegenerateTerms {
        /// Their places, counted from 0.
        terms: [usize; 2],
        /// The cosine between them.
        cosine: f64,
    },
    /// Another start fits as well with other factors.
    #[non_exhaustive]
    NotUnique {
        /// The factor match score between the two.
        agreement: f64,
    },
    /// No rank that was tried met the tolerance.
    #[non_exhaustive]
    ToleranceNotMet {
        /// The tolerance.
        tolerance: f64,
    },
    /// No error is estimated, since none could be trusted.
    #[non_exhaustive]
    NoEstimate {
        /// Why.
        reason: String,
    },
    /// Many measurements have the largest value, and were taken as lower bounds.
    #[non_exhaustive]
    Saturated {
        /// Their number.
        count: usize,
        /// That value.
        level: f64,
    },
}

impl fmt::Display for Warning {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Underdetermined { measurements, degrees_of_freedom } => write!(
                formatter,
                "{measurements} measurements are fewer than the model's {degrees_of_freedom} degrees of freedom, so a good fit may still be wrong; lower the rank, or leave it out"
            ),
            Self::NotLowRank { error, baseline } => write!(
                formatter,
                "the data is not low-rank enough to beat filling with means: the error on held-out data is {error:.3} against their {baseline:.3}"
            ),
            Self::NothingRecovered { error } => write!(
                formatter,
                "the error, judged on held-out measurements, is {error:.2}, so little was recovered: the measurements are too few, or the tensor is not of low rank"
            ),
            Self::EmptySlices { mode, indices, interpolated } => {
                let shown: Vec<String> = indices.iter().take(12).map(usize::to_string).collect();
                let more = if indices.len() > shown.len() {
                    format!(" and {} more", indices.len() - shown.len())
                } else {
                    String::new()
                };
                let source = if *interpolated {
                    "by interpolating the neighbouring slices"
                } else {
                    "with the mean of the other slices"
                };
                write!(
                    formatter,
                    "no entry is observed in slices {}{more} of mode {mode} (counted from 0); they were filled {source}",
                    shown.join(", ")
                )
            }
            Self::RankLowered { used } => write!(
                formatter,
                "the rank asked for overfits the held-out data, so only rank {used:?} of it is used"
            ),
            Self::NotValidated { measurements } => write!(
                formatter,
                "none of the {measurements} measurements could be held out, so the model is unchecked and has no estimated error"
            ),
            Self::EstimateRaised { estimate, residual } => write!(
                formatter,
                "the error on held-out data, {estimate:.2e}, is far below that on the data given, so it missed what the model fits worst; the estimate is raised to {residual:.2e}"
            ),
            Self::UnlikeGaps { share } => write!(
                formatter,
                "{:.0}% of the missing entries lie further from the data than those that could be held out, so their error may be larger than is estimated",
                100.0 * share
            ),
            Self::FewGaps { gaps } => write!(
                formatter,
                "the gaps are so large that only {gaps} like them could be held out, so the estimated error and any intervals are rough"
            ),
            Self::UncertainEstimate { range: [low, high] } => write!(
                formatter,
                "the relative error may be anywhere from {:.2}% to {:.2}%: a few held-out entries carry most of it, or the real gaps look harder than those",
                100.0 * low,
                100.0 * high
            ),
            Self::NoEstimate { reason } => write!(formatter, "there is no estimated error: {reason}"),
            Self::Saturated { count, level } => write!(
                formatter,
                "{count} measurements have the largest value, {level}, and were taken as saturated; where many lie together, the result may be too dark"
            ),
            Self::NoIntervals => {
                write!(formatter, "there are no intervals, since no model was scored on held-out entries")
            }
            Self::NothingMissing { likely_mark: None } => {
                write!(formatter, "no entry is missing, so there is nothing to fill")
            }
            Self::NothingMissing { likely_mark: Some(mark) } => {
                write!(
                    formatter,
                    "no entry is missing, so there is nothing to fill; {mark:?} may mark the gaps"
                )
            }
            Self::MarkTakenAsData { mark } => {
                write!(
                    formatter,
                    "{mark:?} lies far from all other values, and was taken as data; it may mark gaps"
                )
            }
            Self::AllEqual { value } => {
                write!(
                    formatter,
                    "every observed entry is {value}; if there is a mask, it must be zero in the gaps, not outside them"
                )
            }
            Self::ResidualIsNotNoise { error, wider_error } => write!(
                formatter,
                "a few more terms lower the error on held-out entries from {error:.2e} to {wider_error:.2e}, so the rank is too low or the fit is in a local minimum; raise the rank, or leave it out"
            ),
            Self::DegenerateTerms { terms: [first, second], cosine } => write!(
                formatter,
                "terms {} and {} nearly cancel (cosine {cosine:.2}), so their factors mean little; lower the rank, or hold the factors non-negative",
                first + 1,
                second + 1
            ),
            Self::NotUnique { agreement } => write!(
                formatter,
                "another start fits as well with other factors (agreement {agreement:.2}), so these are not unique; lower the rank"
            ),
            Self::ToleranceNotMet { tolerance } => {
                write!(formatter, "no rank that was tried meets the tolerance of {tolerance:.2e}")
            }
        }
    }
}
