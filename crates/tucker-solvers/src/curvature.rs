//! Foreseeing the curvature along the next direction, which saves the pass that would measure it.
//!
//! The curvature is `‖A η‖² / ‖η‖²`. Where A is nearly an isometry on the tangent space, it hardly changes between
//! directions. A step that is off by the share ε leaves ε² more of the squared residual.

/// A guess may add this share to what an iteration leaves.
const TOLERATED: f64 = 0.5;
/// An iteration that leaves more than this share of the squared residual is slow, and its successor needs the exact step.
const FAST: f64 = 0.5;

#[derive(Clone, Copy, Default)]
pub(crate) struct Curvature {
    last: f64,
    is_steady: bool,
}

impl Curvature {
    /// The last curvature, if the one before would have been a good enough guess for it.
    pub(crate) fn guess(self) -> Option<f64> {
        self.is_steady.then_some(self.last)
    }

    /// Notes an iteration's curvature, and the share of the squared residual that it left.
    pub(crate) fn record(&mut self, curvature: f64, left: f64) {
        let is_steady = left < FAST && (self.last / curvature - 1.0).powi(2) < TOLERATED * left;
        *self = Self { last: curvature, is_steady };
    }
}
