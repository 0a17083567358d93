//! Checking a gradient against finite differences.

use tensor_core::Result;

/// A right gradient leaves a relative gap near 1e-9, and a wrong one its own relative error.
const PASSING_GAP: f64 = 1e-5;

/// How a claimed slope compares with finite differences.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SlopeCheck {
    /// The slope that the gradient claims.
    pub claimed: f64,
    /// The central difference that came nearest to it.
    pub measured: f64,
}

impl SlopeCheck {
    /// Whether the two agree to five digits. Check away from a stationary point, where both are rounding error.
    pub fn passes(&self) -> bool {
        (self.claimed - self.measured).abs() <= PASSING_GAP * self.claimed.abs().max(self.measured.abs())
    }
}

/// Checks that `cost`, a function of the step along some curve, has the slope `claimed` at zero.
///
/// For a gradient g and a direction d, that slope is `⟨g, d⟩`. Steps run from 1e-2 to 1e-8, so give
/// d about the size of the point.
pub fn check_slope(cost: impl Fn(f64) -> Result<f64>, claimed: f64) -> Result<SlopeCheck> {
    let mut measured = f64::NAN;
    for step in (2..=8).map(|digits| 0.1_f64.powi(digits)) {
        let difference = (cost(step)? - cost(-step)?) / (2.0 * step);
        if measured.is_nan() || (difference - claimed).abs() < (measured - claimed).abs() {
            measured = difference;
        }
    }
    Ok(SlopeCheck { claimed, measured })
}
