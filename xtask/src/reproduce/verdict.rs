//! Verdicts from the spread over trials.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Holds,
    NoClearDifference,
    DoesNotHold,
}

impl Verdict {
    /// A claim about several cases falls with any of them, and holds only if it is clear in all.
    pub fn of_all(cases: &[Self]) -> Self {
        match cases {
            _ if cases.contains(&Self::DoesNotHold) => Self::DoesNotHold,
            _ if cases.is_empty() || cases.contains(&Self::NoClearDifference) => Self::NoClearDifference,
            _ => Self::Holds,
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Holds => "holds",
            Self::NoClearDifference => "NO CLEAR DIFFERENCE",
            Self::DoesNotHold => "DOES NOT HOLD",
        })
    }
}

/// An estimate with its 95% confidence interval.
#[derive(Clone, Copy, Debug)]
pub struct Interval {
    pub estimate: f64,
    pub low: f64,
    pub high: f64,
}

/// The 97.5% quantile of Student's t, to about 0.01.
pub fn student(degrees_of_freedom: usize) -> f64 {
    const FEW: [f64; 10] = [f64::INFINITY, 12.71, 4.30, 3.18, 2.78, 2.57, 2.45, 2.36, 2.31, 2.26];
    FEW.get(degrees_of_freedom).copied().unwrap_or(1.96 + 2.6 / degrees_of_freedom as f64)
}

impl Interval {
    /// Of the mean of independent trials. One trial says nothing of the spread, so its interval has no ends.
    pub fn of_mean(trials: impl IntoIterator<Item = f64>) -> Self {
        let trials: ndarray::Array1<f64> = trials.into_iter().collect();
        let (count, estimate) = (trials.len(), trials.mean().unwrap_or(f64::NAN));
        let half = if count > 1 {
            student(count - 1) * trials.std(1.0) / (count as f64).sqrt()
        } else {
            f64::INFINITY
        };
        Self { estimate, low: estimate - half, high: estimate + half }
    }

    /// The claim that the value lies between these. A value that is not a number refutes it.
    pub fn between(self, least: f64, most: f64) -> Verdict {
        match self {
            _ if self.low > least && self.high < most => Verdict::Holds,
            _ if self.high >= least && self.low <= most => Verdict::NoClearDifference,
            _ => Verdict::DoesNotHold,
        }
    }

    pub fn above(self, least: f64) -> Verdict {
        self.between(least, f64::INFINITY)
    }

    pub fn below(self, most: f64) -> Verdict {
        self.between(f64::NEG_INFINITY, most)
    }

    /// Through an increasing function.
    pub fn map(self, function: impl Fn(f64) -> f64) -> Self {
        Self { estimate: function(self.estimate), low: function(self.low), high: function(self.high) }
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:.2} [{:.2}, {:.2}]", self.estimate, self.low, self.high)
    }
}

#[cfg(test)]
mod tests {
    use tensor_core::random::Stream;

    use super::Verdict::*;
    use super::*;

    #[test]
    fn the_interval_covers_the_mean_nineteen_times_in_twenty() {
        let mut stream = Stream::new(0, "test");
        for trials in [2, 3, 5, 10, 11, 20] {
            let unclear = (0..8000)
                .filter(|_| Interval::of_mean(stream.gaussian(trials)).above(0.0) == NoClearDifference);
            assert!((7530..7670).contains(&unclear.count()), "{trials}");
        }
    }

    #[test]
    fn one_trial_a_tie_and_a_failed_run_never_hold() {
        assert_eq!(Interval::of_mean([5.0]).above(0.0), NoClearDifference);
        assert_eq!(Interval::of_mean([0.0; 5]).above(0.0), NoClearDifference);
        assert_eq!(Interval::of_mean([5.0, 5.0, f64::NAN]).above(0.0), DoesNotHold);
    }

    #[test]
    fn one_case_decides_against_all_the_others() {
        assert_eq!(Verdict::of_all(&[Holds, Holds]), Holds);
        assert_eq!(Verdict::of_all(&[Holds, NoClearDifference]), NoClearDifference);
        assert_eq!(Verdict::of_all(&[Holds, NoClearDifference, DoesNotHold]), DoesNotHold);
        assert_eq!(Verdict::of_all(&[]), NoClearDifference);
    }
}
